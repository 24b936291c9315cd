"""Bell-diagonal pairs: four weights (I, Z, X, Y) = (Phi+, Phi-, Psi+, Psi-) along an array's last axis.

Before it is normalised, every map here is linear in each of its inputs. The proofs in docs/proofs.md rest on that.
A `section` says where on the route the pairs lie, as in route.py. By default it is the first segment, which is a link.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuits import DEJMPS, ORDERS, SWAP_ORDERS, UNNAMED, on_two_pairs
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.problem.lists import side_by_side
from mdp_lp.problem.problem import Problem, decays

_CORRELATORS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], dtype=float)
"""Takes weights to (1, <XX>, <ZZ>, -<YY>), and those back to four times the weights."""
MIXED = np.full(4, 0.25)
_AFTER_ROTATIONS = on_two_pairs(("I", "I"))


def werner(fidelity: Any) -> Floats:
    """The Bell weights of the Werner pair of this fidelity, whose three errors are equal."""
    error = (1 - np.asarray(fidelity)) / 3
    return np.stack([fidelity, error, error, error], axis=-1)


def raw(problem: Problem, segment: int = 0) -> Floats:
    """The Bell weights of a new pair: 1 - f0 is shared out among the errors in the proportions given."""
    sources = side_by_side(problem.f0, problem.error_z, problem.error_x, problem.error_y)
    f0, *errors = sources[segment % len(sources)]
    shares = np.array([share or 0 for share in errors], dtype=float)
    return np.append(f0, (1 - f0) * shares / shares.sum()) if shares.any() else werner(f0)


def distil(
    problem: Problem, kept: Floats, measured: Floats, section: Any = 1, circuit: Any = DEJMPS
) -> tuple[Floats, Floats]:
    """The success probability and the output of a distillation. BBPSSW twirls the inputs and the output.

    The circuit first rotates each pair. With u the kept pair, G = g^2, s = h^2 + (1 - h)^2, and w the measured pair
    with I <-> X and Z <-> Y exchanged with chance 1 - s,
        N = G (u_I w_I + u_Z w_Z,  u_I w_Z + u_Z w_I,  u_X w_X + u_Y w_Y,  u_X w_Y + u_Y w_X) + (1 - G)/8
    """
    twirl = problem.protocol == "bbpssw"
    if twirl:
        kept, measured = werner(kept[..., 0]), werner(measured[..., 0])
    inputs = _rotated(kept, ORDERS[circuit, 0]), _rotated(measured, ORDERS[circuit, 1])
    success, output = through(problem, _AFTER_ROTATIONS, inputs, section)
    return success, werner(output[..., 0]) if twirl else output


def through(problem: Problem, circuit: Circuit, inputs: Sequence[Floats], section: Any = 1) -> tuple[Floats, Floats]:
    """The success probability and the output of any circuit, with the gates and readout of a section's two nodes."""
    route = route_of(problem)
    if route.by_place and np.size(section):
        gates, agree = route.distil_noise(section)
        kinds = set(zip(np.ravel(gates).tolist(), np.ravel(agree).tolist(), strict=True))
        made = sum(
            circuit.applied(inputs, *kind) * ((gates == kind[0]) & (agree == kind[1]))[..., None] for kind in kinds
        )
    else:
        made = circuit.applied(inputs, *route.distil_noise(1))
    success = np.sum(made, axis=-1)
    output = np.divide(made, success[..., None], out=np.full_like(made, 0.25), where=success[..., None] > 0)
    return np.minimum(success, 1.0), output


def _rotated(pairs: Floats, order: Any) -> Floats:
    """The pairs with their weights in this order, or each in its own."""
    if order.ndim == 1:
        return pairs[..., order]
    pairs, order = np.broadcast_arrays(pairs, order)
    return np.take_along_axis(pairs, order, axis=-1)


def swap(problem: Problem, first: Floats, second: Floats, node: Any = 1, circuit: Any = UNNAMED) -> Floats:
    """The pair that a successful entanglement swap at this node makes.

    After any rotations, the two pairs' Pauli errors are convolved with the readout's, and depolarised by the gate.
    """
    if np.any(circuit):
        first, second = _rotated(first, SWAP_ORDERS[circuit, 0]), _rotated(second, SWAP_ORDERS[circuit, 1])
    h, g = route_of(problem).readout[node], np.asarray(route_of(problem).gate[node])[..., None]
    readout = np.stack([h * h, h * (1 - h), h * (1 - h), (1 - h) ** 2], axis=-1)
    return g * _convolve(_convolve(first, second), readout) + (1 - g) / 4


def swapped_raw(problem: Problem, left: int, right: int) -> Floats:
    """The pair between two nodes that swapping a new pair from each segment between them makes, unrotated."""
    made = raw(problem, left)
    for node in range(left + 1, right):
        made = swap(problem, made, raw(problem, node), node)
    return made


def _convolve(first: Floats, second: Floats) -> Floats:
    """The distribution of the product of two Pauli errors. In the order (I, Z, X, Y) they compose by exclusive or."""
    return sum((first[..., [error]] * second[..., np.arange(4) ^ error] for error in range(4)), np.zeros(4))


def age(problem: Problem, pairs: Floats, duration: Any, section: Any = 1) -> Floats:
    """The Bell weights of the pairs after storage for this duration."""
    return pairs - decay(problem, pairs, duration, section) if decays(problem) or np.ndim(duration) else pairs


def decay(problem: Problem, pairs: Floats, duration: Any, section: Any = 1) -> Floats:
    """What the weights lose in storage: <XX> and <YY> shrink by exp(-t/T2_i - t/T2_j), and <ZZ> likewise by T1."""
    transverse, longitudinal = memory_of(problem).rates(section)
    return loss(pairs, -np.expm1(-transverse * np.asarray(duration)), -np.expm1(-longitudinal * np.asarray(duration)))


def harmed(pairs: Floats, transverse: Any, longitudinal: Any) -> Floats:
    """The pairs once <XX> and <YY> have shrunk by e to the power `transverse`, and <ZZ> by the other."""
    return pairs - loss(pairs, -np.expm1(-np.asarray(transverse)), -np.expm1(-np.asarray(longitudinal)))


def decay_alone(problem: Problem, pairs: Floats, duration: Any, section: Any = 1) -> Floats:
    """What the weights lose in storage, if the pairs' nodes meanwhile make all the attempts that they can."""
    rates = memory_of(problem).usual_rates(section)
    return loss(pairs, *(-np.expm1(-rate * np.asarray(duration)) for rate in rates))


def loss(pairs: Floats, transverse: Any, longitudinal: Any) -> Floats:
    """What the weights lose if <XX> and <YY> shrink by the fraction `transverse`, and <ZZ> by `longitudinal`."""
    lost = np.stack(np.broadcast_arrays(0.0, transverse, longitudinal, transverse), axis=-1)
    return (lost * (pairs @ _CORRELATORS)) @ _CORRELATORS / 4

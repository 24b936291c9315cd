"""The rotations that two pairs may get before they are swapped, under `clifford`. docs/proofs.md has the arguments.

A swap convolves errors, so it does least harm when the likeliest errors of its pairs are of the same kind. Pairs are
*aligned* if each has its errors in the falling order Z, X, Y, which is that of a swap's readout too.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints, expand
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import (
    ROTATIONS,
    SWAP_ORDERS,
    UNNAMED,
    chooses_circuits,
    first_free_weight,
    order_of,
    swap_circuit,
)
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.pairs import EQUAL, signatures
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, may_distil, target
from mdp_lp.watch import spend

_TURNS = sorted(ROTATIONS, key=lambda rotation: rotation != "I")
_ORDERS = np.array([order_of(rotation) for rotation in _TURNS])
_CIRCUITS = np.array([[swap_circuit((first, second)) for second in _TURNS] for first in _TURNS])
EVERY_SWAP = _CIRCUITS.ravel()
"""The circuit of each way to rotate a swap's two pairs. The plain swap leads, then those that rotate the second."""
_ROW_WORK = 1e-6
"""The counted work of trying one way to make one swap."""


def may_rotate(problem: Problem) -> bool:
    """Whether the problem has swaps, and a policy may rotate their pairs."""
    route = route_of(problem)
    return chooses_circuits(problem) and bool(route.splits(route.whole))


def errors_are_rare(problem: Problem) -> bool:
    """Whether each raw pair and each swap's readout is more often right than wrong."""
    return bool(np.min(problem.f0) > 0.5 and route_of(problem).readout[1:-1].min(initial=1) > 0.5)


@functools.lru_cache(maxsize=256)
def aligning_gains(problem: Problem) -> bool:
    """Whether a rotation can improve a pair that is only stored and swapped.

    It cannot if the raw pairs, the readouts and the memories all have their errors in one order.
    """
    if not may_rotate(problem):
        return False
    route = route_of(problem)
    errors = [bell.raw(problem, segment)[1:] for segment in range(route.segments)]
    errors += [np.array([1, 1, 0])] * bool((route.readout[1:-1] < 1).any())
    errors += [np.array([bias, 0, 0]) for bias in memory_of(problem).biases]
    falls = np.diff(np.array(errors)[:, _ORDERS[:, 1:] - 1], axis=2) <= EQUAL
    return not (errors_are_rare(problem) and falls.all(axis=(0, 2)).any())


def chooses_swaps(problem: Problem) -> bool:
    """Whether the models choose rotations for their swaps. Elsewhere the plain swap does all that any other can."""
    return may_rotate(problem) and (may_distil(problem) or aligning_gains(problem))


def aligning_is_enough(problem: Problem) -> bool:
    """Whether the aligned swap does all that any other can."""
    return errors_are_rare(problem) and not (may_distil(problem) or memory_of(problem).biases)


def _falling(pairs: Floats) -> Ints:
    """The place in `_TURNS` of the first rotation that aligns each pair."""
    return np.asarray((np.diff(pairs[..., _ORDERS[:, 1:]], axis=-1) <= EQUAL).all(axis=-1).argmax(axis=-1))


def aligning(pairs: Floats) -> Ints:
    """The circuits that align runs of pairs, which are given as [run, pair, weight]. Each pair is rotated once."""
    turns = _falling(pairs)
    circuits = np.zeros(turns.shape, dtype=np.int64)
    circuits[:, :-1] = _CIRCUITS[0, turns[:, 1:]]
    circuits[:, 0] = _CIRCUITS[turns[:, 0], turns[:, 1]]
    return circuits


def purest_swap(problem: Problem, first: Floats, second: Floats, node: Any = 1) -> Ints:
    """The circuit that aligns each couple; or the plain swap, if that makes an equivalent pair or none is chosen."""
    if not chooses_swaps(problem):
        return np.full(first.shape[:-1], UNNAMED)
    circuit = _CIRCUITS[_falling(first), _falling(second)]
    plain, aligned = (signatures(problem, bell.swap(problem, first, second, node, each)) for each in (UNNAMED, circuit))
    return np.where(np.abs(plain - aligned).max(axis=-1) <= 2 * EQUAL, UNNAMED, circuit)


def best_swapped_raw(problem: Problem, left: int, right: int) -> Floats:
    """A pair between two nodes whose fidelity and key no pair passes that is made by swaps alone.

    Where errors are rare, swapping new pairs makes it.
    """
    if not may_rotate(problem):
        return bell.swapped_raw(problem, left, right)
    made = -np.sort(-bell.raw(problem, left))
    for node in range(left + 1, right):
        made = -np.sort(-bell.swap(problem, made, -np.sort(-bell.raw(problem, node)), node))
    return made


def in_every_order(pairs: Floats) -> Floats:
    """Each pair after each rotation, as [..., rotation, weight]."""
    return pairs[..., _ORDERS]


def distinct_swaps(problem: Problem, first: Floats, second: Floats, preferred: Sequence[int] = ()) -> Ints:
    """Circuits that make, of any pairs of two sets, the equivalent of all that any swap of them makes.

    Of circuits that do the same, one that is `preferred` is taken, or else the earliest.
    """
    if not chooses_swaps(problem):
        return EVERY_SWAP[:1]
    misreads = bool((route_of(problem).readout[1:-1] < 1).any())
    kinds = _kinds_of_swap(_equal_weights(first), _equal_weights(second), first_free_weight(problem), misreads)
    chosen: dict[Any, int] = {}
    for circuit in (*preferred, *kinds):
        chosen.setdefault(kinds[circuit], circuit)
    return np.array(list(chosen.values()))


def _equal_weights(points: Floats) -> tuple[int, ...]:
    """For each error, the first that is as likely as it in every one of these pairs."""
    errors = points[:, 1:]
    return 0, *(1 + (np.abs(errors[:, :, None] - errors[:, None]) <= EQUAL / 10).all(axis=0).argmax(axis=0)).tolist()


@functools.cache
def _kinds_of_swap(first: tuple[int, ...], second: tuple[int, ...], free: int, misreads: bool) -> dict[int, Any]:
    """For each circuit, a key that it shares with those that differ by a rotation which nothing after it can feel.

    A readout treats Z and X alike, and Y too if it is perfect.
    """
    unfelt = [each for each in _ORDERS if (each[:free] == np.arange(free)).all() and not (misreads and each[3] != 3)]
    return {
        circuit: min((*np.take(first, one[order]), *np.take(second, other[order])) for order in unfelt)
        for circuit, (one, other) in zip(EVERY_SWAP.tolist(), SWAP_ORDERS[EVERY_SWAP], strict=True)
    }


def ways_to_swap(problem: Problem, pairs: Floats, nodes: Ints) -> tuple[Ints, Ints, Floats]:
    """Ways to swap runs of pairs, each of which is rotated once, that make different pairs.

    The runs are given as [run, pair, weight], with the node at each pair's right. Returns the run, the circuits and
    the output of each way. On more than three pairs, only the plain way and the purest ones are followed up.
    """
    run, circuits, made = np.arange(len(pairs)), np.zeros(pairs.shape[:2], dtype=np.int64), pairs[:, 0]
    for at in range(pairs.shape[1] - 1):
        options = _CIRCUITS[0] if at else EVERY_SWAP
        ranked = np.lexsort((-made[:, 0].round(13), circuits.any(axis=1), run))
        kept = np.sort(ranked[expand(np.bincount(run))[1] < len(EVERY_SWAP)]).repeat(len(options))
        spend(_ROW_WORK * len(kept))
        run, circuits = run[kept], circuits[kept]
        circuits[:, at] = np.resize(options, len(kept))
        made = bell.swap(problem, made[kept], pairs[run, at + 1], nodes[run, at], circuits[:, at])
        new = np.sort(np.unique(np.column_stack([run, made.round(14)]), axis=0, return_index=True)[1])
        run, circuits, made = run[new], circuits[new], made[new]
    return run, circuits, made


def worth_offering(problem: Problem, section: int, fidelities: Sequence[float]) -> list[int]:
    """The places of those ways to make one swap that a model needs, if they make pairs of these fidelities.

    One delivery is enough, and is all that is needed unless a pair may be held back to raise the mean fidelity.
    """
    best = int(np.round(fidelities, 13).argmax())
    if section != problem.nodes - 1 or fidelities[best] < target(problem):
        return list(range(len(fidelities)))
    held_back = itertools.compress(range(len(fidelities)), np.less(fidelities, target(problem)))
    return [best, *(held_back if problem.min_fidelity is not None else ())]

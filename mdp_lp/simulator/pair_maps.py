"""The simulator's own formulas for Bell-diagonal pairs, compiled. Weights are tuples (I, Z, X, Y).

They are written apart from physics/bell.py on purpose, so that a simulation checks the models' formulas too.
"""

from __future__ import annotations

import math

from mdp_lp.arrays import Floats
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import KEEP, SIX_STATE, Hardware, Record

Weights = tuple[float, float, float, float]
_EQUAL = 1e-13
"""Fidelities this close count as equal."""


@helper
def load(array: Floats) -> Weights:
    """Four weights from an array."""
    return array[0], array[1], array[2], array[3]


@helper
def store(array: Floats, weights: Weights) -> None:
    """Put four weights into an array."""
    array[0], array[1], array[2], array[3] = weights


@helper
def rates(hardware: Hardware, pair: Record) -> tuple[float, float]:
    """The rates at which a pair's <XX> and <YY>, and its <ZZ>, decay: the sums over the two nodes that hold it."""
    left, right = pair.left, pair.right
    return hardware.dephasing[left] + hardware.dephasing[right], hardware.relaxation[left] + hardware.relaxation[right]


@helper
def present_rates(hardware: Hardware, pair: Record) -> tuple[float, float]:
    """Those rates with the harm of the attempts that were last noted."""
    (transverse, longitudinal), harm, left, right = rates(hardware, pair), hardware.harm, pair.left, pair.right
    if hardware.feels_attempts:
        transverse += (harm[0, left] + harm[0, right]) / hardware.t_gen
        longitudinal += (harm[1, left] + harm[1, right]) / hardware.t_gen
    return transverse, longitudinal


@helper
def exposure_rate(hardware: Hardware, left: int, right: int) -> float:
    """The mean of the rates at which the three correlations of a pair between two nodes decay."""
    dephasing, relaxation = hardware.dephasing, hardware.relaxation
    return (2 * (dephasing[left] + dephasing[right]) + relaxation[left] + relaxation[right]) / 3


@helper
def exposure_of(true: float, nominal: float) -> float:
    """The exposure of a pair with this fidelity, which would have another without decay."""
    return max(math.log(max(4 * nominal - 1, 1e-300) / max(4 * true - 1, 1e-300)), 0.0)


@helper
def fading_parts(weights: Weights) -> tuple[float, float, float]:
    """(a, b, c) such that the weights are 1/4 + (a, -a, b, -b) + (c, c, -c, -c).

    The first part fades with <XX> and <YY>, and the second with <ZZ>.
    """
    i, z, x, y = weights
    return (i - z) / 2, (x - y) / 2, (i + z - x - y) / 4


@helper
def fade(pair: Record, transverse: float, longitudinal: float) -> None:
    """Shrink a pair's true <XX> and <YY>, and its <ZZ>, by e to these powers."""
    i, z, x, y = load(pair.true)
    a, b, c = fading_parts((i, z, x, y))
    lost = math.expm1(-transverse)
    a, b, c = a * lost, b * lost, c * (lost if longitudinal == transverse else math.expm1(-longitudinal))
    store(pair.true, (i + a + c, z - a + c, x + b - c, y - b - c))
    pair.exposure += (2 * transverse + longitudinal) / 3


@helper
def age_until(hardware: Hardware, pair: Record, time: float) -> None:
    """Bring a pair's true weights forward to this time."""
    transverse, longitudinal = rates(hardware, pair)
    if time > pair.stamp and transverse > 0:
        fade(pair, transverse * (time - pair.stamp), longitudinal * (time - pair.stamp))
    pair.stamp = time


@helper
def _twirled(weights: Weights) -> Weights:
    error = (1 - weights[0]) / 3
    return weights[0], error, error, error


@helper
def rotated(weights: Weights, rotation: int) -> Weights:
    """A pair after SX, I, H, S, H S or S H, which count from 1. With 0 it gets SX, as in DEJMPS."""
    i, z, x, y = weights
    if rotation <= 1:
        return i, y, x, z
    if rotation <= 3:
        return weights if rotation == 2 else (i, x, z, y)
    return (i, z, y, x) if rotation == 4 else (i, x, y, z) if rotation == 5 else (i, y, z, x)


@helper
def purest_rotations(hardware: Hardware, pair: Record, other: Record) -> tuple[int, int]:
    """The rotations that make the highest fidelity of two pairs' nominal weights; among equals, the earliest."""
    first, second = load(pair.nominal), load(other.nominal)
    best, chosen = -1.0, (1, 1)
    for kept in range(1, 4):  # its other rotations only exchange the output's X and Y
        for measured in range(1, 7):
            rotations = (kept, measured) if first[0] >= second[0] - _EQUAL else (measured, kept)
            fidelity = distilled(hardware, pair, first, second, rotations)[1][0]
            if fidelity > best + _EQUAL:
                best, chosen = fidelity, rotations
    return chosen


@helper
def noise_between(hardware: Hardware, left: int, right: int) -> tuple[float, float]:
    """The chance that the CNOTs of two nodes both work, and the chance that their readouts err alike."""
    first, second = hardware.readout[left], hardware.readout[right]
    return hardware.gate[left] * hardware.gate[right], first * second + (1 - first) * (1 - second)


@helper
def distilled(
    hardware: Hardware, place: Record, first: Weights, second: Weights, rotations: tuple[int, int]
) -> tuple[float, Weights]:
    """The success probability and output of a distillation between the nodes of `place`.

    The pair whose rotation is marked with KEEP is kept, or if neither is, the better one.
    """
    first, second = rotated(first, rotations[0] % KEEP), rotated(second, rotations[1] % KEEP)
    in_order = rotations[0] > KEEP or (rotations[1] < KEEP and first[0] >= second[0] - _EQUAL)
    kept, measured = (first, second) if in_order else (second, first)
    if hardware.twirls:
        kept, measured = _twirled(kept), _twirled(measured)
    u_i, u_z, u_x, u_y = kept
    v_i, v_z, v_x, v_y = measured
    gates, agree = noise_between(hardware, place.left, place.right)
    right_way, misread, noise = gates * agree, gates * (1 - agree), (1 - gates) / 8
    i = right_way * (u_i * v_i + u_z * v_z) + misread * (u_i * v_x + u_z * v_y) + noise
    z = right_way * (u_i * v_z + u_z * v_i) + misread * (u_i * v_y + u_z * v_x) + noise
    x = right_way * (u_x * v_x + u_y * v_y) + misread * (u_x * v_i + u_y * v_z) + noise
    y = right_way * (u_x * v_y + u_y * v_x) + misread * (u_x * v_z + u_y * v_i) + noise
    success = i + z + x + y
    if success <= 0:
        return 0.0, (0.25, 0.25, 0.25, 0.25)
    output = (i / success, z / success, x / success, y / success)
    return success, _twirled(output) if hardware.twirls else output


@helper
def _composed(first: Weights, second: Weights) -> Weights:
    """The distribution of the product of two Pauli errors."""
    a, b, c, d = first
    e, f, g, h = second
    return (
        a * e + b * f + c * g + d * h,
        a * f + b * e + c * h + d * g,
        a * g + c * e + b * h + d * f,
        a * h + d * e + b * g + c * f,
    )


@helper
def swapped(hardware: Hardware, node: int, first: Weights, second: Weights) -> Weights:
    """The pair that a successful swap at this node makes."""
    h, g = hardware.readout[node], hardware.gate[node]
    i, z, x, y = _composed(_composed(first, second), (h * h, h * (1 - h), h * (1 - h), (1 - h) * (1 - h)))
    noise = (1 - g) / 4
    return g * i + noise, g * z + noise, g * x + noise, g * y + noise


@helper
def _surprise(chance: float) -> float:
    return -chance * math.log2(chance) if chance > 0 else 0.0


@helper
def secret_bits(objective: int, weights: Weights) -> float:
    """The secret fraction of a pair under the six-state protocol, or under BB84 in its two best bases."""
    i, z, x, y = weights
    if objective == SIX_STATE:
        return max(1 - _surprise(i) - _surprise(z) - _surprise(x) - _surprise(y), 0.0)
    least, most = min(z, x, y), max(z, x, y)
    first, second = z + x + y - most, least + most
    return max(1 - _surprise(first) - _surprise(1 - first) - _surprise(second) - _surprise(1 - second), 0.0)

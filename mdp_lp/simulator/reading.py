"""How a policy reads the stored pairs, for how long each reading lasts, and the look-up of its decision. Compiled."""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Decisions, Extras, Hardware, Record
from mdp_lp.simulator.operations import copy_record
from mdp_lp.simulator.pair_maps import age_until, fading_parts, load, present_rates
from mdp_lp.simulator.policy import EDGES, NOMINAL, Reader

_NOMINAL_STEPS = 2.0**46
"""Nominal fidelities are told apart to one part in this many."""
_ON_EDGE = 1e-13
"""A fidelity that is this little below a level's edge is there by rounding error."""

_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F)
_HALF = np.uint64(32)


@helper
def read(hardware: Hardware, reader: Reader, extras: Extras, pair: Record, now: float) -> None:
    """Set a pair's reading, and a time before which that cannot change unless the attempts do."""
    if reader.kind == NOMINAL:
        pair.reading, pair.read_until = int(pair.nominal[0] * _NOMINAL_STEPS + 0.5), math.inf
        return
    age_until(hardware, pair, now)
    section = pair.right - pair.left + reader.places * pair.left
    first, last = reader.first[section], reader.first[section + 1]
    if first == last:
        pair.reading, pair.read_until = -1, math.inf
    elif extras is None or reader.kind == EDGES:
        pair.read_until = now + _read_by_edges(hardware, reader, extras, pair, first, last)
    else:
        pair.read_until = now + _read_nearest(hardware, reader, pair, first, last)


@helper
def _read_by_edges(hardware: Hardware, reader: Reader, extras: Extras, pair: Record, low: int, high: int) -> float:
    """Read a pair as the best level whose edge it reaches. Returns a time for which it stays above that edge."""
    fidelity, lowest = pair.true[0] + _ON_EDGE, low
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if reader.edge[middle] <= fidelity else (low, middle)
    pair.reading = low
    if extras is None or low == lowest:
        return math.inf
    a, _, c = fading_parts(load(pair.true))
    return _stays_positive(fidelity - reader.edge[low], a, c, present_rates(hardware, pair))


@helper
def _read_nearest(hardware: Hardware, reader: Reader, pair: Record, first: int, last: int) -> float:
    """Read a pair as the nearest level. Returns a time for which no other comes nearer.

    By the triangle inequality, only the near neighbours of its last reading need be looked at.
    """
    own = pair.reading if first <= pair.reading < last else first
    least, rank = _squared_distance(reader, own, pair), 0
    while rank < last - first and reader.apart[own, rank] ** 2 <= 4 * least:
        other = reader.neighbours[own, rank]
        distance, rank = _squared_distance(reader, other, pair), rank + 1
        if distance < least or (distance == least and other < own):
            own, least, rank = other, distance, 0
    pair.reading = own
    a, b, c = fading_parts(load(pair.true))
    own_a, own_b, own_c = fading_parts(load(reader.weights[own]))
    lasts, decay = math.inf, present_rates(hardware, pair)
    speed = math.sqrt(2 * (a * a + b * b) * decay[0] ** 2 + 4 * (c * decay[1]) ** 2)
    for rank in range(last - first if speed > 0 else 0):
        if reader.apart[own, rank] / 2 - math.sqrt(least) > lasts * speed:
            break
        other = reader.neighbours[own, rank]  # the difference of two squared distances is linear in the pair
        other_a, other_b, other_c = fading_parts(load(reader.weights[other]))
        transverse, longitudinal = 4 * (a * (own_a - other_a) + b * (own_b - other_b)), 8 * c * (own_c - other_c)
        lead = _squared_distance(reader, other, pair) - least
        lasts = min(lasts, _stays_positive(lead, transverse, longitudinal, decay))
    return lasts


@helper
def _squared_distance(reader: Reader, level: int, pair: Record) -> float:
    total = 0.0
    for weight in range(4):
        total += (pair.true[weight] - reader.weights[level, weight]) ** 2
    return total


@helper
def _stays_positive(lead: float, transverse: float, longitudinal: float, decay: tuple[float, float]) -> float:
    """A time for which a quantity stays positive, if two parts of it fade at these rates.

    Fading slows down, so the present speed gives a time that is never too long.
    """
    first, second = max(transverse, 0.0) * (decay[0] > 0), max(longitudinal, 0.0) * (decay[1] > 0)
    return math.inf if first + second <= lead else lead / (first * decay[0] + second * decay[1])


@helper
def look_up(
    hardware: Hardware, reader: Reader, extras: Extras, known: Decisions, run: Record, pairs: Record, swapping: bool
) -> int:
    """Read the pairs, sort them best first, and return the number of the policy's decision; -1 if it is not known."""
    for at in range(run.held):
        pair = pairs[at]
        if pair.read_until <= run.clock:
            read(hardware, reader, extras, pair, run.clock)
            run.work += (0, 2, 6)[reader.kind]
        if reader.age_unit:
            pair.age = math.ceil((run.step - pair.born_step) / reader.age_unit) + (not swapping)
    _sort(pairs, run.held)
    one = other = np.uint64(1 + swapping)
    for at in range(run.held):
        pair = pairs[at]
        reading, place = np.uint64(pair.reading + 1), np.uint64((pair.age << 16) + (pair.left << 8) + pair.right)
        one, other = _mixed(_mixed(one, reading, 0), place, 0), _mixed(_mixed(other, place, 1), reading, 1)
    run.key[0], run.key[1] = one, other
    run.work += 3 + run.held
    slot = np.int64(one >> _HALF) & (len(known.slots) - 1)
    while known.slots[slot] >= 0:
        key = known.decisions[known.slots[slot]].key
        if key[0] == one and key[1] == other:
            break
        slot = (slot + 1) & (len(known.slots) - 1)
    return known.slots[slot]


@helper
def _mixed(state: np.uint64, word: np.uint64, which: int) -> np.uint64:
    """One round of a hash. Two such hashes make 128 bits, so that no two sets of readings share a key in practice."""
    state = (state ^ word) * _MIXERS[which]
    return state ^ (state >> _HALF)


@helper
def _sort(pairs: Record, held: int) -> None:
    """Shell's sort, which is quick on pairs that are nearly in order. The array's last record is spare."""
    spare, gap = len(pairs) - 1, 1
    while 9 * gap < held:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, held):
            if _precedes(pairs[start], pairs[start - gap]):
                copy_record(pairs[spare], pairs[start])
                at = start
                while at >= gap and _precedes(pairs[spare], pairs[at - gap]):
                    copy_record(pairs[at], pairs[at - gap])
                    at -= gap
                copy_record(pairs[at], pairs[spare])
        gap //= 3


@helper
def _precedes(first: Record, second: Record) -> bool:
    """Better pairs come first; then those further left; then the younger."""
    if first.reading != second.reading:
        return first.reading > second.reading
    if first.left != second.left or first.right != second.right:
        return (first.left, first.right) < (second.left, second.right)
    return first.born > second.born

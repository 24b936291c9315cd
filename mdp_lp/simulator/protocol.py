"""The decisions of a chain's protocol: which pairs it swaps, distils and drops. chain/protocol.py describes it.

A long chain never meets the same state twice, so these are compiled into the simulator and not cached. Called from
Python, they are also what `Policy.choices` and an exact evaluation ask.
"""

from __future__ import annotations

import math

from mdp_lp.arrays import Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Hardware, ProtocolTables, Record
from mdp_lp.simulator.pair_maps import exposure_rate, fastest_rates
from mdp_lp.simulator.protocol_swaps import (
    BUSY,
    DROP_FIRST,
    DROP_SECOND,
    ENDS,
    FIRST_ANY,
    FIRST_ENDING,
    FIRST_STARTING,
    NO_PAIR,
    REACHED,
    STARTS,
    SWAP,
    best_couple,
    choose_swaps,
    freshness,
)
from mdp_lp.step.action import DROP, IDLE, USE

_ANY_NODE = -1
_ROUNDING = 1e-9


@helper
def decide(
    hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, swapping: bool, attempts: Ints
) -> bool:
    """Give each pair its fate, and fill in the attempts on each segment. Returns whether any pair is acted on."""
    _look(hardware, rules, run, pairs, swapping)
    if swapping:
        return choose_swaps(hardware, rules, run, pairs)
    if rules.weighs and rules.joint_cutoff > 0:
        _share_cutoffs(hardware, rules, run, pairs)
    acts = _let_go(hardware, rules, run, pairs)
    acts |= _choose_distillations(rules, run, pairs)
    while rules.may_cross and rules.unblocks and rules.may_drop and _open_the_way(rules, run, pairs):
        acts = True
    if not _fill_attempts(rules, attempts) and not acts and rules.unblocks and rules.may_drop:
        acts = _unblock(hardware, rules, run, pairs)
        _fill_attempts(rules, attempts)
    return acts


@helper
def _look(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, swapping: bool) -> None:
    """Count the pairs at each node, and list at each the pairs that may be swapped there."""
    counts = rules.scratch
    for node in range(len(rules.max_distill)):
        counts[STARTS, node] = counts[ENDS, node] = counts[BUSY, node] = 0
        counts[FIRST_ANY, node] = counts[FIRST_STARTING, node] = counts[FIRST_ENDING, node] = NO_PAIR
    for at in range(run.held):
        pair = pairs[at]
        left, right = pair.left, pair.right
        pair.fate, pair.taken, pair.other_end, pair.run_left, pair.run_right = IDLE, False, at, left, right
        pair.run_exposure = pair.exposure + exposure_rate(hardware, left, right) * (run.clock - pair.stamp)
        pair.run_age = run.step - pair.born_step + (not swapping) if hardware.max_age < math.inf else 0.0
        pair.finished = pair.rounds >= rules.rounds[left, right]
        pair.read_until = run.clock + _time_left(hardware, rules, pair, 1.0)
        counts[STARTS, left] += 1
        counts[ENDS, right] += 1
        pair.next_any, counts[FIRST_ANY, left] = counts[FIRST_ANY, left], at
        if pair.finished and rules.reach[0, right] <= left <= rules.reach[1, right]:
            pair.next_ending, counts[FIRST_ENDING, right] = counts[FIRST_ENDING, right], at
        if pair.finished and rules.reach[2, left] <= right <= rules.reach[3, left]:
            pair.next_starting, counts[FIRST_STARTING, left] = counts[FIRST_STARTING, left], at


@helper
def _time_left(hardware: Hardware, rules: ProtocolTables, pair: Record, extension: float) -> float:
    """The least time until a pair reaches so many times its cut-off."""
    transverse, longitudinal = fastest_rates(hardware, pair)
    rate = (2 * transverse + longitudinal) / 3
    cutoff = min(
        extension * rules.cutoff[int(pair.finished), pair.left, pair.right], rules.ceiling - rate * hardware.t_gen
    )
    spare = cutoff * (1 - _ROUNDING) - pair.run_exposure
    return spare / rate if rate > 0 else math.inf if spare >= 0 else -math.inf


@helper
def _share_cutoffs(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> None:
    """Two pairs that lack only the segment between them are kept longer, but their exposures have a limit together."""
    counts = rules.scratch
    for shared in (False, True):
        for node in range(1, len(hardware.hazard) - 1):
            one, other = counts[FIRST_ENDING, node], counts[FIRST_STARTING, node + 1]
            alone = counts[ENDS, node] == counts[STARTS, node + 1] == 1 and counts[STARTS, node] == 0
            if one == NO_PAIR or other == NO_PAIR or not alone:
                continue
            first, second = pairs[one], pairs[other]
            if not shared:
                first.read_until = run.clock + _time_left(hardware, rules, first, rules.cutoff_extension)
                second.read_until = run.clock + _time_left(hardware, rules, second, rules.cutoff_extension)
                continue
            rate = exposure_rate(hardware, first.left, node) + exposure_rate(hardware, node + 1, second.right)
            spare = (
                rules.joint_cutoff * rules.cutoff[1, first.left, second.right]
                - first.run_exposure
                - second.run_exposure
            )
            first_left = rules.worth[first.left, node] * freshness(
                hardware, rules, first.left, node, first.run_exposure, 0.0
            )
            second_left = rules.worth[node + 1, second.right] * freshness(
                hardware, rules, node + 1, second.right, second.run_exposure, 0.0
            )
            lesser = first if first_left <= second_left else second
            lesser.read_until = min(lesser.read_until, run.clock + spare / rate if rate > 0 else math.inf)


@helper
def _release(rules: ProtocolTables, pair: Record, fate: int) -> None:
    pair.fate = fate
    rules.scratch[STARTS, pair.left] -= 1
    rules.scratch[ENDS, pair.right] -= 1


@helper
def _let_go(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Use finished pairs between the ends for key; and drop the short, the expired, the surplus and the too stale."""
    acts = False
    for at in range(run.held):
        pair = pairs[at]
        whole = pair.finished and pair.right - pair.left == len(hardware.hazard)
        if whole and hardware.target == math.inf:
            _release(rules, pair, USE)
        elif rules.may_drop and (whole or pair.read_until <= run.clock or _is_surplus(rules, pairs, at)):
            _release(rules, pair, DROP)
        acts |= pair.fate != IDLE
    for node in range(1, len(hardware.hazard) if rules.weighs and rules.may_drop else 0):
        if rules.scratch[ENDS, node] < rules.memories[node - 1] and rules.scratch[STARTS, node] < rules.memories[node]:
            continue  # with memories to spare, a better partner may yet come
        first, second, verdict = best_couple(hardware, rules, run, pairs, node)
        if verdict == DROP_FIRST and rules.scratch[ENDS, node] >= rules.memories[node - 1]:
            _release(rules, pairs[first], DROP)
            acts = True
        elif verdict == DROP_SECOND and rules.scratch[STARTS, node] >= rules.memories[node]:
            _release(rules, pairs[second], DROP)
            acts = True
    return acts


@helper
def _is_surplus(rules: ProtocolTables, pairs: Record, at: int) -> bool:
    """Whether a finished pair has `stock` fresher ones between the same two nodes."""
    pair, fresher = pairs[at], 0
    if not pair.finished or min(rules.scratch[STARTS, pair.left], rules.scratch[ENDS, pair.right]) <= rules.stock:
        return False
    index = rules.scratch[FIRST_ANY, pair.left]
    while index != NO_PAIR:
        other = pairs[index]
        if other.right == pair.right and other.finished and other.fate == IDLE:
            fresher += (other.run_exposure, other.run_age, index) < (pair.run_exposure, pair.run_age, at)
        index = other.next_any
    return fresher >= rules.stock


@helper
def _choose_distillations(rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Couple unfinished pairs, those with the most rounds first: each with its equal, or in pumping with a new one."""
    acts, counts = False, rules.scratch
    for node in range(len(rules.memories) if rules.distils else 0):
        while counts[STARTS, node] > 1 and counts[BUSY, node] < rules.max_distill[node]:
            first, second = _best_to_distil(rules, pairs, node)
            run.work += counts[STARTS, node] // 2
            if first == NO_PAIR:
                break
            pairs[first].fate, pairs[second].taken, acts = second, True, True
            counts[BUSY, node] += 1
            counts[BUSY, pairs[first].right] += 1
            run.work += 8
    return acts


@helper
def _best_to_distil(rules: ProtocolTables, pairs: Record, node: int) -> tuple[int, int]:
    """Of the pairs that start at a node, the two that are best distilled together; NO_PAIR if there are none."""
    first, second, best = NO_PAIR, NO_PAIR, (-1.0, 0.0)
    at = rules.scratch[FIRST_ANY, node]
    while at != NO_PAIR:
        pair = pairs[at]
        is_free = pair.fate == IDLE and not (pair.finished or pair.taken)
        may = is_free and rules.scratch[BUSY, pair.right] < rules.max_distill[pair.right]
        index = rules.scratch[FIRST_ANY, node] if may else NO_PAIR
        while index != NO_PAIR:
            other = pairs[index]
            suits = other.right == pair.right and other.rounds == (0 if rules.pumps[node, pair.right] else pair.rounds)
            score = (1.0 * pair.rounds, -pair.run_exposure - other.run_exposure - pair.run_age - other.run_age)
            if suits and index != at and other.fate == IDLE and not other.taken and score > best:
                first, second, best = at, index, score
            index = other.next_any
        at = pair.next_any
    return first, second


@helper
def _fill_attempts(rules: ProtocolTables, attempts: Ints) -> bool:
    """Try generation wherever it can be tried. Returns whether that is anywhere."""
    tried = False
    for segment in range(len(rules.memories)):
        used = max(rules.scratch[STARTS, segment], rules.scratch[ENDS, segment + 1])
        attempts[segment] = min(rules.memories[segment] - used, rules.most_attempts[segment])
        tried |= attempts[segment] > 0
    return tried


@helper
def _unblock(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """With every memory full and no swap to come, drop the pair that has the least in it."""
    for node in range(1, len(hardware.hazard)):
        if best_couple(hardware, rules, run, pairs, node)[2] == SWAP:
            return False
    return _drop_the_least(rules, run, pairs, _ANY_NODE, _ANY_NODE)


@helper
def _open_the_way(rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """If finished pairs and free segments leave no way from one end to the other, drop a pair that bars it.

    Pairs that cross can fill the memories which each other's next swap needs, while other segments go on for ever.
    """
    counts, last, furthest = rules.scratch, len(rules.memories), 0
    for node in range(last + 1):
        counts[REACHED, node] = node == 0
    for node in range(last):
        if counts[REACHED, node]:
            furthest, at = node, counts[FIRST_ANY, node]
            if max(counts[STARTS, node], counts[ENDS, node + 1]) < rules.memories[node]:
                counts[REACHED, node + 1] = 1
            while at != NO_PAIR:
                pair = pairs[at]
                if pair.fate >= 0 or (pair.finished and pair.fate == IDLE):
                    counts[REACHED, pair.right] = 1
                at = pair.next_any
    if counts[REACHED, last] or counts[BUSY, furthest] or counts[BUSY, furthest + 1]:
        return False
    if counts[STARTS, furthest] >= rules.memories[furthest]:
        return _drop_the_least(rules, run, pairs, furthest, _ANY_NODE)
    return _drop_the_least(rules, run, pairs, _ANY_NODE, furthest + 1)


@helper
def _drop_the_least(rules: ProtocolTables, run: Record, pairs: Record, left: int, right: int) -> bool:
    """Of the idle pairs with these ends, drop the one that has the least in it. Returns whether there is any.

    At a given right end a finished pair goes first: no way leads to it, and the others need its memory to be distilled.
    """
    worst, least = NO_PAIR, (math.inf, 0.0, 0.0)
    for at in range(run.held):
        pair = pairs[at]
        lies_there = (left == _ANY_NODE or pair.left == left) and (right == _ANY_NODE or pair.right == right)
        worth = (
            rules.share[pair.left, pair.right] + 1e-9 * pair.left - (right != _ANY_NODE and pair.finished),
            1.0 * pair.rounds,
            -pair.run_exposure - pair.run_age,
        )
        if lies_there and pair.fate == IDLE and not pair.taken and worth < least:
            worst, least = at, worth
    if worst != NO_PAIR:
        _release(rules, pairs[worst], DROP)
    return worst != NO_PAIR

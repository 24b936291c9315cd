"""The decisions of a chain's protocol: which pairs it swaps, distils and drops. policy/protocol.py describes it.

A long chain never meets the same state twice, so these are compiled into the simulator and not cached. Called from
Python, they are also what `Policy.choices` and an exact evaluation ask.
"""

from __future__ import annotations

import math

from mdp_lp.arrays import Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Hardware, ProtocolTables, Record
from mdp_lp.simulator.pair_maps import present_rates
from mdp_lp.simulator.protocol_attempts import fill_attempts, free_memories
from mdp_lp.simulator.protocol_lists import (
    BUSY,
    ENDS,
    FIRST_ANY,
    FIRST_ENDING,
    FIRST_STARTING,
    NO_PAIR,
    REACHED,
    STARTS,
    look,
    spare_exposure,
)
from mdp_lp.simulator.protocol_swaps import DROP_FIRST, DROP_SECOND, SWAP, best_couple, choose_swaps, freshness
from mdp_lp.step.action import DROP, IDLE, USE

_ANY_NODE = -1


@helper
def decide(
    hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, swapping: bool, attempts: Ints
) -> bool:
    """Give each pair its fate, and fill in the attempts on each segment. Returns whether any pair is acted on."""
    look(hardware, rules, run, pairs, swapping)
    if swapping:
        return choose_swaps(hardware, rules, run, pairs)
    for at in range(run.held):
        pairs[at].spare, pairs[at].joint_with = spare_exposure(hardware, rules, pairs[at], 1.0), NO_PAIR
    if rules.weighs and rules.joint_cutoff > 0:
        _share_cutoffs(hardware, rules, pairs)
    acts = _let_go(hardware, rules, run, pairs)
    acts |= _choose_distillations(hardware, rules, run, pairs)
    while rules.may_cross and rules.unblocks and rules.may_drop and _open_the_way(rules, run, pairs):
        acts = True
    while not fill_attempts(rules, run, pairs, attempts) and not acts and rules.unblocks and rules.may_drop:
        acts = _unblock(hardware, rules, run, pairs)
        if not acts:
            break
    return acts


@helper
def note_expiries(hardware: Hardware, run: Record, pairs: Record) -> None:
    """After a decision to wait, note when each pair will reach its cut-off, under the attempts that are now made."""
    for at in range(run.held):
        pair = pairs[at]
        rate = _present_exposure_rate(hardware, pair)
        lasts = pair.spare / rate if rate > 0 else math.inf
        if pair.joint_with != NO_PAIR:
            rate += _present_exposure_rate(hardware, pairs[pair.joint_with])
            lasts = min(lasts, pair.joint_spare / rate if rate > 0 else math.inf)
        pair.read_until = run.clock + lasts


@helper
def _present_exposure_rate(hardware: Hardware, pair: Record) -> float:
    transverse, longitudinal = present_rates(hardware, pair)
    return (2 * transverse + longitudinal) / 3


@helper
def _share_cutoffs(hardware: Hardware, rules: ProtocolTables, pairs: Record) -> None:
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
                first.spare = spare_exposure(hardware, rules, first, rules.cutoff_extension)
                second.spare = spare_exposure(hardware, rules, second, rules.cutoff_extension)
                continue
            limit = rules.joint_cutoff * rules.cutoff[1, first.left, second.right]
            first.joint_spare, first.joint_with = limit - first.run_exposure - second.run_exposure, other
            if first.joint_spare > 0:
                continue
            first_left = rules.worth[first.left, node] * freshness(
                hardware, rules, first.left, node, first.run_exposure, 0.0
            )
            second_left = rules.worth[node + 1, second.right] * freshness(
                hardware, rules, node + 1, second.right, second.run_exposure, 0.0
            )
            lesser = first if first_left <= second_left else second
            lesser.spare = 0.0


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
        elif rules.may_drop and (whole or pair.spare <= 0):
            _release(rules, pair, DROP)
        acts |= pair.fate != IDLE
    if rules.may_drop and rules.stock > 0:
        acts |= _drop_surplus(rules, pairs)
    for node in range(1, len(hardware.hazard) if rules.may_drop and (rules.weighs or hardware.feels_attempts) else 0):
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
def _drop_surplus(rules: ProtocolTables, pairs: Record) -> bool:
    """Drop each finished pair that has `stock` fresher ones between the same two nodes. Returns whether any has."""
    acts = False
    for node in range(len(rules.memories)):
        at, right, kept = rules.scratch[FIRST_ANY, node], node, 0
        while at != NO_PAIR:
            pair, at = pairs[at], pairs[at].next_any
            if pair.finished and pair.fate == IDLE:
                right, kept = pair.right, kept + 1 if pair.right == right else 1
                if kept > rules.stock:
                    _release(rules, pair, DROP)
                    acts = True
    return acts


@helper
def _choose_distillations(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Choose the couples to distil. One that lacks its batch waits, unless the step is as long anyway."""
    couples, longest = 0, 0.0
    for node in range(len(rules.memories) if rules.distils else 0):
        if rules.scratch[STARTS, node] > 1:
            found, furthest = _couple_up(rules, pairs, node)
            couples, longest = couples + found, max(longest, hardware.position[furthest] - hardware.position[node])
    run.work += 8 * couples
    for at in range(run.held if rules.saves_up and couples else 0):
        pair = pairs[at]
        if pair.fate >= 0 and hardware.position[pair.right] - hardware.position[pair.left] > longest * (1 + 1e-9):
            pairs[pair.fate].taken = False
            pair.fate, couples = IDLE, couples - 1
    return couples > 0


@helper
def _couple_up(rules: ProtocolTables, pairs: Record, node: int) -> tuple[int, int]:
    """Couple the unfinished pairs that start at a node: each with its equal, or in pumping with an undistilled one.

    Their list has those with the most rounds first, and among those the freshest. Returns the number of couples, and
    the furthest right end of those that are due: they make a batch, or leave no memory free at one of their ends.
    """
    counts, at = rules.scratch, rules.scratch[FIRST_ANY, node]
    couples, alike, furthest = 0, 0, node
    index, right, rounds = NO_PAIR, node, 0  # how far the search for such a partner has got
    while at != NO_PAIR and counts[BUSY, node] < rules.max_distill[node]:
        pair = pairs[at]
        is_free = pair.fate == IDLE and not (pair.finished or pair.taken)
        if is_free and counts[BUSY, pair.right] < rules.max_distill[pair.right]:
            wanted = 0 if rules.pumps[node, pair.right] else pair.rounds
            if pair.right != right or wanted != rounds:
                index, right, rounds, alike = pair.next_any, pair.right, wanted, 0
            while index != NO_PAIR and pair.fate == IDLE:
                other = pairs[index]
                suits = other.right == right and other.rounds == rounds and index != at
                if suits and other.fate == IDLE and not other.taken:
                    pair.fate, other.taken, couples, alike = index, True, couples + 1, alike + 1
                    counts[BUSY, node] += 1
                    counts[BUSY, right] += 1
                index = other.next_any
            is_full = min(free_memories(rules, node), free_memories(rules, right - 1)) <= 0
            if pair.fate >= 0 and (is_full or alike >= rules.batch[node, right]):
                furthest = max(furthest, right)
        at = pair.next_any
    return couples, furthest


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

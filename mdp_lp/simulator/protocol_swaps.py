"""The swaps of a chain's protocol: which two pairs are best swapped at a node, and whether to do so now."""

from __future__ import annotations

import math

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Hardware, ProtocolTables, Record
from mdp_lp.simulator.pair_maps import exposure_rate
from mdp_lp.simulator.protocol_lists import ENDS, FIRST_ENDING, FIRST_STARTING, NO_PAIR, ONE, OTHER, STARTS
from mdp_lp.step.action import IDLE

SWAP, WAIT, DROP_FIRST, DROP_SECOND = range(4)
"""What may be done with two pairs that meet at a node. A swap goes before a wait, and that before a drop."""
_VERDICT_WORK = 4


@helper
def freshness(hardware: Hardware, rules: ProtocolTables, left: int, right: int, exposure: float, age: float) -> float:
    """The share of its worth that a pair has left: 1 - u^staleness_power, where u is how far it is to its cut-off."""
    whole = right - left == len(hardware.hazard)
    used = exposure / rules.cutoff[int(rules.rounds[left, right] == 0), left, right] if exposure > 0 else 0.0
    if whole and hardware.target < math.inf and rules.rounds[left, right] == 0:
        return 1.0 if used <= 1 else 0.0
    if not whole and hardware.max_age < math.inf:
        used = max(used, age / (hardware.max_age + 0.5))
    return 1 - used**rules.staleness_power if used < 1 else 0.0


@helper
def _verdict(hardware: Hardware, rules: ProtocolTables, first: Record, second: Record) -> tuple[int, float]:
    """What to do with two pairs that meet, each with the pairs already chained to it; and how good a swap would be."""
    left, node, right = first.run_left, first.right, second.run_right
    exposure, age = first.run_exposure + second.run_exposure, max(first.run_age, second.run_age)
    if hardware.t_swap[node] > 0:
        exposure += hardware.t_swap[node] * exposure_rate(hardware, left, right)
    if not rules.weighs:
        within = exposure <= rules.cutoff[int(rules.rounds[left, right] == 0), left, right]
        best_first = first.nominal[0] + second.nominal[0] - 1e-9 * (exposure + first.run_age + second.run_age)
        if rules.may_cross and rules.unblocks:  # or a short pair could take each new partner from a long one, for ever
            best_first += 2 * (right - left)
        refusal = WAIT
        if hardware.feels_attempts:  # with no attempt beside them, the two might never reach their own cut-offs
            refusal = DROP_FIRST if first.run_exposure > second.run_exposure else DROP_SECOND
        return SWAP if within else refusal, best_first - 1e-13 * (second.right - first.left)
    one, other = rules.worth[left, node], rules.worth[node, right]
    joined = (one + other) * freshness(hardware, rules, left, right, exposure, age)
    first_alone = one * freshness(hardware, rules, left, node, first.run_exposure, first.run_age)
    second_alone = other * freshness(hardware, rules, node, right, second.run_exposure, second.run_age)
    if joined <= 0 or joined < rules.swap_threshold * max(first_alone, second_alone):
        return DROP_SECOND if first_alone > second_alone else DROP_FIRST, joined
    if rules.one_at_a_time and (first.taken or second.fate >= 0):
        later = exposure + hardware.t_gen * (exposure_rate(hardware, left, node) + exposure_rate(hardware, node, right))
        if (one + other) * freshness(hardware, rules, left, right, later, age + 1) >= (1 - rules.delay_loss) * joined:
            return WAIT, joined
    # A short pair beside a long one waits, if it can first grow on its other side.
    first_grows = left > rules.reach[0, node] and rules.scratch[ENDS, left] == 0
    second_grows = right < rules.reach[3, node] and rules.scratch[STARTS, right] == 0
    shorter, longer = rules.share[left, node], rules.share[node, right]
    if (first_grows and shorter < rules.short_pair_ratio * longer) or (
        second_grows and longer < rules.short_pair_ratio * shorter
    ):
        return WAIT, joined
    return SWAP, joined


@helper
def best_couple(
    hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, node: int
) -> tuple[int, int, int]:
    """The two free pairs that are best swapped at a node, and the verdict on them; NO_PAIR if there are none."""
    best, best_score = (NO_PAIR, NO_PAIR, WAIT), -math.inf
    ending = rules.scratch[FIRST_ENDING, node] if rules.scratch[FIRST_STARTING, node] != NO_PAIR else NO_PAIR
    while ending != NO_PAIR:
        first = pairs[ending].as_first
        while first != NO_PAIR and pairs[first].fate != IDLE:
            first = pairs[ending].as_first = pairs[first].next_alike
        starting = rules.scratch[FIRST_STARTING, node] if first != NO_PAIR else NO_PAIR
        while starting != NO_PAIR:
            second = pairs[starting].as_second
            while second != NO_PAIR and (pairs[second].taken or pairs[second].fate < IDLE):
                second = pairs[starting].as_second = pairs[second].next_alike
            if second != NO_PAIR:
                verdict, score = _verdict(hardware, rules, pairs[first], pairs[second])
                run.work += _VERDICT_WORK
                rank, best_rank = min(verdict, DROP_FIRST), min(best[2], DROP_FIRST)
                if best[0] == NO_PAIR or rank < best_rank or (rank == best_rank and score > best_score):
                    best, best_score = (int(first), int(second), verdict), score
            starting = pairs[starting].next_starting
        ending = pairs[ending].next_ending
    return best


@helper
def _complete_now(hardware: Hardware, rules: ProtocolTables, pairs: Record) -> bool:
    """If pairs lie end to end over the whole route, and are good enough now but soon will not be, swap them all."""
    last, counts = len(hardware.hazard), rules.scratch
    exposure = rate = age = slowest = 0.0
    for marking in (False, True):
        at = counts[FIRST_STARTING, 0]
        while at != NO_PAIR and pairs[at].right < last:
            onward = counts[FIRST_STARTING, pairs[at].right]
            if counts[FIRST_ENDING, pairs[at].right] != at:
                return False
            slowest = max(slowest, hardware.t_swap[pairs[at].right])
            if marking:
                pairs[at].fate = onward
            exposure, age = exposure + pairs[at].run_exposure, max(age, pairs[at].run_age)
            rate, at = rate + exposure_rate(hardware, pairs[at].left, pairs[at].right), onward
        if at == NO_PAIR or pairs[at].left == 0:
            return False
        exposure, age = exposure + pairs[at].run_exposure, max(age, pairs[at].run_age)
        limit = rules.cutoff[1, 0, last] - slowest * exposure_rate(hardware, 0, last)
        rate += exposure_rate(hardware, pairs[at].left, last)
        urgent = age >= hardware.max_age or exposure + rate * hardware.t_gen > limit
        if not marking and not (urgent and exposure <= limit):
            return False
    return True


@helper
def choose_swaps(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Choose swaps one after another, first those that put the least at risk."""
    if rules.weighs and _complete_now(hardware, rules, pairs):
        return True
    acts, best = False, rules.scratch
    for node in range(1, len(hardware.hazard)):
        _note_best_swap(hardware, rules, run, pairs, node)
    while True:
        first, second, least = NO_PAIR, NO_PAIR, math.inf
        for node in range(1, len(hardware.hazard)):
            one, other = best[ONE, node], best[OTHER, node]
            if one != NO_PAIR and rules.share[pairs[one].run_left, pairs[other].run_right] < least:
                first, second, least = one, other, rules.share[pairs[one].run_left, pairs[other].run_right]
        if first == NO_PAIR:
            return acts
        head, tail = pairs[first].other_end, pairs[second].other_end
        exposure = pairs[first].run_exposure + pairs[second].run_exposure
        age = max(pairs[first].run_age, pairs[second].run_age)
        for end, other_end in ((head, tail), (tail, head)):  # both ends of a run of swaps hold its totals
            pairs[end].other_end, pairs[end].run_exposure, pairs[end].run_age = other_end, exposure, age
            pairs[end].run_left, pairs[end].run_right = pairs[head].left, pairs[tail].right
        pairs[first].fate, pairs[second].taken, acts = second, True, True
        run.work += 4 + len(hardware.hazard) // 8
        for changed in (int(pairs[head].left), int(pairs[first].right), int(pairs[tail].right)):
            _note_best_swap(hardware, rules, run, pairs, changed)


@helper
def _note_best_swap(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, node: int) -> None:
    one, other, verdict = best_couple(hardware, rules, run, pairs, node)
    rules.scratch[ONE, node], rules.scratch[OTHER, node] = one if verdict == SWAP else NO_PAIR, other

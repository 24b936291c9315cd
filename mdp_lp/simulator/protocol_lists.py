"""A protocol's look at the stored pairs: their counts at each node, and the lists from which it chooses. Compiled."""

from __future__ import annotations

import math

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import SCRATCH_ROWS, Hardware, ProtocolTables, Record
from mdp_lp.simulator.pair_maps import exposure_rate
from mdp_lp.step.action import IDLE

NO_PAIR = -1
STARTS, ENDS, BUSY, FIRST_ANY, FIRST_STARTING, FIRST_ENDING, ONE, OTHER, REACHED, COVER, SPARE = range(SCRATCH_ROWS)
"""The rows of `ProtocolTables.scratch`, each with an entry for each node: the pairs that start and end there, and its
distillations; the heads of three lists, of all pairs that start there and of those that may be swapped there; the
two pairs that are best swapped there; whether there is a way to it from the first node; the finished pairs that cross
the segment to its right; and the attempts that it may still make.
"""
_ROUNDING = 1e-9


@helper
def look(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, swapping: bool) -> None:
    """Count the pairs at each node, and list at each the pairs that may be swapped there.

    On a multiplexed chain those lists have only the freshest pair over each section, which stands for the rest.
    """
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
        pair.finished = pair.leads = pair.rounds >= rules.rounds[left, right]
        pair.as_first, pair.as_second, pair.next_alike = at, at, NO_PAIR
        counts[STARTS, left] += 1
        counts[ENDS, right] += 1
        pair.next_any, counts[FIRST_ANY, left] = counts[FIRST_ANY, left], at
    if rules.multiplexed or (not swapping and (rules.distils or rules.stock > 0)):
        for node in range(len(rules.memories)):
            if counts[STARTS, node] > 1:
                counts[FIRST_ANY, node] = _sorted(run, pairs, counts[FIRST_ANY, node], rules.multiplexed)
    for at in range(run.held):
        pair = pairs[at]
        left, right = pair.left, pair.right
        if pair.leads and rules.reach[0, right] <= left <= rules.reach[1, right]:
            pair.next_ending, counts[FIRST_ENDING, right] = counts[FIRST_ENDING, right], at
        if pair.leads and rules.reach[2, left] <= right <= rules.reach[3, left]:
            pair.next_starting, counts[FIRST_STARTING, left] = counts[FIRST_STARTING, left], at


@helper
def spare_exposure(hardware: Hardware, rules: ProtocolTables, pair: Record, extension: float) -> float:
    """The exposure that a pair has left until it reaches so many times its cut-off."""
    ceiling = rules.ceiling - exposure_rate(hardware, pair.left, pair.right) * hardware.t_gen
    cutoff = min(extension * rules.cutoff[int(pair.finished), pair.left, pair.right], ceiling)
    return cutoff * (1 - _ROUNDING) - pair.run_exposure


@helper
def _sorted(run: Record, pairs: Record, head: int, groups: bool) -> int:
    """Sort a node's list, and return its new head. With `groups`, only the first of the pairs that are alike leads.

    It is Shell's sort, on a row of positions that is kept in the pairs' field `slot`.
    """
    count, gap = 0, 0
    while head != NO_PAIR:
        following = pairs[head].next_any
        if not gap and following != NO_PAIR and _goes_first(pairs[following], pairs[head]):
            gap = 1  # the newest pairs come first, so often the list is in order already
        pairs[count].slot, head, count = head, following, count + 1
    while 0 < 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, count):
            moved, at = pairs[start].slot, start
            while at >= gap and _goes_first(pairs[moved], pairs[pairs[at - gap].slot]):
                pairs[at].slot, at = pairs[at - gap].slot, at - gap
            pairs[at].slot = moved
        gap, run.work = gap // 3, run.work + count // 3
    for at in range(count - 1, -1, -1):
        pair = pairs[pairs[at].slot]
        if groups and head != NO_PAIR and pairs[head].right == pair.right and pairs[head].rounds == pair.rounds:
            pair.next_alike, pairs[head].leads = head, False
        pair.next_any, head = head, pairs[at].slot
    return head


@helper
def _goes_first(first: Record, second: Record) -> bool:
    """Pairs with more rounds come first; then the shorter; then the fresher."""
    if first.rounds != second.rounds:
        return first.rounds > second.rounds
    if first.right != second.right:
        return first.right < second.right
    return first.run_exposure + first.run_age < second.run_exposure + second.run_age

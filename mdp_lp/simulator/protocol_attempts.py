"""Where a chain's protocol tries generation, and on how many memories. Compiled."""

from __future__ import annotations

from mdp_lp.arrays import Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import ProtocolTables, Record
from mdp_lp.simulator.protocol_lists import COVER, ENDS, SPARE, STARTS
from mdp_lp.step.action import IDLE

EMITTERS, BESIDE, ORDER = range(3)
"""The rows of `ProtocolTables.trying`: the most attempts in a step at each node, while it is empty and while it stores
a pair; and the segments in the order in which they get emitters.
"""


@helper
def free_memories(rules: ProtocolTables, segment: int) -> int:
    """The memories of a segment that are free at both its ends."""
    return rules.memories[segment] - max(rules.scratch[STARTS, segment], rules.scratch[ENDS, segment + 1])


@helper
def fill_attempts(rules: ProtocolTables, run: Record, pairs: Record, attempts: Ints) -> bool:
    """Choose the attempts on each segment. Returns whether there are any."""
    tried = False
    for segment in range(len(rules.memories)):
        attempts[segment] = min(free_memories(rules, segment), rules.most_attempts[segment])
        tried |= attempts[segment] > 0
    return _ration(rules, run, pairs, attempts) if rules.rations else tried


@helper
def _ration(rules: ProtocolTables, run: Record, pairs: Record, attempts: Ints) -> bool:
    """Cut the attempts down to what each node may make, segment by segment. Returns whether any are left."""
    counts, last, tried = rules.scratch, len(rules.memories), False
    least = _count_cover(rules, run, pairs)
    for node in range(last + 1):
        counts[SPARE, node] = rules.trying[BESIDE if counts[STARTS, node] + counts[ENDS, node] else EMITTERS, node]
    for turn in range(3 if rules.finishes_first else 1):
        for place in range(last):
            segment = rules.trying[ORDER, place]
            cover = counts[COVER, segment]
            before, after = counts[COVER, max(segment - 1, 0)], counts[COVER, min(segment + 1, last - 1)]
            # First go the segments that a neighbour's pair waits for, and last those whose own pair waits.
            if rules.finishes_first and turn != 1 + (cover > min(before, after)) - (cover < max(before, after)):
                continue
            stored = counts[STARTS, segment] + counts[ENDS, segment] + counts[STARTS, segment + 1]
            if rules.holds_back and cover > least and stored + counts[ENDS, segment + 1]:
                attempts[segment] = 0
            attempts[segment] = min(attempts[segment], counts[SPARE, segment], counts[SPARE, segment + 1])
            counts[SPARE, segment] -= attempts[segment]
            counts[SPARE, segment + 1] -= attempts[segment]
            tried |= attempts[segment] > 0
    run.work += 1 + (run.held + last) // 2
    return tried


@helper
def _count_cover(rules: ProtocolTables, run: Record, pairs: Record) -> int:
    """Count the finished pairs that cross each segment and are kept. Returns the least of those counts."""
    counts, last = rules.scratch, len(rules.memories)
    for node in range(last + 1):
        counts[COVER, node] = 0
    for at in range(run.held):
        if pairs[at].finished and pairs[at].fate == IDLE:
            counts[COVER, pairs[at].left] += 1
            counts[COVER, pairs[at].right] -= 1
    least = counts[COVER, 0]
    for segment in range(1, last):
        counts[COVER, segment] += counts[COVER, segment - 1]
        least = min(least, counts[COVER, segment])
    return least

"""A node's distillations. Compiled.

The two nodes of a section exchange no word about which pairs to distil. Each applies the same rule to the pairs that
both know of by now, and of those they know exactly the same. So they choose alike.
"""

from __future__ import annotations

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Record
from mdp_lp.simulator.local.layout import CLEAR_BOTH, DISTIL, DISTILLING, HELD, KEEP_OUTPUT, READOUT, RIGHT, Desk
from mdp_lp.simulator.local.node_pairs import empty, enlist, exposure_at, is_finished, order, send, sort
from mdp_lp.simulator.local_tables import LocalRules

_MOST_ROUNDS = 128


@helper
def choose_distillations(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """Order the distillations that are due. A section's pairs are listed by rounds, most first, then by freshness."""
    count = 0
    for at in range(len(memories)):
        memory = memories[at]
        if memory.state == HELD and memory.ready <= node.now and not is_finished(rules, node, memory):
            at_left_node = memory.couple if memory.side == RIGHT else memory.far_couple
            exposure = exposure_at(rules, node, memory, node.now)
            enlist(desk, count, at, (_MOST_ROUNDS * memory.far - memory.rounds, exposure, at_left_node))
            count += 1
    sort(desk, 0, count)
    start = 0
    for end in range(1, count + 1):
        if end == count or memories[desk.order[end]].far != memories[desk.order[start]].far:
            _couple_up(rules, node, memories, desk, start, end)
            start = end


@helper
def _couple_up(rules: LocalRules, node: Record, memories: Record, desk: Desk, start: int, end: int) -> None:
    """Couple the listed pairs of one section: each with its equal, or in pumping with an undistilled one."""
    listed, far = desk.order, memories[desk.order[start]].far
    section, busy = rules.sections[node.number, far], 0
    if end - start < 2 or node.now % section.period != section.offset:
        return
    for memory in memories:
        busy += memory.state == DISTILLING and memory.is_kept and memory.far == far
    undistilled = start
    while undistilled < end and memories[listed[undistilled]].rounds:
        undistilled += 1
    pumped, partner = busy + undistilled - start, undistilled
    for place in range(start, end):
        kept = memories[listed[place]]
        partner = max(partner, place + 1) if section.pumps else place + 1
        if busy >= section.at_once or partner >= end:
            return
        has_equal = memories[listed[partner]].rounds == kept.rounds
        may_pump = kept.rounds > 0 or pumped < section.most_pumped
        if kept.state == HELD and (may_pump if section.pumps else has_equal):
            pumped, busy = pumped + (kept.rounds == 0), busy + 1
            _start(rules, node, memories, desk, listed[place], listed[partner])
            partner += 1


@helper
def _start(rules: LocalRules, node: Record, memories: Record, desk: Desk, first: int, second: int) -> None:
    kept, measured = memories[first], memories[second]
    section = rules.sections[node.number, kept.far]
    order(node, desk, DISTIL, first, second)
    both = exposure_at(rules, node, kept, node.now) + exposure_at(rules, node, measured, node.now)
    kept.exposure, kept.stamp = both * rules.rounds[section.first_round + kept.rounds, 2] // 100, node.now
    kept.state, kept.partner, kept.is_kept, kept.parity, kept.readouts = DISTILLING, second, True, 0, 0
    measured.state, measured.is_kept = DISTILLING, False
    kept.ready = measured.ready = node.now + section.distil_steps


@helper
def note_readout(node: Record, desk: Desk, kept: Record, readout: int) -> None:
    """Take this node's own readout of a distillation, and send it to the far node."""
    kept.parity, kept.readouts = kept.parity ^ readout, kept.readouts + 1
    send(node, desk, READOUT, kept.far, kept, readout)


@helper
def finish_distillation(rules: LocalRules, node: Record, memories: Record, desk: Desk, at: int) -> None:
    """Free the measured memory. Keep the pair if the two readouts agree."""
    kept = memories[at]
    order(node, desk, CLEAR_BOTH if kept.parity else KEEP_OUTPUT, at, kept.partner)
    node.is_confused |= kept.readouts != 2
    kept.state, kept.rounds, kept.oldest = HELD, kept.rounds + 1, node.now
    empty(rules, node, desk, memories[kept.partner], pair_lives=False)
    if kept.parity:
        empty(rules, node, desk, kept, pair_lives=False)

"""A node's program for one step, in the order in which its parts run. Compiled.

After the step's heralds and messages come the outcomes of any slow swaps that end now, and then `take_stock`. The
outcomes of swaps that take no time follow at once, and then `carry_on`.
"""

from __future__ import annotations

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Record
from mdp_lp.simulator.local.layout import CLEAR, DISTILLING, DROP, HAND_OVER, HELD, NEVER, Desk
from mdp_lp.simulator.local.node_attempts import choose_attempts
from mdp_lp.simulator.local.node_distillations import choose_distillations, finish_distillation
from mdp_lp.simulator.local.node_pairs import expiry, is_finished, release
from mdp_lp.simulator.local.node_swaps import choose_swaps, drop_surplus, tell_who_waits
from mdp_lp.simulator.local_tables import LocalRules


@helper
def take_stock(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """End the distillations that are due, clear lost pairs, hand over those between the ends, and choose swaps."""
    for at in range(len(memories)):
        memory = memories[at]
        if memory.state == DISTILLING and memory.is_kept and memory.ready <= node.now:
            finish_distillation(rules, node, memories, desk, at)
        if memory.state == HELD:
            is_done = abs(memory.far - node.number) == len(rules.nodes) - 1 and is_finished(rules, node, memory)
            age = (max(memory.ready, node.now) if is_done else node.now) - memory.oldest
            is_lost = memory.is_lost or age > rules.age_limit
            if is_lost or is_done:
                release(rules, node, memories, desk, at, CLEAR if is_lost else HAND_OVER)
    choose_swaps(rules, node, memories, desk)


@helper
def carry_on(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """Drop the pairs that would be too old in the next step, distil, pass on the news, and choose the attempts."""
    for at in range(len(memories)):
        if memories[at].state == HELD and expiry(rules, node, memories[at]) <= node.now:
            release(rules, node, memories, desk, at, DROP)
    if rules.stock:
        drop_surplus(rules, node, memories, desk)
    has_dropped = node.ordered > 0
    if len(rules.rounds):
        choose_distillations(rules, node, memories, desk)
    if rules.one_at_a_time:
        tell_who_waits(rules, node, memories, desk)
    choose_attempts(rules, node, memories, desk)
    node.wake = node.swapping_until if node.swapping_until > node.now else NEVER
    if has_dropped and rules.one_at_a_time:  # the pair that is gone may have kept the next ones waiting
        node.wake = node.now + 1
    for memory in memories:
        if memory.state == HELD or memory.state == DISTILLING:
            node.wake = min(node.wake, _next_look(rules, node, memory))


@helper
def _next_look(rules: LocalRules, node: Record, memory: Record) -> int:
    """The next step at which something may be done with a pair, even if nothing arrives."""
    if memory.state == DISTILLING:
        return int(memory.ready)
    section, step = rules.sections[node.number, memory.far], expiry(rules, node, memory)
    if is_finished(rules, node, memory):
        return step
    since = max(memory.ready, node.now)
    turn = since + (section.offset - since) % section.period
    return int(min(step, turn)) if turn > node.now else step

"""The memories on which a node tries generation. Compiled.

If attempts are free, it tries every empty memory. Otherwise it `announces`: it tells each neighbour which memories it
frees, and how many attempts in a step it can spare for that side. Both then try the same couples, once the news is in.
"""

from __future__ import annotations

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Record
from mdp_lp.simulator.local.layout import EMPTY, HELD, LEFT, OFFER, RIGHT, Desk
from mdp_lp.simulator.local.node_pairs import is_finished, neighbour, send
from mdp_lp.simulator.local_tables import LocalRules


@helper
def choose_attempts(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """Mark the memories to try from now on."""
    is_idle = node.swapping_until <= node.now
    for memory in memories:
        memory.tries = is_idle and memory.state == EMPTY and not rules.announces
    if not (rules.announces and is_idle):
        return
    own, on_left, on_right, stores = rules.nodes[node.number], 0, 0, False
    for memory in memories:
        finished = memory.state == HELD and is_finished(rules, node, memory)
        on_left += finished and memory.side == LEFT
        on_right += finished and memory.side == RIGHT
        stores |= memory.state != EMPTY
    first, is_pressed = own.first_side, rules.finishes_first and on_left != on_right
    if is_pressed:
        first = RIGHT if on_left > on_right else LEFT
    elif node.urge_heard[LEFT] != node.urge_heard[RIGHT]:
        first = LEFT if node.urge_heard[LEFT] else RIGHT
    spare = own.emitters_beside_pair if stores else own.emitters
    for side in (first, 1 - first):
        holds_back = rules.holds_back and (on_right if side == RIGHT else on_left) > 0
        offer = 0 if holds_back else min(spare, own.most_attempts[side])
        is_urgent = is_pressed and side == first and offer > 0
        if offer != node.offered[side] or is_urgent != node.urged[side]:
            node.offered[side], node.urged[side] = offer, is_urgent
            send(node, desk, OFFER, neighbour(node, side), memories[0], 2 * offer + is_urgent)
        spare -= _try(memories, side, min(offer, node.offer_heard[side]), spare)
    for side in (first, 1 - first):  # with nothing to harm, it need not wait for an offer that may be on its way
        spare -= _try(memories, side, own.most_attempts[side], 0 if stores else spare)


@helper
def _try(memories: Record, side: int, couples: int, spare: int) -> int:
    """Try up to so many of a side's lowest couples that are empty at both ends. Returns the further emitters used."""
    used = 0
    for memory in memories:
        if couples and used < spare and memory.side == side and memory.state == EMPTY and memory.facing_empty:
            memory.tries, couples, used = True, couples - 1, used + (not memory.tries)
    return used

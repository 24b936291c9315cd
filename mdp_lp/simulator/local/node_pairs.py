"""What a node knows of its pairs, and how a herald or a message changes that. Compiled.

Every function here and in the other files of a node's program takes the fixed `rules`, one `node` and its own
`memories`, with those that face left first. None is given anything else of the chain.
"""

from __future__ import annotations

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Record
from mdp_lp.simulator.local.layout import (
    DISTILLING,
    DROP,
    EMPTY,
    FREED,
    HELD,
    LEFT,
    LOST,
    NEVER,
    OFFER,
    READOUT,
    RIGHT,
    SWAPPED,
    UNKNOWN,
    WAITING,
    Desk,
)
from mdp_lp.simulator.local_tables import LocalRules


@helper
def begin(rules: LocalRules, number: int, node: Record, memories: Record) -> None:
    """Make a node ready for step 0. It takes its neighbours to offer all their attempts until it hears otherwise."""
    own = rules.nodes[number]
    node.number, node.now, node.wake, node.swapping_until, node.is_confused = number, 0, 0, 0, False
    for side in range(2):
        node.offered[side] = node.offer_heard[side] = own.most_attempts[side]
        node.urged[side] = node.urge_heard[side] = False
    for at in range(len(memories)):
        memory, side = memories[at], LEFT if at < own.memories[LEFT] else RIGHT
        memory.state, memory.side, memory.couple = EMPTY, side, at - side * own.memories[LEFT]
        memory.born, memory.facing_empty, memory.tries = -1, True, False


@helper
def neighbour(node: Record, side: int) -> int:
    """The next node on this side."""
    return int(node.number + 2 * side - 1)


@helper
def herald(rules: LocalRules, node: Record, memory: Record) -> None:
    """Note a raw pair that the last step's attempt has made."""
    memory.state, memory.far, memory.far_couple = HELD, neighbour(node, memory.side), memory.couple
    memory.born = memory.far_born = memory.oldest = memory.stamp = memory.ready = node.now
    memory.exposure = memory.rounds = 0
    memory.is_lost = memory.facing_empty = False
    memory.beyond, memory.told = (UNKNOWN, UNKNOWN) if rules.waits_for_word else (memory.far, node.number)


@helper
def wear(rules: LocalRules, node: Record, memory: Record) -> int:
    """The exposure that a pair gains in a step."""
    return int(rules.nodes[node.number].wear + rules.nodes[memory.far].wear)


@helper
def exposure_at(rules: LocalRules, node: Record, memory: Record, step: int) -> int:
    """A pair's exposure at a step, if its far end has stayed where this node last heard that it was."""
    return int(memory.exposure + wear(rules, node, memory) * (step - memory.stamp))


@helper
def is_finished(rules: LocalRules, node: Record, memory: Record) -> bool:
    """Whether a pair has had all the rounds of distillation of its section."""
    return bool(memory.rounds >= rules.sections[node.number, memory.far].rounds)


@helper
def is_swappable(rules: LocalRules, node: Record, memory: Record) -> bool:
    """Whether a memory holds a pair that it is this node's turn to swap."""
    if memory.state != HELD:
        return False
    return bool(rules.sections[node.number, memory.far].may_swap and is_finished(rules, node, memory))


@helper
def hear(rules: LocalRules, node: Record, memories: Record, message: Record) -> bool:
    """Read a message. Returns False if it is about no pair of this node's, and so goes on along the fibre."""
    side, on_left = LEFT if message.sender < node.number else RIGHT, rules.nodes[node.number].memories[LEFT]
    if message.kind == OFFER:
        node.offer_heard[side], node.urge_heard[side] = message.value // 2, message.value % 2
        return True
    if message.kind == FREED:
        memory = memories[side * on_left + message.couple]
        memory.facing_empty |= memory.born == message.born
        return True
    for at in range(side * on_left, len(memories) if side == RIGHT else on_left):
        memory = memories[at]
        names_it = memory.far_born == message.born and memory.far_couple == message.couple
        if names_it and memory.far == message.sender and memory.state != EMPTY:
            _update(rules, node, memory, message)
            return True
    return False


@helper
def _update(rules: LocalRules, node: Record, memory: Record, message: Record) -> None:
    if message.kind == LOST:
        memory.is_lost = True
    elif message.kind == WAITING:
        memory.beyond = message.value
    elif message.kind == READOUT and memory.state == DISTILLING:
        memory.parity, memory.readouts = memory.parity ^ message.value, memory.readouts + 1
    elif message.kind == SWAPPED:
        memory.exposure, memory.stamp = exposure_at(rules, node, memory, message.sent) + message.exposure, message.sent
        memory.far, memory.far_couple, memory.far_born = message.far, message.far_couple, message.far_born
        memory.oldest, memory.ready = min(memory.oldest, message.oldest), max(memory.ready, message.ready)
        memory.rounds, memory.beyond = 0, message.value


@helper
def send(node: Record, desk: Desk, kind: int, to: int, memory: Record, value: int) -> None:
    """Put a message about one of this node's qubits in the outbox."""
    message = desk.outbox[node.sent]
    message.kind, message.sender, message.to, message.sent = kind, node.number, to, node.now
    message.couple, message.born, message.value = memory.couple, memory.born, value
    node.sent += 1


@helper
def order(node: Record, desk: Desk, what: int, first: int, second: int) -> None:
    """Give the hardware an order."""
    desk.orders[node.ordered, 0], desk.orders[node.ordered, 1], desk.orders[node.ordered, 2] = what, first, second
    node.ordered += 1


@helper
def empty(rules: LocalRules, node: Record, desk: Desk, memory: Record, pair_lives: bool) -> None:
    """Make a memory free. The one that faces it is free too, or will be, unless it holds a pair that lives on."""
    memory.state = EMPTY
    memory.facing_empty |= not (pair_lives and memory.far == neighbour(node, memory.side))
    if rules.announces:
        send(node, desk, FREED, neighbour(node, memory.side), memory, 0)


@helper
def release(rules: LocalRules, node: Record, memories: Record, desk: Desk, at: int, how: int) -> None:
    """Drop a qubit, clear it or hand it over. The far end is told of a drop."""
    order(node, desk, how, at, at)
    if how == DROP:
        send(node, desk, LOST, memories[at].far, memories[at], 0)
    empty(rules, node, desk, memories[at], pair_lives=False)


@helper
def expiry(rules: LocalRules, node: Record, memory: Record) -> int:
    """The last step at which a pair may be used. A node that is only waiting for word of a pair sets it no cut-off."""
    section, last = rules.sections[node.number, memory.far], memory.oldest + rules.age_limit
    finished = is_finished(rules, node, memory)
    cutoff = section.cutoff[int(finished)]
    if cutoff < NEVER and (section.may_swap or not finished):
        last = min(last, memory.stamp + (cutoff - memory.exposure) // wear(rules, node, memory))
    return int(min(last, NEVER))


@helper
def enlist(desk: Desk, count: int, at: int, key: tuple[int, int, int]) -> None:
    """Put a memory on the desk's list, after so many others."""
    desk.order[count] = at
    desk.keys[at, 0], desk.keys[at, 1], desk.keys[at, 2] = key


@helper
def sort(desk: Desk, start: int, end: int) -> None:
    """Sort a part of the desk's list by rising keys, by Shell's method."""
    listed, keys, gap = desk.order, desk.keys, end - start
    while gap > 1:
        gap = max(gap * 3 // 7, 1)
        for place in range(start + gap, end):
            at, hole = listed[place], place
            while hole - gap >= start:
                other = listed[hole - gap]
                if (keys[other, 0], keys[other, 1], keys[other, 2]) <= (keys[at, 0], keys[at, 1], keys[at, 2]):
                    break
                listed[hole], hole = other, hole - gap
            listed[hole] = at

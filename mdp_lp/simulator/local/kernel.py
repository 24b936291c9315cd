"""The compiled loop under `signalling`, which goes from one step that has an event to the next.

An event is an arrival, a message, or a node's own timer. Only the nodes that it touches run their programs.
"""

from __future__ import annotations

import math

from mdp_lp.core.compiled import Compiled, digest_of, helper
from mdp_lp.simulator.layout import DEADLOCK, DONE, PAUSED, Hardware
from mdp_lp.simulator.local.fibre import Fibre, pass_on, post, take
from mdp_lp.simulator.local.layout import (
    DISTIL,
    HAND_OVER,
    KEEP_OUTPUT,
    LEFT,
    MESSAGES_FOR_A_MEMORY,
    NEVER,
    SWAP,
    SWAPPING,
    Desk,
)
from mdp_lp.simulator.local.node import carry_on, take_stock
from mdp_lp.simulator.local.node_distillations import note_readout
from mdp_lp.simulator.local.node_pairs import begin, hear, herald
from mdp_lp.simulator.local.node_swaps import finish_swap
from mdp_lp.simulator.local.world import NO_PAIR, World, discard, distil, draw, entangle, hand_over, swap
from mdp_lp.simulator.local_tables import LocalRules
from mdp_lp.simulator.operations import attempts_counted

NEEDS_ROOM, DISAGREEMENT = PAUSED + 1, PAUSED + 2
"""Further reasons for the loop to return."""
HERALDED, HEARD, MEASURED, ORDERED, DELIVERED = range(5)
"""The kinds of row in the log. Each goes on with the node, and three numbers:

HERALDED: the segment's left node, and no more.    HEARD: the message's kind, its sender, and when it was sent.
MEASURED: whether a swap succeeded, and the far ends that the node knew of.
ORDERED: the order, the far end, and for a distillation its round; for a swap, its second far end.
DELIVERED: the fidelity in millionths.
"""
_MOST_WORK = 150_000
"""The loop returns after some milliseconds."""


def _advance(digest: str) -> Compiled:
    """The loop, as a closure that holds the digest of its source."""

    def advance(hardware: Hardware, rules: LocalRules, world: World, fibre: Fibre, desk: Desk) -> int:
        """Go on with the run, and with further runs, until something is needed. Returns the reason."""
        _ = digest
        run, sites = world.state[0], world.sites
        while run.ended < len(world.outcomes):
            if run.in_flight + MESSAGES_FOR_A_MEMORY * len(world.qubits) > len(fibre.heap):
                return NEEDS_ROOM
            if not run.has_begun:
                _begin(rules, world)
            if not _go_to_next_event(hardware, world, fibre):
                return DEADLOCK
            _generate(hardware, rules, world)
            _read_messages(rules, world, fibre)
            for number in range(len(sites)):
                node, site = world.nodes[number], sites[number]
                site.is_due |= node.wake <= run.now
                memories = world.memories[site.first : site.last]
                for part in range(2 if site.is_due else 0):
                    node.now, node.ordered, node.sent = run.now, 0, 0
                    _finish_swaps(hardware, rules, world, desk, number)
                    if part:
                        carry_on(rules, node, memories, desk)
                    else:
                        take_stock(rules, node, memories, desk)
                    _obey(hardware, rules, world, desk, number)
                    for at in range(node.sent):
                        post(rules, run, fibre, desk.outbox[at])
                    run.events += part
                    run.work += 7 + len(memories) // 2 + 2 * node.sent
                run.disagrees |= node.is_confused
            if run.disagrees:
                return DISAGREEMENT
            _count_attempts(hardware, world)
            _end_step(hardware, world)
            if run.tracing or run.work > _MOST_WORK:
                return PAUSED
        return DONE

    return Compiled(advance, "the simulator of local protocols", _nrt=False)


@helper
def _log(world: World, kind: int, node: int, details: tuple[int, int, int]) -> None:
    run = world.state[0]
    if run.tracing and run.logged < len(world.log):
        row = world.log[run.logged]
        row[0], row[1], row[2], row[3], row[4] = kind, node, details[0], details[1], details[2]
        run.logged += 1


@helper
def _begin(rules: LocalRules, world: World) -> None:
    run = world.state[0]
    run.has_begun, run.now, run.batch_start, run.in_flight = True, 0, 0, 0
    for number in range(len(world.sites)):
        site = world.sites[number]
        begin(rules, number, world.nodes[number], world.memories[site.first : site.last])
        site.attempts = site.attempts_in_a_step = site.counted = 0.0
        site.tried, site.arrival = 0, NEVER
    for qubit in world.qubits:
        qubit.twin = qubit.measured = NO_PAIR


@helper
def _go_to_next_event(hardware: Hardware, world: World, fibre: Fibre) -> bool:
    """Pass the steps in which nothing happens. Returns False if nothing ever will."""
    run = world.state[0]
    step = fibre.heap[0, 0] if run.in_flight else NEVER
    for number in range(len(world.sites)):
        step = min(step, world.nodes[number].wake, world.sites[number].arrival)
    if step >= NEVER:
        return False
    for site in world.sites:
        site.attempts += (step - run.now) * site.attempts_in_a_step
        run.attempts += (step - run.now) * site.counted
    run.now, run.clock = step, (step - run.batch_start) * hardware.t_gen
    run.work += 2 + len(world.sites) // 2
    return True


@helper
def _generate(hardware: Hardware, rules: LocalRules, world: World) -> None:
    """Herald the pairs of each segment that is due to have one. One draw passes over the attempts that fail."""
    sites, memories, now = world.sites, world.memories, world.state[0].now
    for segment in range(len(sites) - 1):
        site, hazard, stream = sites[segment], hardware.hazard[segment], len(sites) + segment
        if site.arrival > now:
            continue
        ahead = -math.log1p((1 - draw(world.streams, stream)) * math.expm1(-site.tried * hazard))
        for couple in range(site.last - site.middle):
            first, second = site.middle + couple, site.last + couple
            if not (memories[first].tries and memories[second].tries):
                continue
            ahead -= hazard
            if ahead < 0:
                entangle(hardware, world, segment, first, second)
                for number, at in ((segment, first), (segment + 1, second)):
                    world.nodes[number].now, sites[number].is_due = now, True
                    herald(rules, world.nodes[number], memories[at])
                _log(world, HERALDED, segment, (0, 0, 0))
                ahead = -math.log(draw(world.streams, stream)) if site.tried > 1 else math.inf
        site.tried, site.arrival, site.is_due = 0, NEVER, True


@helper
def _read_messages(rules: LocalRules, world: World, fibre: Fibre) -> None:
    run = world.state[0]
    while run.in_flight and fibre.heap[0, 0] <= run.now:
        message = fibre.messages[take(run, fibre)]
        site = world.sites[message.to]
        run.work += 2 + (site.last - site.first) // 8
        if hear(rules, world.nodes[message.to], world.memories[site.first : site.last], message):
            site.is_due = True
            _log(world, HEARD, message.to, (message.kind, message.sender, message.sent))
        else:
            pass_on(rules, run, fibre)


@helper
def _finish_swaps(hardware: Hardware, rules: LocalRules, world: World, desk: Desk, number: int) -> None:
    """Give a node the outcomes of its swaps, if they end now."""
    node, site = world.nodes[number], world.sites[number]
    memories = world.memories[site.first : site.last]
    for at in range(rules.nodes[number].memories[LEFT] if node.swapping_until == node.now else 0):
        memory = memories[at]
        if memory.state == SWAPPING:
            succeeded = swap(hardware, world, site.first + at, site.first + memory.partner)
            _log(world, MEASURED, number, (int(succeeded), memory.far, memories[memory.partner].far))
            finish_swap(rules, node, memories, desk, at, succeeded)


@helper
def _obey(hardware: Hardware, rules: LocalRules, world: World, desk: Desk, number: int) -> None:
    """Carry out a node's orders. A swap is carried out when it ends."""
    node, first = world.nodes[number], world.sites[number].first
    for row in range(node.ordered):
        what, one, other = desk.orders[row, 0], first + desk.orders[row, 1], first + desk.orders[row, 2]
        memory = world.memories[one]
        _log(world, ORDERED, number, (what, memory.far, world.memories[other].far if what == SWAP else memory.rounds))
        if what == DISTIL:
            own = rules.rounds[rules.sections[number, memory.far].first_round + memory.rounds]
            note_readout(node, desk, memory, distil(hardware, world, one, other, (own[0], own[1])))
        elif what == HAND_OVER:
            fidelity = hand_over(hardware, world, one)
            if fidelity > 0:
                _log(world, DELIVERED, number, (int(1e6 * fidelity + 0.5), 0, 0))
        elif what != SWAP:
            discard(world, other)
            discard(world, other if what == KEEP_OUTPUT else one)


@helper
def _count_attempts(hardware: Hardware, world: World) -> None:
    """Count the attempts beside each node that has acted, and draw the next arrival wherever they have changed."""
    sites, memories, on_left = world.sites, world.memories, 0.0
    for segment in range(len(sites) - 1):
        site, onward = sites[segment], sites[segment + 1]
        if site.is_due or onward.is_due:
            by_left = by_right = by_both = 0
            for couple in range(site.last - site.middle):
                first, second = memories[site.middle + couple].tries, memories[site.last + couple].tries
                by_left, by_right, by_both = by_left + first, by_right + second, by_both + (first and second)
            each = attempts_counted(hardware, segment, 1.0)
            site.counted = (by_left + by_right - by_both) * each
            site.by_left, site.by_right = by_left * each, by_right * each
            if by_both != site.tried:
                site.tried, site.arrival = by_both, NEVER
                if by_both:
                    luck = -math.log(draw(world.streams, len(sites) + segment))
                    site.arrival = world.state[0].now + 1 + int(luck / (by_both * hardware.hazard[segment]))
        site.attempts_in_a_step, on_left, site.is_due = on_left + site.by_left, site.by_right, False
    sites[len(sites) - 1].attempts_in_a_step, sites[len(sites) - 1].is_due = on_left, False


@helper
def _end_step(hardware: Hardware, world: World) -> None:
    """If the run or a long run's batch is over, record it and go on."""
    run = world.state[0]
    if run.delivered > 0 if run.horizon == math.inf else run.clock >= run.horizon:
        row = world.outcomes[run.ended]
        row[0], row[1] = run.clock, run.clock - hardware.t_gen
        row[2], row[3], row[4], row[5] = run.fidelity, run.distillations, run.attempts, run.swaps
        row[6], row[7] = run.delivered, run.reward
        run.fidelity = run.distillations = run.attempts = run.swaps = run.delivered = run.reward = run.clock = 0.0
        run.ended, run.batch_start, run.has_begun = run.ended + 1, run.now, run.horizon < math.inf


ADVANCE = _advance(digest_of(_advance))

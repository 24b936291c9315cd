"""The messages on their way, in a heap by the step at which each reaches its next node. Compiled.

Within a step a node reads its nearest sender's messages first, so that word of a swap comes before word of what has
since happened to the pair that it joined. One sender's messages keep their order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Record, records
from mdp_lp.simulator.local.layout import MESSAGE
from mdp_lp.simulator.local_tables import LocalRules
from mdp_lp.simulator.operations import copy_record

_SERIAL_BITS = 50


class Fibre(NamedTuple):
    """The room for the messages in flight. The run's record counts them."""

    heap: Ints
    """Rows of an arrival, a rank within its step, and a place in `messages`. Later rows hold the free places."""
    messages: Record


def with_room(fibre: Fibre | None, size: int) -> Fibre:
    """A fibre with room for so many messages, which holds those of a smaller one."""
    larger = Fibre(np.repeat(np.arange(size), 3).reshape(-1, 3), records(MESSAGE, size))
    for new, old in zip(larger, fibre or (), strict=False):
        new[: len(old)] = old
    return larger


@helper
def post(rules: LocalRules, run: Record, fibre: Fibre, message: Record) -> None:
    """Put a new message on its way."""
    copy_record(fibre.messages[fibre.heap[run.in_flight, 2]], message)
    run.posted += 1
    _push(rules, run, fibre, run.posted)


@helper
def pass_on(rules: LocalRules, run: Record, fibre: Fibre) -> None:
    """Send the message that was last taken on to the next node, if there is one."""
    message = fibre.messages[fibre.heap[run.in_flight, 2]]
    message.to += 1 if message.to > message.sender else -1
    if 0 <= message.to < len(rules.nodes):
        _push(rules, run, fibre, fibre.heap[run.in_flight, 1] % (1 << _SERIAL_BITS))


@helper
def _push(rules: LocalRules, run: Record, fibre: Fibre, serial: int) -> None:
    heap, hole, place = fibre.heap, run.in_flight, fibre.heap[run.in_flight, 2]
    message = fibre.messages[place]
    arrival = message.sent + rules.sections[message.sender, message.to].delay
    rank = (abs(message.to - message.sender) << _SERIAL_BITS) + serial
    while hole and (arrival, rank) < _key(heap, (hole - 1) // 2):
        _move(heap, (hole - 1) // 2, hole)
        hole = (hole - 1) // 2
    heap[hole, 0], heap[hole, 1], heap[hole, 2] = arrival, rank, place
    run.in_flight += 1


@helper
def take(run: Record, fibre: Fibre) -> int:
    """Take the first message off the heap, and return its place. It stays there until the next is posted."""
    run.in_flight -= 1
    heap, last, hole = fibre.heap, run.in_flight, 0
    rank, place = heap[0, 1], heap[0, 2]
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += child + 1 < last and _key(heap, child + 1) < _key(heap, child)
        if _key(heap, last) <= _key(heap, child):
            break
        _move(heap, child, hole)
        hole = child
    _move(heap, last, hole)
    heap[last, 1], heap[last, 2] = rank, place
    return int(place)


@helper
def _key(heap: Ints, row: int) -> tuple[int, int]:
    return heap[row, 0], heap[row, 1]


@helper
def _move(heap: Ints, source: int, target: int) -> None:
    heap[target, 0], heap[target, 1], heap[target, 2] = heap[source, 0], heap[source, 1], heap[source, 2]

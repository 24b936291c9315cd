"""The messages of a chain's nodes, carried by SeQUeNCe's classical channels.

A message about a pair travels on to the chain's end, since no node can hold it back to see whether it is its own. Each
node that it passes, from the one that it is sent to, keeps a copy to read at the end of the step.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from sequence.message import Message

from mdp_lp.sequence import parts

_NAME = "mailbox"


class _Letter(NamedTuple):
    """A node's message, with what the fibre and the reader need to know of it."""

    sender: int
    serial: int
    travels_on: bool
    content: Any


class _Envelope(Message):  # type: ignore[misc]
    """A letter as SeQUeNCe carries it."""

    def __init__(self, letter: _Letter) -> None:
        super().__init__(None, _NAME)
        self.payload = letter


class Mailbox:
    """One node's place on the fibre. To its router, it is one more protocol."""

    name = protocol_type = _NAME

    def __init__(self, routers: Sequence[Any], number: int) -> None:
        self._routers, self._number, self._serials = routers, number, itertools.count()
        self._arrived: list[_Letter] = []

    def send(self, to: int, content: Any, travels_on: bool) -> None:
        """Send a message to a node, and if it `travels_on`, to those beyond it."""
        self._transmit(to, _Envelope(_Letter(self._number, next(self._serials), travels_on, content)))

    def received_message(self, src: str, envelope: _Envelope) -> None:
        """Called by the router when a message arrives."""
        letter = envelope.payload
        self._arrived.append(letter)
        onward = self._number + (1 if letter.sender < self._number else -1)
        if letter.travels_on and 0 <= onward < len(self._routers):
            self._transmit(onward, envelope)

    def _transmit(self, to: int, envelope: _Envelope) -> None:
        self._routers[self._number].send_message(self._routers[to].name, envelope)

    def collect(self) -> list[Any]:
        """Take the messages that have arrived: the nearest sender's first, and each sender's in order."""
        arrived, self._arrived = self._arrived, []
        arrived.sort(key=lambda letter: (abs(letter.sender - self._number), letter.serial))
        return [letter.content for letter in arrived]


def lay_fibre(routers: Sequence[Any], lengths: Sequence[int]) -> list[Mailbox]:
    """Join every two nodes along the segments between them, whose lengths are in picoseconds of light."""
    for left, right in itertools.combinations(range(len(routers)), 2):
        parts.connect(routers[left], routers[right], sum(lengths[left:right]))
    return [Mailbox(routers, number) for number in range(len(routers))]


def is_quiet(timeline: Any) -> bool:
    """Whether no node's message is on its way."""
    return not any(
        isinstance(argument, _Envelope) and not event.is_invalid()
        for event in timeline.events
        for argument in event.process.activation_args
    )

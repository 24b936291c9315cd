"""One node of a chain in SeQUeNCe: it runs the package's node program, and passes its orders to the hardware."""

from __future__ import annotations

from copy import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.sequence.chain_network import ChainNetwork, disagreement
from mdp_lp.simulator.local import layout
from mdp_lp.simulator.local.node import carry_on, take_stock
from mdp_lp.simulator.local.node_distillations import note_readout
from mdp_lp.simulator.local.node_pairs import begin, hear, herald
from mdp_lp.simulator.local.node_swaps import finish_swap
from mdp_lp.simulator.local_tables import LocalRules

_FOR_A_NEIGHBOUR = (layout.FREED, layout.OFFER)


def _plain(records: Any) -> Any:
    """An array of records as one of plain objects, whose fields Python reads many times faster."""
    plain, names = np.empty(records.shape, dtype=object), records.dtype.names
    fields = np.asarray(records)
    for at in np.ndindex(records.shape):
        plain[at] = SimpleNamespace(**{name: fields[name][at].tolist() for name in names})
    return plain


def plain_rules(rules: LocalRules) -> LocalRules:
    """The same rules, in the form that a `ChainNode` takes."""
    return rules._replace(nodes=_plain(rules.nodes), sections=_plain(rules.sections))


class ChainNode:
    """A node's records, and its work at the end of a step. It sees only its own hardware and its mailbox."""

    def __init__(self, rules: LocalRules, desk: layout.Desk, network: ChainNetwork, number: int) -> None:
        self._rules, self._network, self._number = rules, network, number
        self._desk, self._mailbox = desk._replace(outbox=_plain(desk.outbox)), network.mailboxes[number]
        self._node = _plain(np.zeros(1, dtype=layout.NODE))[0]
        self._memories = list(_plain(np.zeros(sum(rules.nodes[number].memories), dtype=layout.MEMORY)))
        self.swaps = self.distillations = 0
        """What it has done in the last step. A distillation counts at its left node."""
        self.is_waiting = False
        """Whether it did nothing in the last step, and will do nothing until something arrives."""
        self._completed: list[Floats] = []

    def begin(self) -> None:
        """Forget every pair, for a new run."""
        begin(self._rules, self._number, self._node, self._memories)

    def end_step(self, step: int, heralded: list[int]) -> list[Floats]:
        """Do all that is due at the end of a step. Returns the weights of the pairs whose hand-over this completes."""
        rules, node, memories, desk = self._rules, self._node, self._memories, self._desk
        node.now, self.swaps, self.distillations, self._completed = step, 0, 0, []
        for at in heralded:
            herald(rules, node, memories[at])
        for message in self._mailbox.collect():
            hear(rules, node, memories, message)
        has_acted = False
        for part in (take_stock, carry_on):
            node.ordered = node.sent = 0
            self._finish_swaps()
            part(rules, node, memories, desk)
            for what, one, other in desk.orders[: node.ordered].tolist():
                self._obey(what, one, other)
            for message in desk.outbox[: node.sent]:
                self._mailbox.send(message.to, copy(message), message.kind not in _FOR_A_NEIGHBOUR)
            has_acted |= bool(node.ordered or node.sent)
        if node.is_confused:
            raise disagreement(f"a distillation at node {self._number} ended before the far node's readout had come")
        self.is_waiting = node.wake >= layout.NEVER and not has_acted
        return self._completed

    def _finish_swaps(self) -> None:
        """Carry out the swaps that end now."""
        if self._node.swapping_until != self._node.now:
            return
        for at, memory in enumerate(self._memories):
            if memory.state == layout.SWAPPING:
                succeeded = self._network.swap(self._number, at, memory.partner)
                finish_swap(self._rules, self._node, self._memories, self._desk, at, succeeded)
                self.swaps += 1

    def _obey(self, what: int, one: int, other: int) -> None:
        """Carry out an order. A swap is carried out when it ends."""
        network, number, kept = self._network, self._number, self._memories[one]
        if what == layout.DISTIL:
            readout = network.distil(
                number, (one, other), kept.far, (kept.far_couple, self._memories[other].far_couple)
            )
            note_readout(self._node, self._desk, kept, readout)
            self.distillations += number < kept.far
        elif what in (layout.KEEP_OUTPUT, layout.CLEAR_BOTH):
            network.confirm_distillation(number, one, other, what == layout.KEEP_OUTPUT)
        elif what == layout.HAND_OVER:
            weights = network.hand_over(number, one)
            self._completed += [] if weights is None else [weights]
        elif what != layout.SWAP:
            network.drop(number, one)

    def start_attempts(self) -> tuple[set[int], set[int]]:
        """Start the attempts of the next step. Returns the couples that it tries, on the left and on the right."""
        tried: tuple[set[int], set[int]] = set(), set()
        for at, memory in enumerate(self._memories):
            if memory.tries:
                self._network.attempt(self._number, at)
                tried[memory.side].add(memory.couple)
        return tried

"""The link, built from SeQUeNCe's parts. Every fidelity, outcome and time here is SeQUeNCe's own."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from sequence.entanglement_management.generation.single_heralded import SingleHeraldedA

from mdp_lp.arrays import Floats
from mdp_lp.errors import CheckFailed
from mdp_lp.sequence import parts
from mdp_lp.sequence.parts import TICKS, TURN
from mdp_lp.sequence.settings import SequenceLink

_ENDS = ("a", "b")
"""In rising order, which is the order in which they must start a distillation."""
_MIDDLE = "middle"


class SequenceNetwork:
    """The link in SeQUeNCe: two routers and a Bell measurement half-way. Slot k is memory k at both ends."""

    def __init__(self, link: SequenceLink, seed: np.random.SeedSequence) -> None:
        self._link = link
        self._timeline = parts.new_timeline()
        self._shares = parts.error_shares(link.raw)
        # A success leaves one last message in flight, which a later protocol of the same name would take as its own.
        self._names = map(str, itertools.count())
        self._decay_rate, errors = parts.decay_of(link.t1, link.t2)
        *seeds, middle_seed = seed.spawn(3)  # two nodes with one seed would always agree on their readouts
        self._ends = [
            parts.new_router(name, self._timeline, link.m, own, link.gate_fidelity, link.readout_fidelity)
            for name, own in zip(_ENDS, seeds, strict=True)
        ]
        self._slots = list(zip(*map(parts.memories_of, self._ends), strict=True))
        memories = list(itertools.chain(*self._slots))
        for memory in memories:
            memory.raw_fidelity, memory.decoherence_errors = link.raw[0], errors
        # The fibre is short of l by just enough that the last of m parallel attempts ends within 3 l/c.
        apart = TICKS - (link.m + 2) * TURN
        parts.new_station(_MIDDLE, self._ends, memories, link.p, apart / 2, middle_seed)
        parts.connect(self._ends[0], self._ends[1], apart)
        self._timeline.init()

    @property
    def now(self) -> int:
        """The timeline's time, in picoseconds."""
        return self._timeline.now()

    def pairs(self) -> dict[int, Floats]:
        """The weights of each stored pair as they are now, by slot."""
        stored = {}
        for slot, (near, far) in enumerate(self._slots):
            if near.entangled_memory["node_id"] is not None:
                far.bds_decohere()  # each end applies only its own decay
                stored[slot] = near.get_bds_state()
                near.decoherence_rate = far.decoherence_rate = self._decay_rate
        return stored

    def drop(self, slot: int) -> None:
        """Empty a slot at both ends."""
        for memory in self._slots[slot]:
            memory.reset()

    def generate(self, slot: int) -> None:
        """Start an attempt. The memories do not decay until `pairs` first reads them, so the pair is then `raw`."""
        name, protocols = next(self._names), []
        for node, other, memory in zip(self._ends, _ENDS[::-1], self._slots[slot], strict=True):
            memory.decoherence_rate = 0
            protocols.append(SingleHeraldedA(node, name, _MIDDLE, other, memory, raw_epr_errors=self._shares))
        self._start(protocols)

    def distil(self, kept: int, measured: int) -> None:
        """Start a purification."""
        name = next(self._names)
        sides = zip(self._ends, self._slots[kept], self._slots[measured], strict=True)
        try:
            self._start([parts.new_purification(self._link.twirl, node, name, *own) for node, *own in sides])
        except AssertionError as error:
            raise parts.refused_distillation(error) from None

    def _start(self, protocols: Sequence[Any]) -> None:
        """Introduce the two ends' protocols to each other, and start them."""
        for protocol, other in (protocols, protocols[::-1]):
            protocol.set_others(other.name, other.owner.name, [memory.name for memory in other.memories])
            protocol.owner.protocols.append(protocol)
        for protocol in protocols:
            protocol.start()

    def run(self, duration: float) -> None:
        """Run the timeline for this many l/c, in which every protocol that was started must end."""
        parts.run_for(self._timeline, round(duration * TICKS))
        if any(node.protocols for node in self._ends):
            raise CheckFailed(f"A protocol of SeQUeNCe's outlasted its step of {duration:g} l/c; use SeQUeNCe 1.3.1.")

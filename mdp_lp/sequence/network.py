"""The link, built from SeQUeNCe's parts. Every fidelity, outcome and time here is SeQUeNCe's own.

Building one sets SeQUeNCe's process-wide formalism to Bell-diagonal, and its generation to single-heralded.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sequence.components.optical_channel import ClassicalChannel, QuantumChannel
from sequence.constants import BELL_DIAGONAL_STATE_FORMALISM, SECOND, SINGLE_HERALDED, SPEED_OF_LIGHT
from sequence.entanglement_management.generation import EntanglementGenerationB
from sequence.entanglement_management.generation.single_heralded import SingleHeraldedA
from sequence.entanglement_management.purification import BBPSSW_BDS, DEJMPS_BDS
from sequence.kernel.event import Event
from sequence.kernel.process import Process
from sequence.kernel.timeline import Timeline
from sequence.topology.node import BSMNode, QuantumRouter

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput, CheckFailed
from mdp_lp.sequence.settings import SequenceLink

TICKS = 10**9
"""Picoseconds in l/c. Long, so that rounding a duration to whole picoseconds moves it by under 1e-9 l/c."""
_TURN = 12_500
"""Picoseconds between the photons of parallel attempts: SeQUeNCe's default, 80 MHz."""
LAST_TICK = 2**52 * _TURN
"""Past this time, SeQUeNCe's 80-bit arithmetic no longer turns a photon's turn into an exact picosecond."""
_LINEAR_OPTICS = 0.5
"""SeQUeNCe's default chance that a Bell measurement on two photons succeeds."""
_ENDS = ("a", "b")
"""In rising order: the later name writes a distillation's output, so it must be the second to read the inputs."""
_MIDDLE = "middle"


def _error_rates(link: SequenceLink) -> tuple[float, float, float]:
    """A qubit's X, Y and Z errors per second. Its <Z> then decays at 2 (x + y) = 1/T1, and <X> at 2 (y + z) = 1/T2."""
    per_second = SECOND / TICKS
    flip = per_second / (4 * link.t1)
    return flip, flip, max(per_second / (2 * link.t2) - flip, 0.0)


def _error_shares(link: SequenceLink) -> list[float]:
    """How a raw pair's infidelity is shared, in SeQUeNCe's order for errors: X, Y, Z."""
    _, z, x, y = link.raw
    total = x + y + z
    return [x / total, y / total, z / total] if total > 0 else [1 / 3] * 3


class _Manager:
    """A stand-in for a node's resource manager. It starts nothing, and clears up after a protocol has ended."""

    def init(self) -> None:
        """Called by the node when the timeline starts."""

    def update(self, protocol: Any, memory: Any, state: str) -> None:
        """Remove a protocol that has ended, and reset its memory if that holds no pair."""
        if protocol in protocol.owner.protocols:
            protocol.owner.protocols.remove(protocol)
        if state == "RAW":
            memory.reset()


class SequenceNetwork:
    """The link in SeQUeNCe: two routers and a Bell measurement half-way. Slot k is memory k at both ends."""

    def __init__(self, link: SequenceLink, seed: np.random.SeedSequence) -> None:
        self._link = link
        self._timeline = Timeline(formalism=BELL_DIAGONAL_STATE_FORMALISM)
        self._shares = _error_shares(link)
        # A success leaves one last message in flight, which a later protocol of the same name would take as its own.
        self._names = map(str, itertools.count())
        rates = _error_rates(link)
        self._decay_rate = sum(rates)
        *seeds, middle_seed = seed.spawn(3)  # two nodes with one seed would always agree on their readouts

        # p is the measurement's chance times the efficiency of each of two photons.
        measurement = max(link.p, _LINEAR_OPTICS)
        memory = {"fidelity": link.raw[0], "efficiency": math.sqrt(link.p / measurement), "frequency": 0}
        template = {"MemoryArray": memory | {"cutoff_flag": False}}
        self._ends = [
            QuantumRouter(name, self._timeline, link.m, own, template, link.gate_fidelity, link.readout_fidelity)
            for name, own in zip(_ENDS, seeds, strict=True)
        ]
        errors = [rate / self._decay_rate for rate in rates] if self._decay_rate else None
        arrays = [node.components[node.memo_arr_name] for node in self._ends]
        for node, array in zip(self._ends, arrays, strict=True):
            node.resource_manager = _Manager()
            array.update_memory_params("decoherence_errors", errors)
        self._slots = list(zip(*arrays, strict=True))
        self._connect(self._station(measurement, middle_seed))
        self._timeline.init()

    def _station(self, chance: float, seed: np.random.SeedSequence) -> Any:
        """The middle node. Its detectors lose no photon, and recover within a picosecond."""
        EntanglementGenerationB.set_global_type(SINGLE_HERALDED)
        detector = {"efficiency": 1, "count_rate": SECOND}
        measurement = {"success_rate": chance, "detectors": [detector, detector]}
        template = {"encoding_type": SINGLE_HERALDED, "SingleHeraldedBSM": measurement}
        return BSMNode(_MIDDLE, self._timeline, list(_ENDS), seed, template)

    def _connect(self, middle: Any) -> None:
        """Lay lossless fibre, short of l by just enough that the last of m parallel attempts ends within 3 l/c."""
        length = (TICKS - (self._link.m + 2) * _TURN) * SPEED_OF_LIGHT
        for node, other in (self._ends, self._ends[::-1]):
            photons = QuantumChannel(f"{node.name} photons", self._timeline, 0, length / 2, frequency=SECOND / _TURN)
            photons.set_ends(node, _MIDDLE)
            for sender, receiver, share in ((node, other, 1), (node, middle, 0.5), (middle, node, 0.5)):
                channel = ClassicalChannel(f"{sender.name} to {receiver.name}", self._timeline, share * length)
                channel.set_ends(sender, receiver.name)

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
        purification = BBPSSW_BDS if self._link.twirl else DEJMPS_BDS
        name = next(self._names)
        sides = zip(self._ends, self._slots[kept], self._slots[measured], strict=True)
        try:
            self._start([purification(node, name, keep, measure) for node, keep, measure in sides])
        except AssertionError as error:
            raise BadInput(
                f"SeQUeNCe refuses a distillation that the policy asks for ({str(error).rstrip('.')}). It needs pairs "
                "above 0.5 and an even chance of success; give a `policy` that drops pairs sooner."
            ) from None

    def _start(self, protocols: Sequence[Any]) -> None:
        """Introduce the two ends' protocols to each other, and start them."""
        for protocol, other in (protocols, protocols[::-1]):
            protocol.set_others(other.name, other.owner.name, [memory.name for memory in other.memories])
            protocol.owner.protocols.append(protocol)
        for protocol in protocols:
            protocol.start()

    def run(self, duration: float) -> None:
        """Run the timeline for this many l/c, in which every protocol that was started must end."""
        end = self.now + round(duration * TICKS)
        if end > LAST_TICK:
            raise BadInput(
                f"A run passed {LAST_TICK / TICKS / 2:.1e} l/c, and SeQUeNCe's clock is not exact for much longer; "
                "give a shorter `t_gen` or `t_distill`."
            )
        self._timeline.stop_time = math.inf
        self._timeline.schedule(Event(end, Process(self._timeline, "stop", [])))
        self._timeline.run()
        if any(node.protocols for node in self._ends):
            raise CheckFailed(f"A protocol of SeQUeNCe's outlasted its step of {duration:g} l/c; use SeQUeNCe 1.3.1.")

"""The parts of SeQUeNCe that a link and a chain are both built from.

Using them sets SeQUeNCe's process-wide formalism to Bell-diagonal, and its generation to single-heralded.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sequence.components.optical_channel import ClassicalChannel, QuantumChannel
from sequence.constants import BELL_DIAGONAL_STATE_FORMALISM, SECOND, SINGLE_HERALDED, SPEED_OF_LIGHT
from sequence.entanglement_management.generation import EntanglementGenerationB
from sequence.entanglement_management.purification import BBPSSW_BDS, DEJMPS_BDS
from sequence.kernel.event import Event
from sequence.kernel.process import Process
from sequence.kernel.timeline import Timeline
from sequence.topology.node import BSMNode, QuantumRouter

from mdp_lp.errors import BadInput

TICKS = 10**9
"""Picoseconds in l/c. Long, so that rounding a duration to whole picoseconds moves it by under 1e-9 l/c."""
TURN = 12_500
"""Picoseconds between the photons of parallel attempts: SeQUeNCe's default, 80 MHz."""
LAST_TICK = 2**52 * TURN
"""Past this time, SeQUeNCe's 80-bit arithmetic no longer turns a photon's turn into an exact picosecond."""
_LINEAR_OPTICS = 0.5
"""SeQUeNCe's default chance that a Bell measurement on two photons succeeds."""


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


def new_timeline() -> Any:
    """A timeline whose pairs are Bell-diagonal."""
    return Timeline(formalism=BELL_DIAGONAL_STATE_FORMALISM)


def new_router(
    name: str, timeline: Any, memories: int, seed: np.random.SeedSequence, gate: float, readout: float
) -> Any:
    """A node that starts nothing by itself. Its memories never expire, and may emit at any time."""
    template = {"MemoryArray": {"frequency": 0, "cutoff_flag": False}}
    router = QuantumRouter(name, timeline, memories, seed, template, gate, readout)
    router.resource_manager = _Manager()
    return router


def memories_of(router: Any) -> list[Any]:
    """A node's memories."""
    return list(router.components[router.memo_arr_name])


def decay_of(t1: float, t2: float) -> tuple[float, list[float] | None]:
    """A qubit's errors per second, and the shares of X, Y and Z among them; None if it does not decay.

    With those rates its <Z> decays at 2 (x + y) = 1/T1, and its <X> at 2 (y + z) = 1/T2.
    """
    per_second = SECOND / TICKS
    flip = per_second / (4 * t1)
    rates = flip, flip, max(per_second / (2 * t2) - flip, 0.0)
    total = sum(rates)
    return total, [rate / total for rate in rates] if total else None


def error_shares(raw: Sequence[float]) -> list[float]:
    """How a raw pair's infidelity is shared, in SeQUeNCe's order for errors: X, Y, Z."""
    _, z, x, y = raw
    total = x + y + z
    return [x / total, y / total, z / total] if total > 0 else [1 / 3] * 3


def new_station(
    name: str, ends: Sequence[Any], memories: Iterable[Any], p: float, arm: float, seed: np.random.SeedSequence
) -> Any:
    """A Bell measurement that light reaches from both nodes in `arm` picoseconds, and that heralds with chance p.

    That is the measurement's own chance times the efficiency of each of two `memories`, which this sets. Fibres and
    detectors lose no photon, and the detectors recover within a picosecond.
    """
    chance, timeline = max(p, _LINEAR_OPTICS), ends[0].timeline
    for memory in memories:
        memory.efficiency = math.sqrt(p / chance)
    EntanglementGenerationB.set_global_type(SINGLE_HERALDED)
    detector = {"efficiency": 1, "count_rate": SECOND}
    measurement = {"success_rate": chance, "detectors": [detector, detector]}
    template = {"encoding_type": SINGLE_HERALDED, "SingleHeraldedBSM": measurement}
    station = BSMNode(name, timeline, [node.name for node in ends], seed, template)
    for node in ends:
        photons = QuantumChannel(
            f"{node.name} photons to {name}", timeline, 0, arm * SPEED_OF_LIGHT, frequency=SECOND / TURN
        )
        photons.set_ends(node, name)
        connect(node, station, arm)
    return station


def connect(one: Any, other: Any, apart: float) -> None:
    """Lay a classical channel each way between two nodes, of the length that light crosses in so many picoseconds."""
    for sender, receiver in ((one, other), (other, one)):
        channel = ClassicalChannel(f"{sender.name} to {receiver.name}", sender.timeline, apart * SPEED_OF_LIGHT)
        channel.set_ends(sender, receiver.name)


def new_purification(twirl: bool, router: Any, name: str, kept: Any, measured: Any) -> Any:
    """One node's half of a distillation. The node with the later name writes the output, so it must start second."""
    return (BBPSSW_BDS if twirl else DEJMPS_BDS)(router, name, kept, measured)


def refused_distillation(error: AssertionError) -> BadInput:
    """The error for a purification that SeQUeNCe would not start."""
    return BadInput(
        f"SeQUeNCe refuses a distillation that the policy asks for ({str(error).rstrip('.')}). It needs pairs "
        "above 0.5 and an even chance of success; give a `policy` that drops pairs sooner."
    )


def schedule(timeline: Any, time: int, owner: Any, method: str) -> None:
    """Have the timeline call a method at this time, after any message that arrives then."""
    timeline.schedule(Event(time, Process(owner, method, [])))


def run_for(timeline: Any, ticks: int) -> None:
    """Run a timeline for so many picoseconds."""
    end = timeline.now() + ticks
    if end > LAST_TICK:
        raise BadInput(
            f"A run passed {LAST_TICK / TICKS / 2:.1e} l/c, and SeQUeNCe's clock is not exact for much longer; "
            "give a shorter `t_gen` or `t_distill`."
        )
    timeline.stop_time = math.inf
    schedule(timeline, end, timeline, "stop")
    timeline.run()

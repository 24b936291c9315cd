"""A link or a chain as SeQUeNCe is given it, and the settings that SeQUeNCe cannot express."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mdp_lp.errors import BadInput

SHORTEST_GENERATION = 3
"""The least time for generation, in l/c.

One node proposes a time to emit, the other accepts, and the photons go out and their herald comes back.
"""
SHORTEST_CLOCKED_GENERATION = 1
"""The same where the nodes share a clock, and so need not agree on a time."""
SHORTEST_DISTILLATION = 1
"""The least time for distillation, in l/c, in which the nodes exchange their readouts."""
MOST_MEMORIES = 10_000
"""Parallel attempts take turns on the fibre, and an eighth of l/c has room for this many turns."""
_ROUNDING = 1e-9
"""A time, such as T2 = 2 T1, may be off by this share once it is converted from its unit."""


@dataclass(frozen=True)
class SequenceLink:
    """The hardware and the target of a two-node link, as SeQUeNCe is given them. Times are in l/c.

    raw: a new pair's weights (I, Z, X, Y).
    twirl: BBPSSW, which twirls the inputs and the output of a distillation, in place of DEJMPS.
    t1, t2: each memory qubit's; math.inf for none.
    """

    m: int
    p: float
    ft: float
    raw: tuple[float, float, float, float]
    twirl: bool
    gate_fidelity: float
    readout_fidelity: float
    t1: float
    t2: float
    t_gen: float
    t_distill: float


class SequenceSegment(NamedTuple):
    """One segment of a chain. Its length is over the longest one's, and `raw` is a new pair's weights (I, Z, X, Y)."""

    m: int
    p: float
    raw: tuple[float, float, float, float]
    length: float


class SequenceNode(NamedTuple):
    """One node of a chain, with its memory qubits' T1 and T2 in l/c."""

    gate_fidelity: float
    readout_fidelity: float
    p_swap: float
    t1: float
    t2: float


@dataclass(frozen=True)
class SequenceChain:
    """The hardware of a chain whose nodes each act alone, at the end of every step of `t_gen` l/c."""

    segments: tuple[SequenceSegment, ...]
    nodes: tuple[SequenceNode, ...]
    twirl: bool
    t_gen: float


def require_expressible(hardware: SequenceLink | SequenceChain) -> None:
    """Raise BadInput, with a sentence for each setting that SeQUeNCe cannot run. It need not be installed."""
    if isinstance(hardware, SequenceLink):
        faults = _link_timing_faults(hardware) + _part_faults([hardware], [hardware], hardware.twirl)
    else:
        faults = _chain_timing_faults(hardware) + _part_faults(hardware.segments, hardware.nodes, hardware.twirl)
    if faults:
        raise BadInput(" ".join(faults))


def _link_timing_faults(link: SequenceLink) -> list[str]:
    faults = []
    if link.t_gen < SHORTEST_GENERATION:
        faults.append(
            f"`t_gen` is {link.t_gen:.12g} l/c, and SeQUeNCe's generation takes {SHORTEST_GENERATION} l/c, since its "
            f"nodes first agree when to emit; give `t_gen` {SHORTEST_GENERATION} or more."
        )
    if link.t_distill < SHORTEST_DISTILLATION:
        faults.append(
            f"`t_distill` is {link.t_distill:.12g} l/c, and SeQUeNCe's purification takes {SHORTEST_DISTILLATION} l/c "
            f"to exchange its readouts; give `t_distill` {SHORTEST_DISTILLATION} or more."
        )
    return faults


def _chain_timing_faults(chain: SequenceChain) -> list[str]:
    if chain.t_gen >= SHORTEST_CLOCKED_GENERATION * (1 - _ROUNDING):
        return []
    return [
        f"`t_gen` is {chain.t_gen:.12g} l/c, and in SeQUeNCe a photon and its herald take "
        f"{SHORTEST_CLOCKED_GENERATION} l/c on the longest segment; give `t_gen` {SHORTEST_CLOCKED_GENERATION} or more."
    ]


def _part_faults(
    segments: Sequence[SequenceLink | SequenceSegment], nodes: Sequence[SequenceLink | SequenceNode], twirl: bool
) -> list[str]:
    faults, m, f0 = [], max(each.m for each in segments), min(each.raw[0] for each in segments)
    if m > MOST_MEMORIES:
        faults.append(
            f"`m` is {m}, and SeQUeNCe's fibre cannot carry so many attempts in one step; "
            f"give `m` {MOST_MEMORIES} or less."
        )
    if f0 < 0.5:
        faults.append(f"`f0` is {f0:.12g}, and SeQUeNCe makes no pair below 0.5; give `f0` 0.5 or more.")
    if twirl and any(node.gate_fidelity == 0 for node in nodes):
        faults.append("`gate_fidelity` is 0, and SeQUeNCe's BBPSSW divides by it; give `gate_fidelity` above 0.")
    if any(node.t2 > 2 * node.t1 * (1 + _ROUNDING) for node in nodes):
        faults.append("`t2` is more than twice `t1`, which no memory in SeQUeNCe allows; give a shorter `t2`.")
    return faults

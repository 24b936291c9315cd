"""A link as SeQUeNCe is given it, and the settings that SeQUeNCe cannot express."""

from __future__ import annotations

from dataclasses import dataclass

from mdp_lp.errors import BadInput

SHORTEST_GENERATION = 3
"""The least time for generation, in l/c.

One node proposes a time to emit, the other accepts, and the photons go out and their herald comes back.
"""
SHORTEST_DISTILLATION = 1
"""The least time for distillation, in l/c, in which the nodes exchange their readouts."""
MOST_MEMORIES = 10_000
"""Parallel attempts take turns on the fibre, and an eighth of l/c has room for this many turns."""
_ROUNDING = 1e-9
"""T2 = 2 T1 may be off by this share once both are converted from their units."""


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


def require_expressible(link: SequenceLink) -> None:
    """Raise BadInput, with a sentence for each setting that SeQUeNCe cannot run. It need not be installed."""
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
    if link.m > MOST_MEMORIES:
        faults.append(
            f"`m` is {link.m}, and SeQUeNCe's fibre cannot carry so many attempts in one step; "
            f"give `m` {MOST_MEMORIES} or less."
        )
    if link.raw[0] < 0.5:
        faults.append(f"`f0` is {link.raw[0]:.12g}, and SeQUeNCe makes no pair below 0.5; give `f0` 0.5 or more.")
    if link.twirl and link.gate_fidelity == 0:
        faults.append("`gate_fidelity` is 0, and SeQUeNCe's BBPSSW divides by it; give `gate_fidelity` above 0.")
    if link.t2 > 2 * link.t1 * (1 + _ROUNDING):
        faults.append("`t2` is more than twice `t1`, which no memory in SeQUeNCe allows; give a shorter `t2`.")
    if faults:
        raise BadInput(" ".join(faults))

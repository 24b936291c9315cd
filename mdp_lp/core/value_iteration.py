"""Algorithm 1 of the paper, as a cross-check that makes no use of the LP."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdp_lp.api.policy import Policy
from mdp_lp.core.bellman import bellman_of
from mdp_lp.core.table import START, TIME, Prices
from mdp_lp.errors import OutOfTime
from mdp_lp.link.model import Mdp
from mdp_lp.watch import checkpoint

MOST_SWEEPS = 100_000


@dataclass(frozen=True)
class Iterated:
    """Where the iteration stopped. The MDP's optimum lies in [time, time + error_bound]."""

    time: float
    sweeps: int
    change: float
    converged: bool
    error_bound: float | None
    """None if the greedy policy does not deliver yet, or there was no time left to evaluate it."""
    policy: Policy | None


def iterate(mdp: Mdp, tol: float, max_sweeps: int = MOST_SWEEPS, prices: Prices = TIME) -> Iterated:
    """Sweep from T = 0 until no value changes by `tol`.

    Each sweep solves a state's own self-loop, so the number of sweeps does not grow as p falls. The stopping rule
    bounds no error. The bound comes from two facts: the iterates rise to the optimum from below, and the greedy
    policy, evaluated by a linear solve, is no better than the optimum.
    """
    bellman = bellman_of(mdp)
    values, sweeps, change = np.zeros(len(mdp.states)), 0, np.inf
    try:
        while sweeps < max_sweeps and change >= tol:
            swept = bellman.values(values, prices)
            values, sweeps, change = swept, sweeps + 1, float(np.max(np.abs(swept - values)))
            checkpoint(f"sweep {sweeps}: largest change {change:.1e}" if sweeps < 200 or sweeps % 100 == 0 else None)
        policy = Policy(mdp, bellman.greedy(values, prices)[1], np.ones(len(values)))
        chain = policy._chain
        if chain.deadlock() is None and chain.computable:
            achieved = float(chain.occupancy @ chain.table.cost(prices))
            rounding = 1e-15 * achieved * (10 + float(chain.arrivals.sum()))
            bound = max(achieved - float(values[START]), 0.0) + rounding
            return Iterated(float(values[START]), sweeps, change, change < tol, bound, policy)
    except OutOfTime:
        if not sweeps:
            raise
    return Iterated(float(values[START]), sweeps, change, False, None, None)

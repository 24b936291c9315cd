"""Value iteration: Algorithm 1 of the paper, and its long-run form. Both are cross-checks that do not use the LP.

Each sweep solves a state's own self-loop, so the number of sweeps does not grow as p falls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.process import MdpPolicy, Process
from mdp_lp.core.table import START, TIME, Prices
from mdp_lp.errors import OutOfTime
from mdp_lp.watch import checkpoint

MOST_SWEEPS = 100_000
_ROUNDING = 1e-15
"""The relative error of a linear solve, for each change of state."""
_DAMPING = 0.7
"""The fraction of the way to BT that a long-run sweep goes. Undamped, a periodic chain would oscillate for ever."""
_SWEEPS_PER_GAIN = 10
"""The number of sweeps between updates of the gain, large enough that its linear solve costs little."""


@dataclass(frozen=True)
class ValueIterationResult:
    """The result of value iteration: the optimal cost lies between `low` and `high`.

    A bound that is not known yet is infinite. `change` is the largest change of a value in the last sweep.
    """

    low: float
    high: float
    sweeps: int
    change: float
    converged: bool
    policy: MdpPolicy | None


def iterate(
    process: Process, tol: float, max_sweeps: int = MOST_SWEEPS, prices: Prices | None = None
) -> ValueIterationResult:
    """Run value iteration from T = 0 until no value changes by as much as `tol`.

    In the long run it stops when all values change by the same amount, to within `tol`.
    """
    method = _relative if process.criterion.long_run else _plain
    return method(process, tol, max_sweeps, prices or process.criterion.goal)


def _report(sweeps: int, change: float) -> None:
    """Check the time limit, and report progress: at every sweep at first, and later at every hundredth."""
    checkpoint(f"sweep {sweeps}: largest change {change:.1e}" if sweeps < 200 or sweeps % 100 == 0 else None)


def _plain(process: Process, tol: float, max_sweeps: int, prices: Prices) -> ValueIterationResult:
    """Run value iteration for the expected total cost.

    The stopping rule bounds no error. The iterates rise to the optimum, and their greedy policy lies above it.
    """
    bellman = process.sweep()
    values, sweeps, change = np.zeros(process.state_count), 0, np.inf
    try:
        while sweeps < max_sweeps and change >= tol:
            swept = bellman.values(values, prices)
            values, sweeps, change = swept, sweeps + 1, float(np.max(np.abs(swept - values)))
            _report(sweeps, change)
        policy = MdpPolicy(process, bellman.greedy(values, prices)[1], np.ones(len(values)))
        if policy.markov_chain.deadlock() is None and policy.markov_chain.computable:
            achieved = float(policy.markov_chain.occupancy @ policy.markov_chain.table.cost(prices))
            high = max(achieved, values[START]) + _ROUNDING * abs(achieved) * (10 + policy.markov_chain.jump_count)
            return ValueIterationResult(float(values[START]), float(high), sweeps, change, change < tol, policy)
    except OutOfTime:
        if not sweeps:
            raise
    return ValueIterationResult(float(values[START]), np.inf, sweeps, change, False, None)


def _relative(process: Process, tol: float, max_sweeps: int, prices: Prices) -> ValueIterationResult:
    """Run relative value iteration for the long-run average cost.

    Time is priced at the gain of the best greedy policy so far, which bounds the cost from above.

    If no action lowers any value by more than d, no policy does better by more than d for each change of state.
    """
    bellman, best = process.sweep(), None
    values: Floats = np.zeros(process.state_count)
    gain, low, sweeps, change = np.inf, -np.inf, 0, np.inf
    try:
        while sweeps < max_sweeps and change >= tol:
            time_price = 0.0 if best is None else gain
            net = {**prices, TIME: prices.get(TIME, 0.0) - time_price}
            if sweeps % _SWEEPS_PER_GAIN:
                step = bellman.values(values, net) - values
            else:
                swept, actions = bellman.greedy(values, net)
                step, policy = swept - values, MdpPolicy(process, actions, np.ones(len(values)))
                achieved = float(policy.markov_chain.occupancy @ policy.markov_chain.table.cost(prices))
                if achieved < gain and policy.markov_chain.computable and policy.markov_chain.total(TIME) > 0.5:
                    gain, best = achieved, policy
            slack = max(-float(step.min()), 0.0) + _ROUNDING * float(np.ptp(values))
            low = max(low, time_price - slack * process.pace) if slack else time_price
            values = values + _DAMPING * (step - step[START])
            sweeps, change = sweeps + 1, float(np.abs(step).max())
            _report(sweeps, change)
    except OutOfTime:
        if best is None:
            raise
    return ValueIterationResult(min(low, gain), gain, sweeps, change, bool(change < tol), best)

"""Short simulations of a fixed amount of work, by which policies are raced."""

from __future__ import annotations

import math
from typing import NamedTuple

from mdp_lp.errors import Deadlock
from mdp_lp.physics.objectives import objective_for
from mdp_lp.simulator.layout import COUNTS
from mdp_lp.simulator.policy import Simulator
from mdp_lp.simulator.sampling import DEFAULT_RUNS, started
from mdp_lp.watch import spend, within_work

_STARTING_WORK, _OVERRUN = 3e-3, 3.0
"""The counted work of starting a trial. One whose policy is slow to ask is cut off at so many times its work."""


class Trial(NamedTuple):
    """What a policy earned in a short simulation, in how much time, and from how many deliveries."""

    reward: float = 0.0
    elapsed: float = 0.0
    deliveries: float = 0.0

    @property
    def rate(self) -> float:
        """The reward in a unit of time."""
        return self.reward / self.elapsed if self.elapsed else 0.0

    def plus(self, other: Trial) -> Trial:
        """Both trials as one."""
        return Trial(self.reward + other.reward, self.elapsed + other.elapsed, self.deliveries + other.deliveries)


def trial(simulator: Simulator, seed: int, work: float) -> Trial:
    """Run a policy for this much counted work, to compare it with others. Its start and its end bias the rate a little.

    The runs for a first pair follow one another, and a long run never ends. One that deadlocks earns nothing.
    """
    simulated, long_run = started(simulator, seed), objective_for(simulator.problem).long_run
    spend(_STARTING_WORK)
    simulated.skip_lone_pairs()
    simulated.begin(1 if long_run else DEFAULT_RUNS, 1e300 if long_run else math.inf)
    try:
        with within_work(_OVERRUN * (work + _STARTING_WORK)) as meter:
            while simulated.advance() and meter.spent < work:
                pass
    except Deadlock:
        return Trial()
    run, totals = simulated.run, dict(zip(COUNTS, simulated.outcomes.sum(axis=0).tolist(), strict=True))
    elapsed = totals["elapsed"] + float(run.earlier + run.clock)
    return Trial(totals["reward"] + float(run.reward), elapsed, totals["delivered"] + float(run.delivered))

"""The distribution of the waiting time, from a policy's chain.

The mean and the standard deviation are linear solves. For the rest, probability is pushed through the chain step by
step, which is exact, as long as that takes few steps. Longer waits (small p) are smooth on the scale of a short step,
and come from `Transform`.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.core.chain import Chain
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.table import START, scale_rows
from mdp_lp.core.transform import TOLERANCE, Transform, Unresolved
from mdp_lp.errors import BadInput
from mdp_lp.problem.kinds import checked_number
from mdp_lp.watch import checkpoint

_TAIL = 1e-9
"""Stepping stops when so little probability is left."""
_MOST_STEPS, _MOST_WORK = 20_000, 3e8
"""Limits on stepping: the steps of a run, and the multiplications."""
_RARE = 1e-14
"""States that a run enters less often than this are left out."""


def check_level(level: float, margin: float) -> None:
    """Refuse the level of a quantile unless it is a probability, at least `margin` from 0 and 1."""
    if not margin <= level <= 1 - margin:
        raise BadInput(f"The quantile's level is {level!r}; give a probability from {margin:g} to {1 - margin:g}.")


class WaitingTime:
    """The waiting time of a policy, on its problem's clock.

    Its public members are `mean`, `std`, `exact`, `cdf` and `quantile`.
    """

    def __init__(self, chain: Chain, paper_clock: bool, exact_chain: bool) -> None:
        table, kept = chain.table, chain.visited & (chain.arrivals > _RARE)
        self._paper, self._exact_chain = paper_clock, exact_chain
        self._durations = np.unique(table.quantities["elapsed"][kept[table.owner]]).tolist()
        self._steps, self._ends = [], []
        for duration in self._durations:
            lasts = (table.quantities["elapsed"] == duration).astype(float)
            stay = sparse.diags_array(chain.per_state(lasts * table.stay)[kept])
            self._steps.append(sparse.csr_array(chain.gather(table.moves, lasts)[kept][:, kept] + stay))
            self._ends.append(chain.per_state(lasts * table.deliver)[kept])
        self._repeats = chain.repeats[kept]
        self._jumps = chain.jumps[kept][:, kept]

        time = table.quantities["paper" if paper_clock else "elapsed"]
        first = chain.visited_values(time)
        onward = table.moves @ first + table.stay * first[table.owner]
        second = chain.visited_values(table.quantities["elapsed"] * (time + 2 * onward))
        self.mean = float(first[START])
        self.std = math.sqrt(max(float(second[START]) - self.mean**2, 0.0))

        ratios = [Fraction(duration / self._durations[0]).limit_denominator(10**9) for duration in self._durations]
        ticks = math.lcm(*(ratio.denominator for ratio in ratios))
        self._tick = self._durations[0] / ticks
        self._mean_steps = chain.total("steps")
        # Waits bunch at multiples of the long step, if those are few and the short ones do not far outlast one.
        elapsed, longest = table.quantities["elapsed"], self._durations[-1]
        brief = chain.occupancy @ (elapsed * (elapsed < longest))
        bunched = 0 < brief < 20 * longest and chain.occupancy @ (elapsed == longest) < 1000
        self._ripple = longest if bunched else math.inf

    def __repr__(self) -> str:
        return f"<WaitingTime mean={self.mean:.6g} std={self.std:.6g}>"

    @property
    def exact(self) -> bool:
        """Whether `cdf` and `quantile` are exact. Otherwise they are estimates: smoothed, or on rounded levels."""
        return self._exact_chain and self._stepped is not None

    def cdf(self, time: float) -> float:
        """The chance of delivery by this time."""
        checked_number("deadline", time, 0, math.inf, "a time, 0 or more")
        if self._stepped is not None:
            times, chances = self._stepped
            return float(np.append(0.0, chances)[np.searchsorted(times, time * (1 + 1e-12), side="right")])
        midway = (math.floor(time / self._tick * (1 + 1e-12)) + 0.5) * self._tick
        return min(max(1 - self._reduced.survival(midway, self._ripple), 0.0), 1.0)

    def quantile(self, level: float) -> float:
        """The least time by which delivery has at least this chance."""
        check_level(level, 1e-4)
        if self._stepped is not None:
            times, chances = self._stepped
            return float(times[np.searchsorted(chances, level - 1e-12)])
        low, high = 0.0, self.mean + self.std * math.sqrt(level / (1 - level)) + self._tick  # Cantelli's inequality
        while high - low > max(1e-7 * high, self._tick / 8):
            middle = (low + high) / 2
            low, high = (middle, high) if 1 - self._reduced.survival(middle, self._ripple) < level else (low, middle)
        return math.ceil(high / self._tick - 0.5) * self._tick

    @cached_property
    def _stepped(self) -> tuple[Floats, Floats] | None:
        """Each time at which a run can end, and the chance that it has by then; None if there are too many."""
        if 15 * self._mean_steps > _MOST_STEPS:
            return None
        # Steps have at most two durations. Column k of `spread` holds the runs with `first + k` long ones so far.
        short, long = self._durations[0], self._durations[-1]
        moves = [step.T.toarray() if step.shape[0] < 60 else step.T.tocsr() for step in self._steps]
        spread, first, work = np.eye(len(self._repeats), 1), 0, 0
        times: list[Floats] = []
        chances: list[Floats] = []
        for taken in range(_MOST_STEPS):
            if spread.sum() < _TAIL:
                ended, which = np.unique(np.round(np.concatenate(times) / self._tick), return_inverse=True)
                return ended * self._tick, np.cumsum(sum_by(which, np.concatenate(chances)))
            work += spread.shape[1] * sum(step.nnz + 50 for step in self._steps)
            if work > _MOST_WORK:
                break
            checkpoint()
            now = taken * short + (first + np.arange(spread.shape[1])) * (long - short)
            after = np.zeros((len(spread), spread.shape[1] + 1))
            for kind, duration in enumerate(self._durations):
                times.append(now if self._paper else now + duration)
                chances.append(self._ends[kind] @ spread)
                after[:, kind : kind + spread.shape[1]] += moves[kind] @ spread
            alive = np.flatnonzero(after.sum(axis=0) > 1e-15)
            spread, first = (after[:, alive[0] : alive[-1] + 1], first + alive[0]) if len(alive) else (after[:, :0], 0)
        return None

    @cached_property
    def _reduced(self) -> Transform:
        """The projected transform, at an order at which raising it changes nothing that matters."""
        system = JumpSystem(self._jumps, direct=self._jumps.shape[0] < 5000)
        steps = [scale_rows(step, self._repeats) for step in self._steps]
        paid = [
            step.sum(axis=1) + (0 if self._paper else ends * self._repeats)
            for step, ends in zip(steps, self._ends, strict=True)
        ]
        probes, earlier = [self.mean * share for share in (0.1, 0.3, 1, 3)], None
        for order in (12, 24, 48, 96, 192):
            transform = Transform(system, self._durations, steps, paid, order)
            values = np.array([transform.survival(time, self._ripple) for time in probes])
            if transform.complete or (earlier is not None and np.abs(values - earlier).max() < TOLERANCE / 10):
                return transform
            earlier = values
        raise Unresolved

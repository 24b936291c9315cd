"""The distribution of the waiting time, from a policy's chain.

The mean and the standard deviation are linear solves. For the rest, probability is pushed through the chain step by
step, which is exact, as long as that takes few steps. Longer waits (small p) are smooth on the scale of a step, and
come from inverting the Laplace transform of the chain, projected on a Krylov space.
"""

from __future__ import annotations

import heapq
import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.effort import checkpoint
from mdp_lp.errors import CheckFailed
from mdp_lp.mdp.table import START, scale_rows
from mdp_lp.policies.chain import Chain
from mdp_lp.policies.linear import JumpSystem
from mdp_lp.problem import checked_number

_TAIL = 1e-9
"""Stepping stops when so little probability is left."""
_MOST_MOMENTS = 20_000
"""The most distinct times that stepping visits."""
_RARE = 1e-14
"""States that a run enters less often than this are left out."""

# Euler summation of the Bromwich integral (Abate and Whitt, 1995); its discretisation error is about exp(-_SHIFT).
_SHIFT, _TERMS, _AVERAGED = 18.4, 40, 12


class WaitingTime:
    """The waiting time of a policy, on its problem's clock.

    Its public members are `mean`, `std`, `exact`, `cdf` and `quantile`.
    """

    def __init__(self, chain: Chain, paper_clock: bool) -> None:
        table, kept = chain.table, chain.visited & (chain.arrivals > _RARE)
        self._paper = paper_clock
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
        self._tick, self._lengths = self._durations[0] / ticks, [int(ratio * ticks) for ratio in ratios]

    def __repr__(self) -> str:
        return f"<WaitingTime mean={self.mean:.6g} std={self.std:.6g}>"

    @property
    def exact(self) -> bool:
        """Whether `cdf` and `quantile` are exact. Otherwise they are smooth estimates, which blur one step."""
        return self._stepped is not None

    def cdf(self, time: float) -> float:
        """The chance of delivery by this time."""
        checked_number("deadline", time, 0, math.inf, "a time, 0 or more")
        if self._stepped is not None:
            times, chances = self._stepped
            return float(np.append(0.0, chances)[np.searchsorted(times, time * (1 + 1e-12), side="right")])
        midway = (math.floor(time / self._tick * (1 + 1e-12)) + 0.5) * self._tick
        return min(max(1 - self._reduced.survival(midway), 0.0), 1.0)

    def quantile(self, level: float) -> float:
        """The least time by which delivery has at least this chance."""
        checked_number("level", level, 1e-6, 1 - 1e-6, "a probability from 1e-6 to 1 - 1e-6")
        if self._stepped is not None:
            times, chances = self._stepped
            return float(times[np.searchsorted(chances, level - 1e-12)])
        low, high = 0.0, self.mean + self.std * math.sqrt(level / (1 - level)) + self._tick  # Cantelli's inequality
        while high - low > max(1e-9 * high, self._tick / 8):
            middle = (low + high) / 2
            low, high = (middle, high) if 1 - self._reduced.survival(middle) < level else (low, middle)
        return math.ceil(high / self._tick - 0.5) * self._tick

    @cached_property
    def _stepped(self) -> tuple[Floats, Floats] | None:
        """Each time at which a run can end, and the chance that it has by then; None if there are too many."""
        horizon = self.mean + 20 * self.std
        if min(horizon / self._tick, math.prod(horizon / duration for duration in self._durations)) > 4 * _MOST_MOMENTS:
            return None
        if horizon / self._durations[-1] > _MOST_MOMENTS:
            return None
        count = len(self._repeats)
        # One product gives, for every duration, the states reached and the chance of delivery.
        blocks = [sparse.vstack([step.T, ends[None, :]]) for step, ends in zip(self._steps, self._ends, strict=True)]
        forward = sparse.vstack(blocks).toarray() if count < 150 else sparse.vstack(blocks, format="csr")
        pending, queue, left = {0: np.eye(1, count)[0]}, [0], 1.0
        ended: dict[int, float] = {}
        for moment in range(_MOST_MOMENTS):
            if left < _TAIL or not queue:
                ticks = sorted(ended)
                return np.array(ticks, dtype=float) * self._tick, np.cumsum([ended[tick] for tick in ticks])
            if moment % 100 == 0:
                checkpoint()
            now = heapq.heappop(queue)
            for length, after in zip(self._lengths, (forward @ pending.pop(now)).reshape(-1, count + 1), strict=True):
                end = now if self._paper else now + length
                ended[end], left = ended.get(end, 0.0) + after[-1], left - after[-1]
                if now + length in pending:
                    pending[now + length] += after[:-1]
                elif after[:-1].sum() > 1e-16:
                    pending[now + length] = after[:-1]
                    heapq.heappush(queue, now + length)
        return None

    @cached_property
    def _reduced(self) -> _Transform:
        """The projected transform, at an order at which raising it changes nothing that matters."""
        system = JumpSystem(self._jumps, direct=self._jumps.shape[0] < 5000)
        steps = [scale_rows(step, self._repeats) for step in self._steps]
        paid = [
            step.sum(axis=1) + (0 if self._paper else ends * self._repeats)
            for step, ends in zip(steps, self._ends, strict=True)
        ]
        probes, earlier = [self.mean * share for share in (0.1, 0.3, 1, 3)], None
        for order in (12, 24, 48, 96, 192):
            transform = _Transform(system, self._durations, steps, paid, order)
            values = np.array([transform.survival(time) for time in probes])
            if transform.complete or (earlier is not None and np.abs(values - earlier).max() < 1e-5):
                return transform
            earlier = values
        raise CheckFailed("The waiting-time distribution did not converge; estimate it with `simulate`.")


class _Transform:
    """With z_d = 1 - exp(-s d) and A = I - P, the transform u(s) of P(wait > t) from each state solves

        (I + sum_d z_d A^-1 P_d) u = sum_d (z_d / s) A^-1 paid_d

    where P_d holds the steps of duration d, and paid_d is the chance of such a step that the clock counts.
    """

    def __init__(
        self, system: JumpSystem, durations: list[float], steps: list[sparse.csr_array], paid: list[Floats], order: int
    ) -> None:
        self._durations = np.array(durations)
        sources = np.array([system.solve(chance) for chance in paid])
        basis, images = np.zeros((0, sources.shape[1])), []
        vector = self._durations @ sources
        self.complete = False
        while len(basis) < order and not self.complete:
            checkpoint()
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            images.append([system.solve(step @ basis[-1]) for step in steps])
            vector = self._durations @ np.array(images[-1])
            size = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            self.complete = bool(np.linalg.norm(vector) <= 1e-13 * size)
        self._steps = np.einsum("in,jdn->dij", basis, np.array(images), optimize=True)
        self._sources, self._start = sources @ basis.T, basis[:, START]

    def survival(self, time: float) -> float:
        """P(wait > time)."""
        term = np.arange(_TERMS + _AVERAGED + 1)
        s = (_SHIFT + 2j * np.pi * term) / (2 * time)
        z = -np.expm1(-s[:, None] * self._durations)
        matrices = np.eye(len(self._start)) + np.einsum("sd,dij->sij", z, self._steps)
        values = np.linalg.solve(matrices, (z / s[:, None] @ self._sources)[:, :, None])[:, :, 0] @ self._start
        sums = np.cumsum(values.real * (-1.0) ** term) - values.real[0] / 2
        weights = [math.comb(_AVERAGED, k) / 2**_AVERAGED for k in range(_AVERAGED + 1)]
        return float(math.exp(_SHIFT / 2) / time * (sums[_TERMS:] @ weights))

"""The method of batch means: a few long runs are cut into consecutive batches, whose spread gives a rate's error."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.simulator.layout import COUNTS
from mdp_lp.watch import checkpoint

if TYPE_CHECKING:
    from mdp_lp.simulator.runs import Runs

_WARM_UP = 0.1
"""The share of a long run that is not counted, since it starts from empty memories."""
_STRETCHES = 8
"""Neighbouring batches may be alike. So each run is also cut into just so many parts, and the wider error is given."""
_AGREES = 3.0
"""The two halves of the runs agree if they are within so many standard errors."""


def ratio_and_error(outcomes: Floats, above: str, below: str) -> tuple[float, float | None]:
    """The ratio of two totals, and its standard error by the delta method; None if there is only one row.

    `outcomes` is [run, column of `COUNTS`], or for long runs [run, batch, column].
    """
    top, bottom = (outcomes[..., COUNTS.index(name)] for name in (above, below))
    ratio = float(top.sum() / bottom.sum())
    residuals = [top - ratio * bottom]
    if outcomes.ndim == 3 and outcomes.shape[1] > _STRETCHES:
        starts = np.arange(_STRETCHES) * outcomes.shape[1] // _STRETCHES
        residuals.append(np.add.reduceat(residuals[0], starts, axis=1))
    if top.size < 2:
        return ratio, None
    return ratio, max(float(each.std(ddof=1) * math.sqrt(each.size) / bottom.sum()) for each in residuals)


class LongRuns:
    """A few independent long runs of one policy, which are lengthened in turn and so stay equally long.

    `advance` takes the runs on a little, and returns whether they have further to go.
    """

    def __init__(self, simulated: Runs, count: int, advance: Callable[[Runs], bool]) -> None:
        self._simulated, self._advance = simulated, advance
        self._paused = [simulated.paused()] * count
        self._outcomes = np.zeros((count, 0, len(COUNTS)))

    @property
    def counted(self) -> Floats:
        """The batches after the warm-up, as [run, batch, column of `COUNTS`]."""
        return self._outcomes[:, _warm_up(self._outcomes.shape[1]) :]

    @property
    def batches(self) -> int:
        """How many batches are counted, in all the runs together."""
        return int(self.counted[..., 0].size)

    @property
    def events(self) -> int:
        """How many events have been simulated."""
        return sum(int(each.state[0].events) for each in self._paused)

    def lengthen_to(self, batches: int) -> None:
        """Go on until at least so many batches are counted. If a limit stops that, the runs stay as they were."""
        simulated, each = self._simulated, math.ceil(batches / len(self._paused))
        length = int(each / (1 - _WARM_UP))
        while length - _warm_up(length) < each:
            length += 1
        paused, added = [], []
        for run in self._paused:
            simulated.resume(run, length - self._outcomes.shape[1])
            while self._advance(simulated):
                checkpoint(f"simulated {self.batches:,} batches")
            paused.append(simulated.paused())
            added.append(simulated.outcomes)
        self._paused, self._outcomes = paused, np.concatenate([self._outcomes, added], axis=1)

    def drift(self) -> float:
        """Half the difference between the rates of the runs' first and second halves; 0 if those agree."""
        if self.counted.shape[1] < _STRETCHES // 2:
            return 0.0
        halves = (ratio_and_error(half, "reward", "elapsed") for half in np.array_split(self.counted, 2, axis=1))
        (early, early_error), (late, late_error) = halves
        allowed = _AGREES * math.hypot(early_error or 0.0, late_error or 0.0) + 1e-9 * late
        return abs(early - late) / 2 if abs(early - late) > allowed else 0.0


def _warm_up(batches: int) -> int:
    return math.ceil(_WARM_UP * batches)

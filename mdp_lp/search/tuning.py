"""Two ways to choose among rules by short, noisy simulations: a race among a few, and a search over real settings."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.simulator.trials import Trial

Entrant = TypeVar("Entrant")
Result = TypeVar("Result")
Steps = Generator[None, None, Result]
"""A computation that pauses after each simulation, so that a search can give other workers their turns."""

_COUPLES = 5
"""Each generation tries so many random changes, and the opposite of each."""
_NARROWING, _NARROWEST = 0.92, 0.4


def finished(steps: Steps[Result]) -> Result:
    """Run a computation to its end."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def race(
    entrants: Sequence[Entrant], run: Callable[[Entrant, float], Trial], work: float
) -> Steps[list[tuple[Entrant, Trial]]]:
    """Successive halving: after each heat the slower half drop out, and the rest share as much work again.

    `run` tries one entrant for some work. Returns them all with their totals, the winner first.
    """
    totals, left, out = [Trial()] * len(entrants), list(range(len(entrants))), list[int]()
    heats = max(math.ceil(math.log2(len(entrants))), 1)
    for _ in range(heats):
        for index in left:
            totals[index] = totals[index].plus(run(entrants[index], work / heats / len(left)))
            yield
        left.sort(key=lambda index: -totals[index].rate)
        left, out = left[: (len(left) + 1) // 2], left[(len(left) + 1) // 2 :] + out
    return [(entrants[index], totals[index]) for index in left + out]


class Setting(NamedTuple):
    """A real setting to be tuned: where it starts, by how much it is first varied, and its limits."""

    start: float
    spread: float
    low: float
    high: float


class EvolutionStrategy:
    """A tuner that tries random settings about a centre, and moves that to a weighted mean of the better half.

    The mean of many noisy trials is far steadier than the best of them, so the centre is the result.
    """

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.centre, self._spread, self._low, self._high = np.array(settings, dtype=float).T
        self._rng, self._width = np.random.default_rng(0), 1.0

    @property
    def size(self) -> int:
        """The trials in a generation."""
        return 2 * _COUPLES

    def generation(self, score: Callable[[Floats], float]) -> Iterator[None]:
        """Run one generation, with a pause after each trial. A higher score is better."""
        changes = self._rng.standard_normal((_COUPLES, len(self.centre))) * self._spread * self._width
        points, scores = np.clip(self.centre + np.vstack([changes, -changes]), self._low, self._high), []
        for point in points:
            scores.append(score(point))
            yield
        better = np.argsort(np.negative(scores), kind="stable")[:_COUPLES]
        weights = np.log((_COUPLES + 1) / np.arange(1, _COUPLES + 1)) * (np.array(scores)[better] > min(scores))
        if weights.any():
            self.centre = weights @ points[better] / weights.sum()
            self._width = max(self._width * _NARROWING, _NARROWEST)

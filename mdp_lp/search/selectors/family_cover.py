"""Chooses families of aged sets, and how long each is, so that their levels flatter a sample of pairs the least."""

from __future__ import annotations

import heapq
import math

import numpy as np

from mdp_lp.arrays import Floats, Ints, sum_by
from mdp_lp.physics import flips
from mdp_lp.physics.aged_sets import Family
from mdp_lp.problem.problem import Problem
from mdp_lp.search.constants import CLOSED, OVERDUE_COST, SLIGHT
from mdp_lp.search.selectors.pairs_in_use import PairsInUse
from mdp_lp.watch import checkpoint, spend

_TRIAL_WORK, _SAMPLE_WORK = 1.5e-4, 5e-8
"""The counted work of trying one family, and more for each pair of the sample."""


class FamilyCover:
    """A choice of families and horizons. Each *shows* a part of the cost of a pair's flips, and hides the rest.

    `ages` divide a family into ranges, and its horizon is one of them. Each level lengthens the others' stays a little.
    That is its `price`, which what it shows must repay. With `steps`, all stays are that long.
    """

    def __init__(self, problem: Problem, sample: PairsInUse, ages: Floats, price: float, steps: int | None) -> None:
        self._sample, self._ages, self._price, self._steps = sample, ages, price + CLOSED * SLIGHT, steps
        self._raw, self._needed = Family.raw(problem), [*Family.raw(problem), *Family.perfect(problem)]
        self._step = flips.flips_of_a_step(problem, sample.section).T.copy()
        self._flips = np.stack([sample.born.T, sample.flips.T], axis=1).copy()
        self._step_cost = (sample.cost * self._step.T).sum(axis=1)
        self._chosen = {key: (0.0, np.zeros(len(sample.rate))) for key in self._needed}
        """Each family's horizon, and what it shows of each pair."""

    def choose(self, tried: list[Family], most: int) -> dict[Family, float]:
        """The horizons of up to `most` families. The one that gains most is added for as long as any gains."""
        for key in self._raw:  # a new raw pair is at its own first level, however well another family would serve it
            self._chosen[key] = self._best(key, self._shown())[1:]
        shown, queue = self._shown(), sorted((-math.inf, key) for key in set(tried).difference(self._raw))
        while queue:
            key = heapq.heappop(queue)[1]
            if len(self._chosen) < most or key in self._needed:
                gain, horizon, own = self._best(key, shown)
                if queue and 0 < gain < -queue[0][0]:  # gains mostly fall, so the others need no second look
                    heapq.heappush(queue, (-gain, key))
                elif gain > 0:
                    self._chosen[key], shown = (horizon, own), np.maximum(shown, own)
        for key in [each for each in self._chosen if each not in self._raw]:  # later ones may have made it needless
            del self._chosen[key]
            gain, horizon, own = self._best(key, self._shown())
            if gain > 0 or key in self._needed:
                self._chosen[key] = horizon, own
        return {key: horizon for key, (horizon, _) in self._chosen.items()}

    def densities(self) -> dict[Family, Floats]:
        """For each chosen family and range, what a step of rounding costs its pairs, for each step of the range."""
        serves = np.argmax([own for _, own in self._chosen.values()], axis=0)
        return {
            key: self._density(self._ages_in(key), np.flatnonzero(serves == at)) for at, key in enumerate(self._chosen)
        }

    def _shown(self) -> Floats:
        """The most that any chosen family shows of each pair."""
        return np.max([0 * self._step_cost, *(own for _, own in self._chosen.values())], axis=0)

    def _best(self, key: Family, others: Floats) -> tuple[float, float, Floats]:
        """A family's gain over the others, less its price; the horizon at which that is most; and what it shows."""
        checkpoint()
        spend(_TRIAL_WORK + _SAMPLE_WORK * len(others))
        sample, ages = self._sample, self._ages_in(key)
        age, rounded = ages[1], np.minimum(ages, sample.stay / 2).sum(axis=0)  # by half a stay on average, each time
        within = sample.cost @ key.flips + self._step_cost * age - sample.rate * rounded
        within, overdue = within * (age >= 0), OVERDUE_COST * self._step_cost
        wins = np.flatnonzero(within > others)
        lead = (within - others)[wins] - overdue[wins] * np.maximum(age[wins] - self._ages[:, None], 0)
        each_step = 1 / self._steps if self._steps else np.sqrt(self._density(ages, wins) / self._price)
        levels = np.append(0, np.cumsum(np.diff(self._ages) * each_step)) + (key not in self._needed)
        gains = np.maximum(lead, 0).sum(axis=1) - self._price * levels
        horizon = float(self._ages[gains.argmax()])
        return float(gains.max()), horizon, np.maximum(within - overdue * np.maximum(age - horizon, 0), 0)

    def _ages_in(self, key: Family) -> Floats:
        """The ages at which a family holds each pair when it is made and when it is used; -1 if it does not."""
        ages = flips.steps_between(key.flips, self._flips, self._step)
        return np.where((ages[0] >= 0) & (self._sample.section == key.section), np.maximum(ages, 0), -1.0)

    def _density(self, ages: Floats, served: Ints) -> Floats:
        """A pair is rounded when it is made and when it is used, unless it is its family's first pair.

        A range shares its cost with its neighbours, since a sample is small and the next model will differ.
        """
        own_ages, count = ages[:, served], len(self._ages) - 1
        at = np.clip(np.searchsorted(self._ages, own_ages, "right"), 1, count) - 1
        own = sum_by(at.ravel(), (self._sample.rate[served] * (own_ages > SLIGHT)).ravel(), count)
        return (2 * own + np.append(own[0], own[:-1]) + np.append(own[1:], own[-1])) / 4 / np.diff(self._ages)

"""Skips, in a few draws, all the times that a link's pair arrives, waits alone and is dropped.

When p times the coherence time is small, nearly every pair does. Those spells are independent and alike, so their
number is geometric and their length negative binomial. The spell that ends otherwise is drawn given that it does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Floats, Ints

_WORTHWHILE = 0.8
"""The least chance that a pair stays alone for which skipping saves events."""
_MOST_TOGETHER = 40
"""Where most pairs come alone, more than so many at once is far rarer than rounding error."""
_HUGE = 1e16
"""A Poisson count with a larger mean is that mean, to eight digits."""


@dataclass(frozen=True)
class IdleSkipping:
    """A sampler of the spells in which a link's raw pairs wait alone and are dropped.

    Empty memories make `attempts` in a step. A lone raw pair stays `life` steps, with `beside` attempts in each.
    """

    p: float
    attempts: int
    beside: int
    life: int

    @classmethod
    def if_worthwhile(cls, p: float, attempts: int, beside: int, life: int) -> IdleSkipping | None:
        """None unless most pairs stay alone."""
        found = cls(p, attempts, beside, life)
        return found if beside and 1 - sum(found.endings()) > _WORTHWHILE else None

    def _any_success(self, attempts: float) -> float:
        return -math.expm1(attempts * math.log1p(-self.p))

    def _together(self, attempts: int) -> Floats:
        """The chance that so many attempts bring 1, 2, ... pairs, given that they bring any."""
        counts = range(1, min(attempts, _MOST_TOGETHER) + 1)
        chances = [math.comb(attempts, k) * self.p**k * (1 - self.p) ** (attempts - k) for k in counts]
        return np.array(chances) / self._any_success(attempts)

    def endings(self) -> tuple[float, float]:
        """The chances that a spell brings several pairs at once, and that it brings one and then a partner."""
        alone, *others = self._together(self.attempts).tolist()
        return sum(others) if alone > 0.5 else 1 - alone, alone * self._any_success(self.beside * self.life)

    def skip(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw so many passages from empty memories until two pairs are stored.

        A row has the steps, the attempts, the age in steps of the first pair (0 if none came alone), the new pairs,
        and the attempts that were made beside the first.
        """
        several, partnered = self.endings()
        spells = rng.geometric(several + partnered, count)
        failures = rng.gamma(spells, 1 / self._any_success(self.attempts) - 1)  # a negative binomial, in two stages
        empty = spells + np.where(failures < _HUGE, rng.poisson(np.minimum(failures, _HUGE)), failures)
        at_once = rng.random(count) * (several + partnered) < several
        luck = rng.random(count) * self._any_success(self.beside * self.life)
        age = np.minimum(np.log1p(-luck) // (self.beside * math.log1p(-self.p)) + 1, self.life) * ~at_once
        new = 1 + _drawn(rng, self._together(self.beside), count)
        if at_once.any():
            new[at_once] = 2 + _drawn(rng, self._together(self.attempts)[1:], int(at_once.sum()))
        alone = (spells - 1.0) * self.life + age
        attempts = empty * self.attempts + alone * self.beside
        return np.column_stack([empty + alone, attempts, age, new, age * self.beside])


def _drawn(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """So many indices, drawn in proportion to these weights."""
    return rng.choice(len(weights), count, p=weights / weights.sum())

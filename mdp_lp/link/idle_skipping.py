"""Skips, in a few draws, all the times that a pair arrives, waits alone and is dropped.

When p times the coherence time is small, nearly every pair does. Those spells are independent and alike, so their
number is geometric and their length negative binomial. The spell that ends otherwise is drawn given that it does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.link.decision import Action
from mdp_lp.link.policy_lookup import PolicyLookup
from mdp_lp.network.batch import first_success, successes
from mdp_lp.network.outcomes import any_success
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import Problem, target

_WORTHWHILE = 0.8
"""The least chance of a lonely spell for which skipping saves events."""
_MOST_LOOKS = 5000
"""Changes of reading that a lone pair is followed through."""
_MOST_TOGETHER = 40
"""Where most pairs come alone, more than so many at once is far rarer than rounding error."""


@dataclass(frozen=True)
class IdleSkipping:
    """Empty memories make `attempts` in a step. A lone raw pair stays `life` steps, with `beside` attempts in each."""

    p: float
    attempts: int
    beside: int
    life: int

    @classmethod
    def of(cls, problem: Problem, lookup: PolicyLookup, cutoff: float | None) -> IdleSkipping | None:
        """None unless the policy treats a lone pair so, and most pairs stay alone."""
        (chance, start), kind = lookup.choices(())[0], pair_model(problem)
        if chance < 1 or not start.generate or problem.p == 1 or problem.m == 1 or problem.f0 >= target(problem):
            return None
        expiry = math.inf if cutoff is None else max(math.ceil(cutoff * (1 - 1e-12) / problem.t_gen), 1)
        life, waiting = 0.0, None
        for _ in range(_MOST_LOOKS):
            pair = kind.age(kind.raw[None, :], life * problem.t_gen)
            choices = lookup.choices(tuple(lookup.read(pair, kind.raw[None, :]).tolist()))
            waiting = waiting or choices
            if life >= expiry or choices == [(1.0, Action(generate=start.generate, drop=[0]))]:
                found = cls(problem.p, start.generate, waiting[0][1].generate, int(life))
                return found if life and found.beside and 1 - sum(found.endings()) > _WORTHWHILE else None
            if choices != waiting or len(choices) > 1 or choices[0][1].used:
                return None
            life = min(life + float(lookup.steady(pair, np.ones(1, dtype=bool))[0]), expiry)
            if math.isinf(life):
                return None
        return None

    def _together(self) -> Floats:
        """The chance that the first arrival is of 1, 2, ... pairs."""
        counts = range(1, min(self.attempts, _MOST_TOGETHER) + 1)
        chances = [math.comb(self.attempts, k) * self.p**k * (1 - self.p) ** (self.attempts - k) for k in counts]
        return np.array(chances) / any_success(self.p, self.attempts)

    def endings(self) -> tuple[float, float]:
        """The chances that a spell brings several pairs at once, and that it brings one and then a partner."""
        alone = float(self._together()[0])
        several = float(self._together()[1:].sum()) if alone > 0.5 else 1 - alone
        return several, alone * float(any_success(self.p, self.beside * self.life))

    def skip(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, Ints, Ints]:
        """From empty memories until two pairs are stored, for so many runs.

        Returns the steps, the attempts, the age in steps of the first pair to come (0 if none did), and the new pairs.
        """
        several, partnered = self.endings()
        spells = rng.geometric(several + partnered, count)
        empty = spells + rng.negative_binomial(spells, any_success(self.p, self.attempts)).astype(float)
        at_once = rng.random(count) * (several + partnered) < several
        age = first_success(rng, float(any_success(self.p, self.beside)), np.full(count, self.life)) * ~at_once
        new = successes(rng, self.p, np.full(count, self.beside), np.ones(count, dtype=bool))
        if at_once.any():
            chances = self._together()[1:]
            new[at_once] = 2 + rng.choice(len(chances), np.count_nonzero(at_once), p=chances / chances.sum())
        alone = (spells - 1.0) * self.life + age
        return empty + alone, empty * self.attempts + alone * self.beside, age, new

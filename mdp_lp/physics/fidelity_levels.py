"""The discretisation for Werner pairs: a set of fidelities, and the rule for one that falls between two."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.ceiling import pumping_limit
from mdp_lp.physics.discretisation import SAME, Blocks, Discretisation, Placement, certain_placement
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.problem import Problem, decays, target


@dataclass(frozen=True)
class FidelityLevels(Discretisation):
    """A set of levels for Werner pairs, each of which is a fidelity.

    Level 0 is f0 and the others follow in rising order. There are none if a raw pair meets the target.
    """

    fidelities: tuple[float, ...]
    rounding: Rounding
    blocks: Blocks | None = None
    is_ordered = True

    @classmethod
    def of(
        cls, problem: Problem, fidelities: Iterable[float], rounding: Rounding, blocks: Blocks | None = None
    ) -> FidelityLevels:
        """Levels at f0 and at these fidelities, in any order and with repeats.

        Rounding up needs a level above every stored pair, so it gets one at the target, which is not yet delivered.
        """
        extra = [min(target(problem), 1.0)] if rounding.direction > 0 or rounding.splits else []
        others = distinct(np.array([*fidelities, *extra]))
        return cls((problem.f0, *others[np.abs(others - problem.f0) > SAME].tolist()), rounding, blocks)

    @cached_property
    def pairs(self) -> Floats:
        return np.array(self.fidelities)[:, None]

    @cached_property
    def _rising(self) -> Ints:
        """The levels in rising order of fidelity."""
        return np.argsort(self.array)

    def bracket(self, fidelity: Floats) -> tuple[Ints, Ints]:
        """The levels just below and just above each fidelity; the same level twice if it is on one or past the ends."""
        rising = self.array[self._rising]
        below = np.searchsorted(rising, fidelity + SAME, side="right") - 1
        below = np.maximum(below, 0)
        above = np.minimum(below + (fidelity > rising[below] + SAME), len(self) - 1)
        return self._rising[below], self._rising[above]

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        fidelity = pairs[:, 0]
        below, above = self.bracket(fidelity)
        if not self.rounding.splits:
            return certain_placement(above if self.rounding.direction > 0 else below)
        low, high = self.array[below], self.array[above]
        width = np.where(high > low, high - low, np.inf)
        down = (high - fidelity) / width
        return [(below, down), (above, np.where(high > low, (fidelity - low) / width, 1.0))]

    def aged(self, problem: Problem, duration: float) -> Placement:
        if self.blocks and self.relaxes_in_blocks:
            block = self.blocks.steps * problem.t_gen
            duration = block * math.floor(duration / block + 1e-9)
        return super().aged(problem, duration)

    def read(self, pairs: Floats, sections: Ints) -> Ints:
        """The level that a policy takes each true pair for.

        A policy whose time is an upper bound rounds down, which the bound needs; others take the nearest level.
        """
        fidelity = pairs[:, 0]
        below, above = self.bracket(fidelity)
        if self.rounding.direction < 0:
            return below
        return np.where(fidelity - self.array[below] <= self.array[above] - fidelity, below, above)


def distinct(fidelities: Floats) -> Floats:
    """The fidelities in rising order, with those that differ by rounding error alone kept once."""
    rising = np.sort(fidelities)
    return rising[np.diff(rising, prepend=-np.inf) > SAME]


def exact_levels(problem: Problem, most: int) -> FidelityLevels | None:
    """Every fidelity below the target that distillation can make; None if there are more than `most`."""
    if problem.f0 >= target(problem):
        return FidelityLevels((), Rounding.EXACT)
    if problem.m == 1 and not decays(problem):
        return FidelityLevels((problem.f0,), Rounding.EXACT)
    if decays(problem) or not pair_model(problem).ordered or target(problem) >= pumping_limit(problem, problem.f0):
        return None
    known = np.array([problem.f0])
    while len(known) <= most:
        # With two memories, one pair of every couple is raw.
        partners = known if problem.m > 2 else known[:1]
        outputs = distil(problem, known[:, None], partners[None, :])[1].ravel()
        outputs = outputs[outputs < problem.ft]
        below, above = FidelityLevels(tuple(known), Rounding.EXACT).bracket(outputs)
        new = distinct(outputs[(below != above) | (outputs > known[-1] + SAME)])
        if not len(new):
            return FidelityLevels.of(problem, known, Rounding.EXACT)
        known = np.sort(np.concatenate([known, new]))
    return None

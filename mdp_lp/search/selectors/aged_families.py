"""The selector for a bound on Bell-diagonal pairs that decay. Any choice that it makes gives a true bound."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.lp.optimum import Optimum
from mdp_lp.networks import network_for
from mdp_lp.physics.aged_sets import AgedSets, Family
from mdp_lp.physics.discretisation import MOST_SETS_BESIDE_RAW, Blocks
from mdp_lp.physics.objectives import margin
from mdp_lp.physics.recipes import Recipe, cheap_recipes, with_parts
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.search.constants import (
    AGE_RANGES,
    FADING,
    LEVEL_PRICE,
    LEVELS_PER_SAMPLED_PAIR,
    NEVER_REACHED,
    SAMPLED_PAIRS,
    SAMPLES_KEPT,
    SET_GROWTH,
    SPARE_HORIZON,
    TRIED_FAMILIES,
)
from mdp_lp.search.flows import model_of
from mdp_lp.search.model_series import largest
from mdp_lp.search.selectors.family_cover import FamilyCover
from mdp_lp.search.selectors.pairs_in_use import PairsInUse, pairs_in_use, spread
from mdp_lp.search.selectors.selector import AgedSelector

Stays = dict[Family, list[int]]
"""For each family, the steps for which each of its levels holds a pair."""


class AgedFamilies(AgedSelector):
    """The selector for a bound under decay. It chooses all its families afresh, to fit the pairs that were used."""

    growth, level_growth = SET_GROWTH

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._may_grade = network_for(problem).has_uneven_blocks
        if self._may_grade and problem.m <= 2:
            self.most = MOST_SETS_BESIDE_RAW
        self._samples: list[PairsInUse] = []
        self._rng = np.random.default_rng(0)
        self._ages = self.usual_wait * np.append(0, np.geomspace(*AGE_RANGES))
        """Where each range of ages begins."""
        self._densities: dict[Family, Floats] = {}
        """What rounding costs in each range of each family. Without these, all stays are equal, as a chain needs."""
        self._horizons = dict.fromkeys([*Family.raw(problem), *Family.perfect(problem)], 0.0)
        for recipe in with_parts([*Recipe.raw(problem), *cheap_recipes(problem).recipes[:1]]):
            weights = np.array(recipe.weights)
            if recipe.span < problem.nodes - 1 or not recipe.parts or margin(problem, weights) < 0:
                self._horizons[Family.of(problem, recipe.section, weights)] = 2 * self.usual_wait
        self._without_decay = [] if decays(problem) else list(self._horizons.values())
        """Horizons that stand in for the true ones, so that blocks still shorten under a `max_age` alone."""

    def levels(self, candidates: Sequence[Family]) -> AgedSets:
        blocks, stays = self._graded() if self._densities else self._even()
        return AgedSets(self.problem, stays, blocks, self.usual_wait)

    def _even(self) -> tuple[Blocks, Stays]:
        """Stays of one length, the shortest with which the levels reach every horizon."""
        oldest, spare = self.problem.max_age, max(self.count - len(self._horizons), 2)
        horizons = {key: min(horizon, oldest or horizon) for key, horizon in self._horizons.items()}
        shared = [min(each, oldest or each) for each in self._without_decay or horizons.values()]
        blocks = Blocks(steps := max(math.ceil(sum(shared) / spare), 1))
        if oldest is not None and oldest < NEVER_REACHED * max(shared):
            steps = math.ceil(oldest / max(round(oldest / steps), 1)) or 1
            blocks = Blocks.within(oldest, steps, Rounding.UP)
        return blocks, {key: [steps] * (1 + round(horizon / steps)) for key, horizon in horizons.items()}

    def _graded(self) -> tuple[Blocks, Stays]:
        """Stays that are short where rounding costs most. They are powers of two, so that a block is whole stays."""
        density = np.maximum(np.array(list(self._densities.values())), 1e-100)
        horizons = np.array([self._horizons[key] for key in self._densities])
        horizons *= np.where(horizons > self.usual_wait, SPARE_HORIZON, 1)
        spans = np.diff(np.minimum(self._ages, horizons[:, None]))
        longest = math.log2(max(self.usual_wait, 2 * spans.sum() / max(self.count - len(spans), 2), 1))
        relative = np.log2(density.max() / density) / 2  # the best stay goes as the density to the power -1/2

        def lengths(finer: int) -> Floats:
            return 2 ** np.round(np.clip(longest + relative - finer / 16, 0, longest))

        finer = largest(0, 2**11, lambda each: (spans / lengths(each)).sum() + len(spans) / 2 <= self.count)
        own = zip(self._densities, lengths(finer).astype(np.int64).tolist(), horizons.tolist(), strict=True)
        stays = {key: _stays(each, self._ages[1:].tolist(), horizon) for key, each, horizon in own}
        return Blocks(max(map(max, stays.values()))), stays

    def wanted(self, optimum: Optimum) -> list[Family]:
        """It keeps its families itself. Earlier samples still count, or a flaw that was mended would come back."""
        problem, levels = self.problem, model_of(optimum).levels
        assert isinstance(levels, AgedSets) and levels.blocks
        latest = pairs_in_use(optimum, levels, max(SAMPLED_PAIRS, self.count // LEVELS_PER_SAMPLED_PAIR), self._rng)
        self._samples = [*(each.weighted(FADING) for each in self._samples[-SAMPLES_KEPT:]), latest]
        sample = PairsInUse(*map(np.concatenate, zip(*self._samples, strict=True)))
        lost = latest.rate @ (latest.stay - 0.5) * sum(FADING**age for age in range(len(self._samples)))
        steps = None if self._may_grade else levels.blocks.steps
        unused = max(self.count / len(levels), 1)  # once stays are single steps, only more families can take the rest
        cover = FamilyCover(problem, sample, self._ages, LEVEL_PRICE * float(lost) / len(levels) / unused**2, steps)
        self._horizons = cover.choose([*self._horizons, *self._new_families(sample)], self.room_for_families(0))
        self._densities = {} if steps else cover.densities()
        return []

    def _new_families(self, sample: PairsInUse) -> list[Family]:
        """Those that begin with one of the sampled pairs, with the best of two, or with the best of a section's."""
        one = spread(sample.cost.sum(axis=1), min(self.count, TRIED_FAMILIES))
        sections, other = sample.section[one], self._rng.permutation(one)
        alike = sections == sample.section[other]
        starts = [
            *zip(sections, sample.born[one], strict=True),
            *zip(sections[alike], np.minimum(sample.born[one], sample.born[other])[alike], strict=True),
            *((section, sample.born[sample.section == section].min(axis=0)) for section in np.unique(sample.section)),
        ]
        return [Family(int(section), tuple(start.tolist())) for section, start in starts]


def _stays(lengths: list[int], ends: list[float], horizon: float) -> list[int]:
    """The stays of a family's levels up to its horizon, from their lengths in the ranges that have these ends."""
    stays, age = list[int](), 0
    while not stays or age < horizon:
        at = min(bisect.bisect_right(ends, age), len(ends) - 1)
        stay = lengths[at]
        for begins, length in zip(ends[at:], lengths[at + 1 :], strict=False):
            while age + stay > begins + length and stay > length:  # it would reach far into a finer range
                stay //= 2
        stays.append(stay)
        age += stay
    return stays

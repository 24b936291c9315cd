"""The scale on which a pair's exposure is measured, on a chain that does not distil. docs/proofs.md has the argument.

A pair's <XX> has shrunk by e to a power that a swap adds up over its parts. That exponent, in units of one step at a
reference rate, is its exposure. A section's pace is the exposure that a pair gains there in a step of waiting.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import best_swapped_raw
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem

_DEEPEST = 20.0
"""No exposure is followed until correlations fall by more than e to this power, when fidelities all look alike."""
_WIDEST_PACE = 8.0
"""The reference rate is the slowest section's, but no less than the fastest one's over this."""


class ExposureScale:
    """The unit of exposure for one problem, and how pairs gain it. Arrays follow the route's `sections`."""

    def __init__(self, problem: Problem, aligned: bool) -> None:
        self._aligned = aligned
        self._problem, self._route, self._memory = problem, route_of(problem), memory_of(problem)
        sections = np.array(self._route.sections)
        by_time = self._memory.rates(sections)[0] * problem.t_gen
        usual = by_time + self._memory.least_harm(sections)[:, 0]
        stored = usual[:-1] if len(usual) > 1 else usual
        self.ages = bool(stored.any())
        """Whether any pair that waits gains exposure."""
        self.unit = float(max(stored.min(), stored.max() / _WIDEST_PACE)) if self.ages else math.inf
        """The exponent of one unit of exposure."""
        in_swaps = np.outer(by_time, self._route.t_swap / problem.t_gen)
        self.has_whole_steps = not self.ages or bool(
            np.ptp(usual) < 1e-12 * self.unit and _are_whole(in_swaps / self.unit)
        )
        """Whether every step adds a whole number of units."""
        if self.ages and self._memory.feels_attempts:
            made = self._route.step_chance / self._route.p
            each = self._memory.at_nodes.dephasing_by_attempt
            parts = np.concatenate([by_time, in_swaps.ravel(), each[:-1] * made, each[1:] * made])
            least = parts[parts > 0].min()
            self.has_whole_steps = _are_whole(parts / least) and stored.max() <= _WIDEST_PACE * least
            self.unit = float(least) if self.has_whole_steps else self.unit
        self.paces: Floats = usual / self.unit if self.ages else np.ones(len(usual))
        """What a pair gains in a step in which it suffers one attempt."""
        most = by_time + self._memory.harm_alone(sections)[:, 0] + in_swaps.max(axis=1)
        self.most_in_a_step = float(most.max() / self.unit) if self.ages else 1.0
        self.has_one_pace = bool(np.ptp(self.paces) < 1e-12 and not (in_swaps.any() or self._memory.feels_attempts))

    @functools.cached_property
    def has_one_ratio(self) -> bool:
        """Whether <ZZ> follows from the exposure, because T2 / T1 is the same for every node and kind of decay."""
        nodes = self._memory.at_nodes
        transverse, longitudinal = np.concatenate(nodes[::2]), np.concatenate(nodes[1::2])
        return not self.ages or bool(np.ptp(longitudinal[transverse > 0] / transverse[transverse > 0]) < 1e-9)

    @functools.cached_property
    def ratios(self) -> Floats:
        """The least exponent of <ZZ> for each unit of that of <XX>, over a section or any part of it."""
        route, memory, nodes = self._route, self._memory, self._memory.at_nodes
        harms = nodes.dephasing_by_attempt > 0
        of_attempts = (nodes.relaxation_by_attempt[harms] / nodes.dephasing_by_attempt[harms]).min(initial=1e300)
        least = dict.fromkeys(route.sections, math.inf)
        for left, right in sorted(itertools.combinations(range(route.segments + 1), 2), key=np.ptp):
            section = route.section(left, right)
            (transverse, longitudinal), harm = (
                memory.rates(section),
                memory.harm_alone(section)[0] / self._problem.t_gen,
            )
            own = [(longitudinal + of_attempts * each) / (transverse + each) for each in (0, harm) if transverse + each]
            parts = [least[route.section(*ends)] for ends in ((left + 1, right), (left, right - 1)) if right - left > 1]
            least[section] = min([least[section], *own, *parts])
        return np.nan_to_num(list(least.values()), posinf=0.0)

    def new_pair(self, left: int, right: int) -> Floats:
        """The pair between two nodes that has no exposure. If swaps align it, its errors are in the memories' order."""
        if not self._aligned or right - left == 1:
            return bell.swapped_raw(self._problem, left, right)
        best = best_swapped_raw(self._problem, left, right)
        return best[[0, 3, 1, 2]] if -1 in self._memory.biases else best

    def exposed(self, pairs: Floats, exposure: Any, ratio: Any) -> Floats:
        """The pairs after this much more exposure."""
        exponent = np.asarray(exposure) * (self.unit if self.ages else 0.0)
        return bell.harmed(pairs, exponent, exponent * ratio)

    @property
    def deepest(self) -> int:
        """The most exposure that any grid follows."""
        return math.ceil(min(_DEEPEST / self.unit, 1e18))

    @functools.cached_property
    def useful(self) -> float | None:
        """The most exposure with which a pair between the ends meets the target or gives key.

        It is infinite if there is no such limit, and None if even new pairs fall short, or are not ordered by exposure.
        """
        problem, whole = self._problem, self.new_pair(0, self._route.whole)
        is_ordered = self.has_one_ratio or objective_for(problem).gains_from_longer_t1(whole)
        if min(values(problem.f0)) <= 0.5 or margin(problem, whole) < 0 or not is_ordered:
            return None

        def is_useful(exposure: int) -> bool:
            return bool(margin(problem, self.exposed(whole, exposure, self.ratios[-1])) >= 0)

        low, high = 0, self.deepest
        if is_useful(high):
            return math.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if is_useful(middle) else (low, middle)
        return low


def _are_whole(numbers: Floats) -> bool:
    return bool((np.abs(numbers - np.round(numbers)) < 1e-12 * np.maximum(numbers, 1)).all())


@functools.lru_cache(maxsize=64)
def exposure_scale(problem: Problem, aligned: bool) -> ExposureScale:
    """A problem's scale of exposure, for plain swaps or for those that align their pairs."""
    return ExposureScale(problem, aligned)

"""The discretisation for chains that do not distil, in which a pair is its section and its exposure.

A pair's exposure is the time that it and its parts have been stored. A swap adds exposures, and less is never worse. So
these pairs are ordered under every protocol, and rounding proves bounds. docs/proofs.md has the argument.

Where nodes decay at different rates, each time is weighted by its section's pace: its rate over a reference rate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import MOST_LEVELS, NOWHERE, Blocks, Discretisation, Placement, certain_placement
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import ends_of, route_of
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays

_DEEPEST = 20.0
"""No exposure is followed until correlations fall by more than e to this power, when fidelities all look alike."""
_AGEING_ERROR = 1e-11
"""More than the rounding error in the fidelity of a pair that has been aged many times."""
_WIDEST_PACE = 8.0
"""The reference rate is the slowest section's, but no less than the fastest one's over this."""


def _ratios(problem: Problem) -> Floats:
    """T2 / T1 at each node that decays."""
    nodes = memory_of(problem).at_nodes
    return (nodes.relaxation / np.maximum(nodes.dephasing, 1e-300))[nodes.dephasing > 0]


def has_one_ratio(problem: Problem) -> bool:
    """Whether T2 / T1 is the same at every node that decays."""
    return not decays(problem) or bool(np.ptp(_ratios(problem)) < 1e-9)


def with_one_ratio(problem: Problem) -> Problem:
    """The problem with each node's T1 raised until T2 / T1 is the same at all, so that one exposure will do.

    It is left as it is if that might make a pair between the ends earn less.
    """
    if has_one_ratio(problem):
        return problem
    if not objective_for(problem).gains_from_longer_t1(bell.swapped_raw(problem, 0, problem.nodes - 1)):
        return problem
    least, rates = _ratios(problem).min(), memory_of(problem).at_nodes.dephasing.tolist()
    t1, t2 = ([1 / (share * rate) if share * rate else None for rate in rates] for share in (least, 1.0))
    return replace(problem, t1=t1, t2=t2)


@lru_cache(maxsize=64)
def _reference_rate(problem: Problem) -> float:
    """The rate at which <XX> falls with exposure."""
    route = route_of(problem)
    rates = memory_of(problem).rates(np.array(route.sections[:-1] or route.sections))[0]
    return float(max(rates.min(), rates.max() / _WIDEST_PACE))


def _exposed(problem: Problem, pairs: Floats, time: Any) -> Floats:
    """The pairs after this much more exposure, in l/c."""
    if not decays(problem):
        return pairs + np.zeros((*np.shape(time), 1))
    exponent = _reference_rate(problem) * np.asarray(time)
    return pairs - bell.loss(pairs, -np.expm1(-exponent), -np.expm1(-exponent * _ratios(problem)[0]))


@lru_cache(maxsize=64)
def useful_exposure(problem: Problem) -> float | None:
    """The most steps of exposure with which a pair between the ends meets the target or gives key.

    It is infinite if there is no such limit, and None if even new pairs fall short, or are not ordered by exposure.
    """
    whole = bell.swapped_raw(problem, 0, problem.nodes - 1)
    if min(values(problem.f0)) <= 0.5 or margin(problem, whole) < 0 or not has_one_ratio(problem):
        return None
    if not decays(problem):
        return math.inf
    low, high = 0, deepest_exposure(problem)
    if margin(problem, _exposed(problem, whole, high * problem.t_gen)) >= 0:
        return math.inf
    while high - low > 1:
        middle = (low + high) // 2
        useful = margin(problem, _exposed(problem, whole, middle * problem.t_gen)) >= 0
        low, high = (middle, high) if useful else (low, middle)
    return low


def deepest_exposure(problem: Problem) -> int:
    """The most steps of exposure that any grid follows."""
    return math.ceil(min(_DEEPEST / _reference_rate(problem) / problem.t_gen, 1e18)) if decays(problem) else 0


def most_exposures(problem: Problem) -> int:
    """The largest `count` of a grid."""
    return max(MOST_LEVELS // len(route_of(problem).sections) - 2, 0)


def _paces(problem: Problem) -> Floats:
    """The exposure that a pair over each section gains in a unit of time."""
    route = route_of(problem)
    rates = memory_of(problem).rates(np.array(route.sections))[0]
    return rates / _reference_rate(problem) if decays(problem) else np.ones(len(rates))


@dataclass(frozen=True)
class ExposureGrid(Discretisation):
    """A set of levels: for each section, the pairs with the exposure of 0 to `count` blocks, and a stale one.

    A stale pair is of no use. Rounding "down" takes a pair for the next level that is no better, and "up" for the next
    that is no worse. With blocks of one step, one pace, and a level for every useful exposure, the grid is "exact".
    """

    problem: Problem
    count: int
    rounding: Rounding
    blocks: Blocks
    is_ordered = True
    distils = False

    @cached_property
    def exposure(self) -> Ints:
        """Each level's place among those of its section; `count` + 1 for a stale pair."""
        return np.tile(np.arange(self.count + 2), len(route_of(self.problem).sections))

    @cached_property
    def sections(self) -> Ints:
        return np.repeat(route_of(self.problem).sections, self.count + 2)

    @cached_property
    def _first(self) -> Ints:
        """The first level of each section, by the section's number."""
        first = np.zeros(self.sections.max() + 1, dtype=np.int64)
        first[self.sections[:: self.count + 2]] = np.arange(0, len(self.sections), self.count + 2)
        return first

    @cached_property
    def _pace(self) -> Floats:
        return np.repeat(_paces(self.problem), self.count + 2)

    @cached_property
    def _spacing(self) -> Floats:
        """The exposure between two levels of each level's section, in blocks at the reference rate."""
        return np.where(self.spans == self.problem.nodes - 1, 1.0, np.maximum(self._pace, 1.0))

    @property
    def has_one_pace(self) -> bool:
        """Whether pairs decay alike over every section."""
        return bool(np.ptp(self._pace) < 1e-12)

    @cached_property
    def stale(self) -> Bools:
        """Whether each level is the stale one of its section."""
        return self.exposure > self.count

    @cached_property
    def times(self) -> Floats:
        """Each level's exposure, as the l/c for which a pair over its section takes to gain it."""
        pace = np.where(self._pace > 0, self._pace, 1.0)
        return self.exposure * self._spacing / pace * (self.blocks.steps * self.problem.t_gen)

    @cached_property
    def _new_pairs(self) -> Floats:
        """The pair with no exposure over each level's section."""
        made = [bell.swapped_raw(self.problem, *ends_of(section)) for section in route_of(self.problem).sections]
        return np.repeat(made, self.count + 2, axis=0)

    def _pairs_at(self, first: Ints, blocks: Floats) -> Floats:
        return _exposed(self.problem, self._new_pairs[first], blocks * (self.blocks.steps * self.problem.t_gen))

    @cached_property
    def pairs(self) -> Floats:
        aged = self._pairs_at(np.arange(len(self.sections)), self.exposure * self._spacing)
        return np.where(self.stale[:, None], bell.MIXED, aged)

    @cached_property
    def finished(self) -> Bools:
        return self.stale | (self.spans == self.problem.nodes - 1)

    @cached_property
    def names(self) -> list[str]:
        columns = zip(self.array.tolist(), self.times.tolist(), self.stale.tolist(), strict=True)
        return ["stale" if stale else fidelity_text(f) + f" @{time:.6g}" * (time > 0) for f, time, stale in columns]

    def origins(self) -> list[str]:
        made = ["generated" if span == 1 else f"{span} raw pairs swapped" for span in self.spans.tolist()]
        stored = [f", stored for {time:.6g} l/c in all" if time else "" for time in self.times.tolist()]
        return np.where(self.stale, "any pair, stored too long", np.char.add(made, stored)).tolist()

    def _level(self, sections: Ints, blocks: Floats) -> Ints:
        """The level of the pairs over these sections with these exposures, in blocks at the reference rate.

        Past the grid a pair is stale. But if it may still be of use, rounding up keeps it at the last level.
        """
        first, useful = self._first[sections], (useful_exposure(self.problem) or 0) + (not self.has_one_pace)
        places = blocks / self._spacing[first]
        places = np.floor(places + 1e-9) if self.rounding.direction > 0 else np.ceil(places - 1e-9)
        wanted = places * self._spacing[first] * self.blocks.steps <= useful + 1e-9
        keeps = (self.count + 1) * self._spacing[first] * self.blocks.steps <= useful + 1e-9
        if self.rounding.direction > 0:
            return first + np.where(keeps, np.minimum(places, self.count), self._or_stale(places, wanted))
        return first + self._or_stale(places, wanted)

    def _or_stale(self, places: Floats, wanted: Bools) -> Ints:
        return np.where(wanted & (places <= self.count), places, self.count + 1).astype(np.int64)

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        return certain_placement(self.read(pairs, sections))

    def read(self, pairs: Floats, sections: Ints) -> Ints:
        """The best level of its section whose fidelity each pair reaches."""
        falling = self.array[self._first[sections, None] + np.arange(self.count + 1)]
        return self._first[sections] + np.count_nonzero(falling > pairs[:, :1] + 1e-13, axis=1)

    def edges(self, rising: Floats) -> Floats:
        """Even on an exact grid, the stale level holds all that is below the last one."""
        return np.maximum(super().edges(rising), rising - _AGEING_ERROR)

    def _joined(self, problem: Problem, runs: Ints) -> tuple[Floats, Placement]:
        sections, blocks = (
            self.section_of(runs),
            ((self.exposure * self._spacing)[runs] * (runs != NOWHERE)).sum(axis=1),
        )
        stale = (self.stale[runs] & (runs != NOWHERE)).any(axis=1)
        made = np.where(stale[:, None], bell.MIXED, self._pairs_at(self._first[sections], blocks))
        level = np.where(stale, self._first[sections] + self.count + 1, self._level(sections, blocks))
        return made, certain_placement(level.astype(np.int64))

    def aged(self, problem: Problem, duration: float) -> Placement:
        blocks = duration / (self.blocks.steps * problem.t_gen) if decays(problem) else 0
        level = self._level(self.sections, self.exposure * self._spacing + blocks * self._pace)
        return certain_placement(np.where(self.stale, np.arange(len(self)), level).astype(np.int64))

    def lattice_steps(self, problem: Problem) -> int:
        return self.blocks.steps * bool((self._pace[~self.finished] >= 1).all())


def exposure_grid(problem: Problem, count: int, rounding: Rounding) -> ExposureGrid | None:
    """The grid with about so many blocks of exposure, or of age; None if swaps alone cannot meet the goal.

    It is exact if that many suffice, and otherwise rounds "up" or "down".
    """
    useful, max_age, segments = useful_exposure(problem), problem.max_age, problem.nodes - 1
    if useful is None:
        return None
    paces = _paces(problem)
    longest = math.inf if max_age is None else math.ceil(max_age * segments * paces.max() - 1e-9)
    reach = min(useful, longest) if decays(problem) else 0
    few = reach <= min(count, most_exposures(problem)) and (decays(problem) or (max_age or 0) <= count)
    if few and np.ptp(paces) < 1e-12:
        return ExposureGrid(problem, int(reach), Rounding.EXACT, Blocks(1, _counted(max_age, int(reach), problem)))
    count, depth = max(min(count, most_exposures(problem)), 0), int(min(reach, deepest_exposure(problem)))
    if not objective_for(problem).has_target:  # every block costs key, so the grid goes no deeper than pairs wait
        waits = segments * max(segments - 1, 1) / 2 / min(2 * min(values(problem.p_swap)), 1) ** max(segments - 2, 0)
        slowest = route_of(problem).step_chance.min() / paces.max()
        depth = min(depth, math.ceil((2 + math.log(count + 1)) * waits / slowest))
    extent = depth if decays(problem) else max_age or 1
    # The last level lies as near as whole steps allow to the limit if rounding down, and a block before it if up.
    if rounding.direction > 0:
        steps = -(-(extent + 1) // (count + 1))
    else:
        steps = extent // max(extent // max(-(-extent // max(count, 1)), 1), 1)
    steps = max(min(steps, max_age or steps), 1)
    levels = min(depth // steps, most_exposures(problem))
    # A swap may move a pair to a section whose levels lie further apart, where it takes longer to go stale.
    stale_after = math.ceil((levels + 1) * steps * paces[:-1].max(initial=1) - 1e-9) - 1
    counted = _counted(max_age, stale_after, problem) if paces[:-1].min(initial=1) >= 1 else max_age
    return ExposureGrid(
        problem, levels, rounding, Blocks(steps) if counted is None else Blocks.within(counted, steps, rounding)
    )


def _counted(max_age: int | None, stale_after: int, problem: Problem) -> int | None:
    """`max_age`; or None if every pair is stale, and so dropped, before it is that old."""
    never_reached = decays(problem) and not problem.swaps_only and (max_age or 0) > stale_after
    return None if never_reached else max_age

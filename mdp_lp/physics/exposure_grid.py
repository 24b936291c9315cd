"""The discretisation for chains that do not distil, in which a pair is its section and its exposure.

A pair's exposure is the time that it and its parts have been stored. A swap adds exposures, and less is never worse. So
these pairs are ordered under every protocol, and rounding proves bounds. docs/proofs.md has the argument.

Where nodes decay at different rates, or suffer from attempts, exposure.py weighs each time by what it does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import MOST_LEVELS, NOWHERE, Blocks, Discretisation, Placement, certain_placement
from mdp_lp.physics.exposure import ExposureScale, exposure_scale
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import ends_of, route_of
from mdp_lp.physics.swaps import aligning, aligning_gains, errors_are_rare
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays

_AGEING_ERROR = 1e-11
"""More than the rounding error in the fidelity of a pair that has been aged many times."""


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
    aligned: bool = False
    """Whether its swaps align their pairs. If memories are biased, it counts their errors as aligned too."""
    is_ordered = True
    distils = False

    @cached_property
    def scale(self) -> ExposureScale:
        """The unit of exposure, and how pairs gain it."""
        return exposure_scale(self.problem, self.aligned)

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
        return np.repeat(self.scale.paces, self.count + 2)

    @cached_property
    def _ratio(self) -> Floats:
        return np.repeat(self.scale.ratios, self.count + 2)

    @cached_property
    def _spacing(self) -> Floats:
        """The exposure between two levels of each level's section, in blocks at the reference rate."""
        return np.where(
            (self.spans == self.problem.nodes - 1) | self.rounding.is_exact, 1.0, np.maximum(self._pace, 1.0)
        )

    @property
    def has_one_pace(self) -> bool:
        """Whether pairs decay alike over every section, and in every step."""
        return self.scale.has_one_pace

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
        made = [self.scale.new_pair(*ends_of(section)) for section in route_of(self.problem).sections]
        return np.repeat(made, self.count + 2, axis=0)

    def _pairs_at(self, first: Ints, blocks: Floats) -> Floats:
        return self.scale.exposed(self._new_pairs[first], blocks * self.blocks.steps, self._ratio[first])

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
        first, useless = self._first[sections], (self.scale.useful or 0) + 1 - 1e-9
        places = blocks / self._spacing[first]
        places = np.floor(places + 1e-9) if self.rounding.direction > 0 else np.ceil(places - 1e-9)
        wanted = places * self._spacing[first] * self.blocks.steps < useless
        keeps = (self.count + 1) * self._spacing[first] * self.blocks.steps < useless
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

    def with_rotations(self, problem: Problem, runs: Ints) -> tuple[Ints, Ints]:
        """Each run is swapped in one way. Only a raw pair is not yet aligned."""
        if not (self.aligned and len(runs)):
            return np.arange(len(runs)), np.zeros_like(runs)
        is_raw = (runs != NOWHERE) & (self.spans[runs] == 1)
        return np.arange(len(runs)), aligning(np.where(is_raw[..., None], self._new_pairs[runs], bell.MIXED))

    def _joined(self, problem: Problem, runs: Ints, duration: Floats, circuits: Ints) -> tuple[Floats, Placement]:
        sections, parts = self.section_of(runs), (self.exposure * self._spacing)[runs] * (runs != NOWHERE)
        first, steps = self._first[sections], self.blocks.steps
        stored = np.array(memory_of(problem).rates(sections)) * duration
        blocks = parts.sum(axis=1) + stored[0] / (self.scale.unit * steps)
        ratio = ((parts * self._ratio[runs]).sum(axis=1) + stored[1] / (self.scale.unit * steps)) / np.maximum(
            blocks, 1e-300
        )
        stale = (self.stale[runs] & (runs != NOWHERE)).any(axis=1)
        made = np.where(stale[:, None], bell.MIXED, self.scale.exposed(self._new_pairs[first], blocks * steps, ratio))
        level = np.where(stale, first + self.count + 1, self._level(sections, blocks))
        if not (self.scale.has_one_ratio or objective_for(problem).has_target):
            level = np.where(sections == problem.nodes - 1, np.maximum(level, self._worth_as_much(made)), level)
        is_offered = (circuits == self.with_rotations(problem, runs)[1]).all(axis=1)
        made, level = np.where(is_offered[:, None], made, bell.MIXED), np.where(is_offered, level, NOWHERE)
        return made, certain_placement(level.astype(np.int64))

    def _worth_as_much(self, pairs: Floats) -> Ints:
        """For pairs between the ends, the last level that gives no less key."""
        whole = np.flatnonzero(self.spans == self.problem.nodes - 1)
        falling, secret = self.secret(self.problem)[whole], objective_for(self.problem).earnings(pairs)
        return whole[np.maximum(np.searchsorted(-falling, -secret, side="right") - 1, 0)]

    def aged(self, problem: Problem, duration: float) -> Placement:
        every, none = np.arange(len(self)), np.zeros(len(self))
        return self.aged_beside(problem, every, none + duration, (none, none))

    def aged_beside(self, problem: Problem, level: Ints, duration: Floats, harm: tuple[Floats, Floats]) -> Placement:
        sections = self.sections[level]
        blocks = (memory_of(problem).rates(sections)[0] * duration + harm[0]) / (self.scale.unit * self.blocks.steps)
        older = self._level(sections, (self.exposure * self._spacing)[level] + blocks)
        return certain_placement(np.where(self.stale[level], level, older).astype(np.int64))

    def best_if_stale(self, level: Ints) -> Floats:
        scale = self.scale
        first_useless = min((scale.useful or 0) + 1, (self.count + 1) * self.blocks.steps)
        best = scale.exposed(self._new_pairs[-1], first_useless, scale.ratios[-1])[0]
        return np.full(np.count_nonzero(self.stale[level]), best)

    def lattice_steps(self, problem: Problem) -> int:
        return self.blocks.steps * bool(
            (self._pace[~self.finished] >= 1).all() and not memory_of(problem).feels_attempts
        )


def most_exposures(problem: Problem) -> int:
    """The largest `count` of a grid."""
    return max(MOST_LEVELS // len(route_of(problem).sections) - 2, 0)


def exposure_grid(problem: Problem, count: int, rounding: Rounding) -> ExposureGrid | None:
    """The grid with about so many blocks of exposure, or of age; None if swaps alone cannot meet the goal.

    It is exact if that many suffice, and otherwise rounds "up" or "down". Rounding down needs one ratio of T2 to T1.
    Where rotations gain, its swaps align their pairs. If memories are biased, no policy does all that this stands for.
    """
    gains, biases = aligning_gains(problem), memory_of(problem).biases
    if gains and rounding.direction > 0 and (len(biases) > 1 or not errors_are_rare(problem)):
        return None
    is_the_best = not gains or (errors_are_rare(problem) and not biases)
    aligned = gains and (is_the_best or rounding.direction > 0)
    return grid_of_swaps(problem, count, rounding, aligned=aligned, may_be_exact=is_the_best)


def grid_of_swaps(
    problem: Problem, count: int, rounding: Rounding, *, aligned: bool, may_be_exact: bool = True
) -> ExposureGrid | None:
    """That grid for the policies whose swaps are all aligned, or all plain."""
    scale, max_age, segments = exposure_scale(problem, aligned), problem.max_age, problem.nodes - 1
    useful, paces, ages = scale.useful, scale.paces, scale.ages
    if useful is None or not (scale.has_one_ratio or rounding.direction > 0):
        return None
    longest = math.inf if max_age is None else math.ceil(max_age * segments * scale.most_in_a_step - 1e-9)
    reach = min(useful, longest) if ages else 0
    few = reach <= min(count, most_exposures(problem)) and (ages or (max_age or 0) <= count)
    if may_be_exact and few and scale.has_whole_steps and scale.has_one_ratio:
        return ExposureGrid(
            problem, int(reach), Rounding.EXACT, Blocks(1, _counted(max_age, int(reach), problem)), aligned
        )
    count, depth = max(min(count, most_exposures(problem)), 0), int(min(reach, scale.deepest))
    if not objective_for(problem).has_target:  # every block costs key, so the grid goes no deeper than pairs wait
        waits = segments * max(segments - 1, 1) / 2 / min(2 * min(values(problem.p_swap)), 1) ** max(segments - 2, 0)
        slowest = route_of(problem).step_chance.min() / max(paces.max(), scale.most_in_a_step)
        depth = min(depth, math.ceil((2 + math.log(count + 1)) * waits / slowest))
    extent = depth if ages else max_age or 1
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
    blocks = Blocks(steps) if counted is None else Blocks.within(counted, steps, rounding)
    return ExposureGrid(problem, levels, rounding, blocks, aligned)


def _counted(max_age: int | None, stale_after: int, problem: Problem) -> int | None:
    """`max_age`; or None if every pair is stale, and so dropped, before it is that old."""
    always_ages = decays(problem) and not memory_of(problem).feels_attempts
    never_reached = always_ages and not problem.swaps_only and (max_age or 0) > stale_after
    return None if never_reached else max_age

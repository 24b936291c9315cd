"""The discretisation for chains that do not distil, in which a pair is its span and its exposure.

A pair's exposure is the time that it and its parts have been stored. A swap adds exposures, and less is never worse. So
these pairs are ordered under either protocol, and rounding proves bounds. docs/bounds.md has the argument.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import MOST_LEVELS, NOWHERE, Blocks, Discretisation, Placement, certain_placement
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.problem.problem import Problem, decays, lifetimes

_DEEPEST = 10.0
"""No exposure is followed past this many times T2, by when fidelities can no longer be told apart."""


def swapped_pairs(problem: Problem) -> Floats:
    """The pair that swapping new pairs makes over 1, 2, ... segments."""
    pairs = [bell.raw(problem)]
    for _ in range(problem.nodes - 2):
        pairs.append(bell.swap(problem, pairs[-1], pairs[0]))
    return np.array(pairs)


@lru_cache(maxsize=64)
def useful_exposure(problem: Problem) -> float | None:
    """The most steps of exposure with which a pair between the ends meets the target or gives key.

    It is infinite if there is no such limit, and None if even new pairs fall short, or are not ordered by exposure.
    """
    whole = swapped_pairs(problem)[-1]
    if problem.f0 <= 0.5 or margin(problem, whole) < 0:
        return None
    if not decays(problem):
        return math.inf
    low, high = 0, deepest_exposure(problem)
    if margin(problem, bell.age(problem, whole, high * problem.t_gen)) >= 0:
        return math.inf
    while high - low > 1:
        middle = (low + high) // 2
        useful = margin(problem, bell.age(problem, whole, middle * problem.t_gen)) >= 0
        low, high = (middle, high) if useful else (low, middle)
    return low


def deepest_exposure(problem: Problem) -> int:
    """The most steps of exposure that any grid follows."""
    return math.ceil(min(_DEEPEST * lifetimes(problem)[1] / problem.t_gen, 1e18)) if decays(problem) else 0


def most_exposures(problem: Problem) -> int:
    """The largest `count` of a grid."""
    return MOST_LEVELS // (problem.nodes - 1) - 2


@dataclass(frozen=True)
class ExposureGrid(Discretisation):
    """For each span, the pairs whose exposure is 0, 1, ..., `count` blocks, and then one that is stale.

    A stale pair is of no use. Rounding "down" takes a pair for the next level that is no better, and "up" for the next
    that is no worse. With blocks of one step, and a level for every useful exposure, the grid is "exact".
    """

    problem: Problem
    count: int
    rounding: str
    blocks: Blocks
    is_ordered = True
    distils = False

    @cached_property
    def exposure(self) -> Ints:
        """Each level's exposure in blocks; `count` + 1 for a stale pair."""
        return np.tile(np.arange(self.count + 2), self.problem.nodes - 1)

    @cached_property
    def spans(self) -> Ints:
        return np.repeat(np.arange(1, self.problem.nodes), self.count + 2)

    @cached_property
    def stale(self) -> Bools:
        """Whether each level is the stale one of its span."""
        return self.exposure > self.count

    @cached_property
    def times(self) -> Floats:
        """Each level's exposure in l/c."""
        return self.exposure.astype(float) * (self.blocks.steps * self.problem.t_gen)

    @cached_property
    def pairs(self) -> Floats:
        aged = bell.age(self.problem, swapped_pairs(self.problem)[self.spans - 1], self.times)
        return np.where(self.stale[:, None], bell.MIXED, aged)

    @cached_property
    def finished(self) -> Bools:
        return self.stale | (self.spans == self.problem.nodes - 1)

    @cached_property
    def names(self) -> list[str]:
        columns = zip(self.array.tolist(), self.times.tolist(), self.stale.tolist(), strict=True)
        return ["stale" if stale else f"{f:.4f}" + f" @{time:.6g}" * (time > 0) for f, time, stale in columns]

    def origins(self) -> list[str]:
        made = ["generated" if span == 1 else f"{span} raw pairs swapped" for span in self.spans.tolist()]
        stored = [f", stored for {time:.6g} l/c in all" if time else "" for time in self.times.tolist()]
        return np.where(self.stale, "any pair, stored too long", np.char.add(made, stored)).tolist()

    def level(self, spans: Ints, exposure: Ints) -> Ints:
        """The level of the pairs with these spans and exposures in blocks.

        Past the grid a pair is stale. But if it may still be of use, rounding up keeps it at the last level.
        """
        useful = useful_exposure(self.problem) or 0
        keeps = self.rounding == "up" and (self.count + 1) * self.blocks.steps <= useful
        return (spans - 1) * (self.count + 2) + np.minimum(exposure, self.count + (not keeps))

    def place(self, pairs: Floats, spans: Ints) -> Placement:
        return certain_placement(self.read(pairs, spans))

    def read(self, pairs: Floats, spans: Ints) -> Ints:
        """The best level of its span whose fidelity each pair reaches."""
        falling = self.array.reshape(-1, self.count + 2)[spans - 1, :-1]
        return (spans - 1) * (self.count + 2) + np.count_nonzero(falling > pairs[:, :1] + 1e-13, axis=1)

    def _joined(self, problem: Problem, runs: Ints) -> tuple[Floats, Placement]:
        spans, exposure = ((each[runs] * (runs != NOWHERE)).sum(axis=1) for each in (self.spans, self.exposure))
        made = bell.age(problem, swapped_pairs(problem)[spans - 1], exposure * (self.blocks.steps * problem.t_gen))
        stale = (self.stale[runs] & (runs != NOWHERE)).any(axis=1)
        return np.where(stale[:, None], bell.MIXED, made), certain_placement(self.level(spans, exposure))

    def aged(self, problem: Problem, duration: float) -> Placement:
        blocks = duration / (self.blocks.steps * problem.t_gen) if decays(problem) else 0
        passed = math.floor(blocks + 1e-9) if self.rounding == "up" else math.ceil(blocks - 1e-9)
        return certain_placement(self.level(self.spans, self.exposure + passed))

    def lattice_steps(self, problem: Problem) -> int:
        return self.blocks.steps


def exposure_grid(problem: Problem, count: int, rounding: str) -> ExposureGrid | None:
    """The grid with about so many blocks of exposure, or of age; None if swaps alone cannot meet the goal.

    It is exact if that many suffice, and otherwise rounds "up" or "down".
    """
    useful, max_age, segments = useful_exposure(problem), problem.max_age, problem.nodes - 1
    if useful is None:
        return None
    reach = min(useful, math.inf if max_age is None else max_age * segments) if decays(problem) else 0
    if reach <= min(count, most_exposures(problem)) and (decays(problem) or (max_age or 0) <= count):
        return ExposureGrid(problem, int(reach), "exact", Blocks(1, _counted(max_age, int(reach), problem)))
    count, depth = max(min(count, most_exposures(problem)), 0), int(min(reach, deepest_exposure(problem)))
    if not objective_for(problem).has_target:  # every block costs key, so the grid goes no deeper than pairs wait
        waits = segments * max(segments - 1, 1) / 2 / min(2 * problem.p_swap, 1) ** max(segments - 2, 0)
        depth = min(depth, math.ceil((2 + math.log(count + 1)) * waits / problem.p))
    extent = depth if decays(problem) else max_age or 1
    # The last level lies as near as whole steps allow to the limit if rounding down, and a block before it if up.
    if rounding == "up":
        steps = -(-(extent + 1) // (count + 1))
    else:
        steps = extent // max(extent // -(-extent // max(count, 1)), 1)
    steps = max(min(steps, max_age or steps), 1)
    levels = min(depth // steps, most_exposures(problem))
    counted = _counted(max_age, (levels + 1) * steps - 1, problem)
    return ExposureGrid(
        problem, levels, rounding, Blocks(steps) if counted is None else Blocks.within(counted, steps, rounding)
    )


def _counted(max_age: int | None, stale_after: int, problem: Problem) -> int | None:
    """`max_age`; or None if every pair is stale, and so dropped, before it is that old."""
    never_reached = decays(problem) and not problem.swaps_only and (max_age or 0) > stale_after
    return None if never_reached else max_age

"""A lower bound on the time that needs no states, from an additive value function. docs/bounds.md has the argument.

Each pair has a worth, which is its cost in raw pairs. A raw pair is worth 1, and any other the least (worth(a) +
worth(b) + charge) / P over the couples that make it. No distillation then adds more than `charge` to the stored worth,
on average, so delivery takes at least the worth of a delivered pair over the rate at which worth can be gained. That
rate is the optimum of a small process on the number of stored pairs, since a step that distils is slow to generate, and
a pair that waits keeps its memory from it.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints, expand
from mdp_lp.core.criterion import AVERAGE_REWARD
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.table import REWARD, TIME, Branches, table_of
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.link.actions import couple_types
from mdp_lp.link.finite import rounds_needed
from mdp_lp.network.outcomes import any_success, binomials
from mdp_lp.networks import network_for
from mdp_lp.physics.discretisation import NOWHERE, RAW, Discretisation
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import cheap_recipes
from mdp_lp.physics.wildcard_levels import WildcardLevels
from mdp_lp.problem.problem import Problem, decays, target, without_decay
from mdp_lp.watch import checkpoint

_GRID = 400
"""The number of levels for Werner pairs. Rounding up on so many loses about a percent."""
_DEEPEST = 12
"""Wildcards are graded up to so many raw pairs. Their hulls then take a few tenths of a second."""
_COUNTED_MEMORIES = 64
"""Past this, the process on the number of pairs is too large to be quick."""
_CHARGES = (0.0, 1.0)
"""Charges to try, as shares of the one at which distilling and generating gain worth alike. Others gain little."""


@dataclass(frozen=True)
class _Operations:
    """Every distillation and swap of two levels. The level after the last stands for a delivered pair."""

    levels: Discretisation
    first: Ints
    second: Ints
    success: Floats
    output: Ints
    swap: Bools

    @classmethod
    def of(cls, problem: Problem) -> _Operations:
        """The operations on the problem's relaxed levels that can succeed and make a level or deliver."""
        levels = _relaxed_levels(problem)
        couples, spans = couple_types(len(levels)).astype(np.int64), levels.spans
        distils = couples[(spans[couples[:, 0]] == spans[couples[:, 1]]) & (problem.m > 1 and not problem.swaps_only)]
        swaps = couples[spans[couples].sum(axis=1) < problem.nodes]
        parts = [(levels.distilled(problem, distils, 0.0), spans[distils[:, 0]])] if len(distils) else []
        parts += [(levels.joined(problem, swaps), spans[swaps].sum(axis=1))] if len(swaps) else []
        output = [
            np.where(levels.delivers(problem, made, span), len(levels), made.places[0][0]) for made, span in parts
        ]
        success, every = np.concatenate([[], *(made.success for made, _ in parts)]), np.vstack([distils, swaps])
        made, swap = np.concatenate([np.zeros(0, dtype=np.int64), *output]), np.arange(len(every)) >= len(distils)
        gains = (made != NOWHERE) & (success > 0)
        return cls(levels, every[gains, 0], every[gains, 1], success[gains], made[gains], swap[gains])

    def worths(self, charge: float, memories: float, raw: float = 1.0) -> Floats:
        """The least expected cost of each level, if a raw pair costs `raw` and a distillation costs `charge`.

        The second pair of a couple is made with a memory fewer, so few memories rule out some recipes.
        """
        worth = np.where(np.arange(len(self.levels) + 1) == RAW, raw, np.inf)
        if math.isinf(memories):
            return self._least_costs(worth, None, charge)
        for _ in range(int(memories) - 1):
            worth = self._least_costs(worth, worth.copy(), charge)
        return worth

    def _least_costs(self, worth: Floats, fuel: Floats | None, charge: float) -> Floats:
        """Lower the costs in place until no operation lowers any. With `fuel`, one input is taken at those costs."""
        while True:
            checkpoint()
            before, other = worth.copy(), worth if fuel is None else fuel
            inputs = np.minimum(worth[self.first] + other[self.second], other[self.first] + worth[self.second])
            np.minimum.at(worth, self.output, (inputs + charge * ~self.swap) / self.success)
            if np.array_equal(worth, before):
                return worth


def _relaxed_levels(problem: Problem) -> Discretisation:
    """Levels on which no true policy does better: a fine grid rounded up for Werner pairs, and otherwise wildcards."""
    if pair_model(problem).ordered:
        top = min(target(problem), 1.0)
        grid = (
            1
            - np.geomspace(max(1 - problem.f0, 1e-9), max(1 - top, min(1e-4, (1 - problem.f0) / 2), 1e-9), _GRID)[1:-1]
        )
        return FidelityLevels.of(problem, grid[(grid > problem.f0) & (grid < top)], "up")
    recipes = cheap_recipes(problem).recipes
    raw_pairs = max((recipe.raw_pairs for recipe in recipes[:1]), default=_DEEPEST)
    depth = min(raw_pairs if objective_for(problem).has_target else 2 * raw_pairs + 2, _DEEPEST)
    return WildcardLevels(problem, RecipeLevels.of(problem, []), depth)


def least_time(problem: Problem) -> float:
    """A lower bound on any policy's time to deliver, or in the long run for each unit of reward.

    Decay only makes the time longer.
    """
    plain = without_decay(problem) if pair_model(problem).ordered else problem
    attempts = min(problem.step_limits.get("max_generate", problem.m), problem.m)
    first_pair = problem.t_gen / float(any_success(problem.p, attempts))
    if not network_for(problem).has_swaps and problem.f0 >= target(problem):
        return (
            problem.t_gen / (attempts * problem.p)
            if objective_for(problem).long_run
            else first_pair - problem.t_gen * (problem.clock == "paper")
        )
    operations, even = _Operations.of(plain), 2 * problem.t_distill * problem.p / problem.t_gen
    if network_for(problem).name == "chain":
        gain_rate = (problem.nodes - 1) * attempts * problem.p / problem.t_gen
        lower_bound = _unit_worth(plain, operations, operations.worths(0.0, math.inf)) / gain_rate
        return lower_bound if objective_for(problem).long_run else max(lower_bound, _slowest_segment(problem, attempts))
    rounds, needed = rounds_needed(plain, operations.levels)
    lower_bounds = [0.0]
    for charge in (share * even for share in _CHARGES):
        worth = operations.worths(charge, problem.m if problem.m < min(needed, _DEEPEST) + 3 else math.inf)
        gain_rate, credit = _greatest_gain_rate(problem, charge, attempts)
        if objective_for(problem).long_run:
            lower_bounds.append(_unit_worth(plain, operations, worth) / gain_rate)
        elif np.isfinite(needed):
            # A pair of each round must come first, and every later round then takes a step of its own.
            stages = [worth[np.append(rounds, needed) >= stage].min() for stage in range(1, int(needed) + 1)]
            times = [first_pair, *((each + credit) / gain_rate for each in stages)]
            lower_bounds += [time + (needed - stage) * problem.t_distill for stage, time in enumerate(times)]
            lower_bounds.append((worth[-1] + credit) / gain_rate)
    last_step = max(problem.t_gen, problem.t_distill) * (problem.clock == "paper")
    return max(
        max(lower_bound for lower_bound in lower_bounds if np.isfinite(lower_bound)) * (1 - 1e-9) - last_step, 0.0
    )


def least_use(problem: Problem) -> dict[str, float]:
    """Lower bounds on the attempts and distillations for a pair that meets the target, by the name of their budget."""
    operations = _Operations.of(problem)
    raw_pairs, distillations = (float(operations.worths(charge, math.inf, 1 - charge)[-1]) for charge in (0.0, 1.0))
    return {"budget_attempts": raw_pairs / problem.p, "budget_distill": distillations}


def _unit_worth(problem: Problem, operations: _Operations, worth: Floats) -> float:
    """The least worth that goes into a delivered pair, or into a secret bit."""
    if objective_for(problem).has_target:
        return float(worth[-1]) if np.isfinite(worth[-1]) else 0.0
    secret = operations.levels.secret(problem) * (operations.levels.spans == problem.nodes - 1)
    best = float((secret / worth[:-1]).max())
    return 1 / best if best else 0.0


def _slowest_segment(problem: Problem, attempts: int) -> float:
    """A lower bound on the expected time until every segment has had a pair: the largest of some geometric waits."""
    segments, chance = problem.nodes - 1, float(any_success(problem.p, attempts))
    if chance == 1:
        return problem.t_gen
    return problem.t_gen * max(sum(1 / k for k in range(1, segments + 1)) / -math.log1p(-chance), 1 / chance)


def _greatest_gain_rate(problem: Problem, charge: float, attempts: int) -> tuple[float, float]:
    """The most worth gained in a unit of time, and what ending with pairs stored adds to the worth needed."""
    generating = attempts * problem.p / problem.t_gen
    if problem.m > _COUNTED_MEMORIES or problem.m < 2:
        distilling = min(problem.step_limits.get("max_distill", problem.m), problem.m / 2) * charge / problem.t_distill
        return min(
            generating + distilling, problem.m * max(problem.p / problem.t_gen, charge / 2 / problem.t_distill)
        ), 0.0
    process = _pair_count_process(problem.without("budget_distill", "budget_attempts", "min_fidelity"))
    iteration = PolicyIteration(process)
    iteration.improve({REWARD: -1.0, "distillations": -charge})
    bias = iteration.values[0] - iteration.values[1:]
    return -iteration.evaluated.cost, float((bias + np.arange(problem.m)).min())


@functools.lru_cache(maxsize=1)
def _pair_count_process(problem: Problem) -> TabularProcess:
    """The small decision process whose states are the numbers of stored pairs.

    Each couple may succeed with the least or the greatest chance that any has.
    """
    m, top = problem.m, min(target(problem), 1.0)
    ordered, objective = pair_model(problem).ordered, objective_for(problem)
    # A pair that is delivered leaves, as a lost one does. One that is let go takes its worth along, unless for key.
    keeps = ordered and not decays(problem) and not (objective.long_run and objective.has_target)
    loss = -1.0 if objective_for(problem).has_target else 0.0
    least = float(distil(problem, problem.f0, problem.f0)[0]) if keeps else 0.0
    most = float(distil(problem, top, top)[0]) if ordered else 1.0
    arrive, unlucky, lucky = binomials(problem.p, m), binomials(least, m), binomials(most, m)
    rows: list[tuple[int, float, float, int, int, Floats]] = []
    for stored in range(m + 1):
        attempts = min(m - stored, problem.step_limits.get("max_generate", m))
        rows += [(stored, 0.0, loss, 0, stored - 1, np.ones(1))] if stored else []
        for couples in range(min(stored // 2, problem.step_limits.get("max_distill", m)) + 1):
            for good in range(couples + 1):
                survivors = np.convolve(lucky[good, : good + 1], unlucky[couples - good, : couples - good + 1])
                for tried in sorted({attempts, 0} if couples else {attempts} - {0}):
                    time = max(problem.t_distill * (couples > 0), problem.t_gen * (tried > 0))
                    chances = np.convolve(survivors, arrive[tried, : tried + 1])
                    rows.append((stored, time, tried * problem.p, couples, stored - 2 * couples, chances))
    owner, durations, rewards, distillations, lowest, outcomes = zip(*rows, strict=True)
    action, more = expand(np.array([len(each) for each in outcomes]))
    branches = Branches(action, np.array(lowest)[action] + more, np.concatenate(outcomes))
    amounts = {TIME: np.array(durations), REWARD: np.array(rewards), "distillations": np.array(distillations, float)}
    table = table_of(np.array(owner), branches.where(branches.chance > 0), m + 1, np.zeros(len(rows)), amounts)
    return TabularProcess(table.endless(), AVERAGE_REWARD)

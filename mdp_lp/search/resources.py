"""A lower bound on the time that needs no states, from an additive value function. docs/proofs.md has the argument.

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
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints, expand
from mdp_lp.core.criterion import AVERAGE_REWARD
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.table import REWARD, TIME, Branches, table_of
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.link.finite import rounds_needed
from mdp_lp.link.transitions import arrival_chances, arrivals
from mdp_lp.network.outcomes import any_success, binomials
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.discretisation import NOWHERE, Discretisation, couple_types
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import cheap_recipes
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import PLACES, route_of
from mdp_lp.physics.wildcard_levels import WildcardLevels
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs, is_chain, may_distil, target, without_decay
from mdp_lp.search.constants import CLOSED, COUNTED_MEMORIES, DEEPEST, DEEPEST_WITH_CIRCUITS, FINE_GRID, GRADED_SECTIONS
from mdp_lp.watch import checkpoint


@dataclass(frozen=True)
class _Operations:
    """The distillations and swaps of any two levels. The level after the last stands for a delivered pair."""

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
        couples, route = couple_types(len(levels)).astype(np.int64), route_of(problem)
        backwards = levels.sections[couples[:, 0]] // PLACES > levels.sections[couples[:, 1]] // PLACES
        couples = np.where(backwards[:, None], couples[:, ::-1], couples)
        first, second = levels.sections[couples].T
        distils, swaps = couples[(first == second) & route.may_distil(first)], couples[route.joined(first, second) > 0]
        distils = levels.with_circuits(problem, distils)
        parts = [(levels.distilled(problem, distils, 0.0), levels.sections[distils[:, 0]])] if len(distils) else []
        parts += [(levels.joined(problem, swaps), levels.section_of(swaps))] if len(swaps) else []
        output = [
            np.where(levels.delivers(problem, made, span), len(levels), made.places[0][0]) for made, span in parts
        ]
        success, every = np.concatenate([[], *(made.success for made, _ in parts)]), np.vstack([distils[:, :2], swaps])
        made, swap = np.concatenate([np.zeros(0, dtype=np.int64), *output]), np.arange(len(every)) >= len(distils)
        gains = (made != NOWHERE) & (success > 0)
        return cls(levels, every[gains, 0], every[gains, 1], success[gains], made[gains], swap[gains])

    def worths(self, charge: float, memories: float, raw: Any = 1.0) -> Floats:
        """The least expected cost of each level, if the raw pairs cost `raw` and a distillation costs `charge`.

        The second pair of a couple is made with a memory fewer, so few memories rule out some recipes.
        """
        worth = np.full(len(self.levels) + 1, np.inf)
        worth[: np.size(raw)] = raw
        if math.isinf(memories):
            return self._least_costs(worth, None, charge)
        for _ in range(int(memories) - 1):
            worth = self._least_costs(worth, worth.copy(), charge)
        return worth

    def _least_costs(self, worth: Floats, partner_worth: Floats | None, charge: float) -> Floats:
        """Lower the costs in place until no operation lowers any. One input costs `partner_worth`, if that is given."""
        while True:
            checkpoint()
            before, other = worth.copy(), worth if partner_worth is None else partner_worth
            inputs = np.minimum(worth[self.first] + other[self.second], other[self.first] + worth[self.second])
            np.minimum.at(worth, self.output, (inputs + charge * ~self.swap) / self.success)
            if np.array_equal(worth, before):
                return worth


def _relaxed_levels(problem: Problem) -> Discretisation:
    """Levels on which no true policy does better: a fine grid rounded up for Werner pairs, and otherwise wildcards."""
    if pair_model(problem).ordered:
        top = min(target(problem), 1.0)
        worst = max(1 - problem.f0, CLOSED)
        best = max(1 - top, min(1e-4, worst / 2), CLOSED)
        grid = 1 - np.geomspace(worst, best, FINE_GRID)[1:-1]
        return FidelityLevels.of(problem, grid[(grid > problem.f0) & (grid < top)], Rounding.UP)
    recipes = cheap_recipes(problem).recipes
    raw_pairs = max((recipe.raw_pairs for recipe in recipes[:1]), default=DEEPEST)
    depth = min(raw_pairs if objective_for(problem).has_target else 2 * raw_pairs + 2, DEEPEST)
    depth = min(depth, DEEPEST_WITH_CIRCUITS) if chooses_circuits(problem) else depth
    return WildcardLevels(problem, RecipeLevels.of(problem, []), depth)


def least_time(problem: Problem) -> float:
    """A lower bound on any policy's time to deliver, or in the long run for each unit of reward.

    Decay only makes the time longer.
    """
    if is_chain(problem) and not delivers_raw_pairs(problem):
        return _least_chain_time(problem)
    plain = without_decay(problem) if pair_model(problem).ordered else problem
    attempts = min(problem.step_limits.get("max_generate", int(problem.m)), problem.m)
    first_pair = problem.t_gen / float(any_success(problem.p, attempts))
    if delivers_raw_pairs(problem) and objective_for(problem).long_run:
        return problem.t_gen / (attempts * problem.p)
    if delivers_raw_pairs(problem):
        return first_pair - problem.t_gen * (problem.clock == "paper")
    operations, even = _Operations.of(plain), 2 * problem.t_distill * problem.p / problem.t_gen
    rounds, needed = rounds_needed(plain, operations.levels)
    lower_bounds = [0.0]
    for charge in (0.0, even):  # at `even`, distilling and generating gain worth alike; other charges add little
        worth = operations.worths(charge, problem.m if problem.m < min(needed, DEEPEST) + 3 else math.inf)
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
    return max(max(filter(np.isfinite, lower_bounds)) * (1 - CLOSED) - last_step, 0.0)


def _least_chain_time(problem: Problem) -> float:
    """The bound on a chain. Its raw pairs may be given any worths, so higher ones are tried for slow segments."""
    route, lower_bounds = route_of(problem), [0.0]
    supply = route.most_attempts * route.step_chance / problem.t_gen
    operations = _Operations.of(problem) if len(route.sections) <= GRADED_SECTIONS else None
    for power in (0, 1, 2, 4, 16) if np.ptp(supply) else (0,):
        raw = (supply.min() / supply) ** power
        worth = _worth_of_swapping(route.p_swap, raw) / best_reward(problem)
        if operations and (route.by_place or not power):
            costs = operations.worths(0.0, math.inf, raw[: len(route.raw_sections)])
            worth = max(worth, _unit_worth(problem, operations, costs))
        lower_bounds.append(worth / float(raw @ supply))
    return max(*lower_bounds, 0.0 if objective_for(problem).long_run else _slowest_segment(problem))


def _worth_of_swapping(p_swap: Floats, raw: Floats) -> float:
    """The least worth that goes into any pair between the ends, whatever its fidelity. Distilling only adds to it."""
    worth = np.diag(raw, 1)
    for span in range(2, len(worth)):
        for left, right in zip(range(len(worth)), range(span, len(worth)), strict=False):
            inner = slice(left + 1, right)
            worth[left, right] = ((worth[left, inner] + worth[inner, right]) / p_swap[inner]).min()
    return float(worth[0, -1])


def best_reward(problem: Problem) -> float:
    """The most that one pair between the ends earns: 1, or with no distillation the secret bits of a new one."""
    if objective_for(problem).has_target or may_distil(problem) or min(values(problem.f0)) <= 0.5:
        return 1.0
    return float(objective_for(problem).earnings(bell.swapped_raw(problem, 0, problem.nodes - 1))) or 1.0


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


def _slowest_segment(problem: Problem) -> float:
    """A lower bound on the expected time until every segment has had a pair.

    Each wait is no shorter than an exponential one. The chance that some wait is still on falls with time, so taking
    it at the end of each short interval understates its integral.
    """
    route = route_of(problem)
    hazard = -route.most_attempts * np.log1p(-np.minimum(route.step_chance, 1 - 1e-16))
    steps = np.linspace(0, 20 / hazard.min(), 20_001)[1:]
    still_on = 1 - np.prod(-np.expm1(-steps[:, None] * hazard), axis=1)
    longest = 1 / -math.expm1(-hazard.min()) if not (problem.repeat_attempts and may_distil(problem)) else 1.0
    return problem.t_gen * max(float(still_on.sum() * steps[0]), longest)


def _greatest_gain_rate(problem: Problem, charge: float, attempts: int) -> tuple[float, float]:
    """The most worth gained in a unit of time, and what ending with pairs stored adds to the worth needed."""
    generating = attempts * problem.p / problem.t_gen
    if problem.m > COUNTED_MEMORIES or problem.m < 2:
        couples = min(problem.step_limits.get("max_distill", int(problem.m)), problem.m / 2)
        each_memory = max(problem.p / problem.t_gen, charge / 2 / problem.t_distill)
        return min(generating + couples * charge / problem.t_distill, problem.m * each_memory), 0.0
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
    m, top = int(problem.m), min(target(problem), 1.0)
    ordered, objective = pair_model(problem).ordered, objective_for(problem)
    # A pair that is delivered leaves, as a lost one does. One that is let go takes its worth along, unless for key.
    keeps = ordered and not decays(problem) and not (objective.long_run and objective.has_target)
    loss = -1.0 if objective_for(problem).has_target else 0.0
    least = float(distil(problem, problem.f0, problem.f0)[0]) if keeps else 0.0
    most = float(distil(problem, top, top)[0]) if ordered else 1.0
    arrive, chance = arrivals(problem)[0], arrival_chances(problem)
    unlucky, lucky = binomials(least, m), binomials(most, m)
    rows: list[tuple[int, float, float, int, int, Floats]] = []
    for stored in range(m + 1):
        attempts = min(m - stored, problem.step_limits.get("max_generate", m))
        rows += [(stored, 0.0, loss, 0, stored - 1, np.ones(1))] if stored else []
        for couples in range(min(stored // 2, problem.step_limits.get("max_distill", m)) + 1):
            for good in range(couples + 1):
                survivors = np.convolve(lucky[good, : good + 1], unlucky[couples - good, : couples - good + 1])
                for tried in sorted({attempts, 0} if couples else {attempts} - {0}):
                    time = max(problem.t_distill * (couples > 0), problem.t_gen * (tried > 0))
                    chances = np.convolve(survivors, arrive[min(couples, 1), tried, : tried + 1])
                    rows.append((stored, time, tried * chance[min(couples, 1)], couples, stored - 2 * couples, chances))
    owner, durations, rewards, distillations, lowest, outcomes = zip(*rows, strict=True)
    action, more = expand(np.array([len(each) for each in outcomes]))
    branches = Branches(action, np.array(lowest)[action] + more, np.concatenate(outcomes))
    amounts = {TIME: np.array(durations), REWARD: np.array(rewards), "distillations": np.array(distillations, float)}
    table = table_of(np.array(owner), branches.where(branches.chance > 0), m + 1, np.zeros(len(rows)), amounts)
    return TabularProcess(table.endless(), AVERAGE_REWARD)

"""A link's bound with no states: the worth of a delivered pair over the rate at which worth can be gained.

That rate is the optimum of a small process on the number of stored pairs, since a step that distils is slow to
generate, and a pair that waits keeps its memory from it.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from mdp_lp.arrays import Floats, expand
from mdp_lp.core.criterion import AVERAGE_REWARD
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.table import REWARD, TIME, Branches, table_of
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.link.finite import rounds_needed
from mdp_lp.link.transitions import arrival_chances, arrivals
from mdp_lp.network.outcomes import any_success, binomials
from mdp_lp.network.worths import DEEPEST, ROUNDING_ERROR, WorthOperations, unit_worth
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs, target, without_decay

_COUNTED_MEMORIES = 64
"""Past this, the process on the number of stored pairs is too large to be quick."""


def least_time(problem: Problem) -> float:
    """A lower bound on any policy's time to deliver, or in the long run for each unit of reward.

    Decay only makes the time longer.
    """
    plain = without_decay(problem) if pair_model(problem).ordered else problem
    attempts = int(route_of(problem).most_attempts[0])
    first_pair = problem.t_gen / float(any_success(problem.p, attempts))
    if delivers_raw_pairs(problem) and objective_for(problem).long_run:
        return problem.t_gen / (attempts * problem.p)
    if delivers_raw_pairs(problem):
        return first_pair - problem.t_gen * (problem.clock == "paper")
    operations, even = WorthOperations.of(plain), 2 * problem.t_distill * problem.p / problem.t_gen
    rounds, needed = rounds_needed(plain, operations.levels)
    lower_bounds = [0.0]
    for charge in (0.0, even):  # at `even`, distilling and generating gain worth alike; other charges add little
        worth = operations.worths(charge, problem.m if problem.m < min(needed, DEEPEST) + 3 else math.inf)
        gain_rate, credit = _greatest_gain_rate(problem, charge, attempts)
        if objective_for(problem).long_run:
            lower_bounds.append(unit_worth(plain, operations, worth) / gain_rate)
        elif np.isfinite(needed):
            # A pair of each round must come first, and every later round then takes a step of its own.
            stages = [worth[np.append(rounds, needed) >= stage].min() for stage in range(1, int(needed) + 1)]
            times = [first_pair, *((each + credit) / gain_rate for each in stages)]
            lower_bounds += [time + (needed - stage) * problem.t_distill for stage, time in enumerate(times)]
            lower_bounds.append((worth[-1] + credit) / gain_rate)
    last_step = max(problem.t_gen, problem.t_distill) * (problem.clock == "paper")
    return max(max(filter(np.isfinite, lower_bounds)) * (1 - ROUNDING_ERROR) - last_step, 0.0)


def _greatest_gain_rate(problem: Problem, charge: float, attempts: int) -> tuple[float, float]:
    """The most worth gained in a unit of time, and what ending with pairs stored adds to the worth needed."""
    generating = attempts * problem.p / problem.t_gen
    if problem.m > _COUNTED_MEMORIES or problem.m < 2:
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
        attempts = min(m - stored, int(route_of(problem).most_attempts[0]))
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

"""A chain's bound with no states: the worth of a delivered pair over the worth that all the segments bring."""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.network.worths import WorthOperations, best_reward, time_in_swaps, unit_worth
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, delivers_raw_pairs, may_distil

_GRADED_SECTIONS = 8
"""On up to so many sections, the worth counts what distillation to the target takes."""


def least_time(problem: Problem) -> float:
    """A lower bound on the time. Raw pairs may be given any worths, so higher ones are tried for slow segments."""
    route, lower_bounds = route_of(problem), [0.0]
    supply = route.most_attempts * route.step_chance / problem.t_gen
    may_grade = len(route.sections) <= _GRADED_SECTIONS and Assumption.TWO_PAIR_CIRCUITS.holds(problem)
    operations = WorthOperations.of(problem) if may_grade and not delivers_raw_pairs(problem) else None
    choices = [(supply.min() / supply) ** power for power in ((0, 1, 2, 4, 16) if np.ptp(supply) else (0,))]
    for raw in choices + [route.step_chance.min() / route.step_chance] * route.shares_emitters:
        worth = _worth_of_swapping(route.p_swap, raw) / best_reward(problem)
        if operations and (route.by_place or not np.ptp(raw)):
            costs = operations.worths(0.0, math.inf, raw[: len(route.raw_sections)])
            worth = max(worth, unit_worth(problem, operations, costs))
        lower_bounds.append(worth / route.most_in_a_step(raw * route.step_chance) * problem.t_gen)
    slowest = 0.0 if objective_for(problem).long_run else _slowest_segment(problem)
    return max(*lower_bounds, slowest) + time_in_swaps(problem)


def _worth_of_swapping(p_swap: Floats, raw: Floats) -> float:
    """The least worth that goes into any pair between the ends, whatever its fidelity. Distilling only adds to it."""
    worth = np.diag(raw, 1)
    for span in range(2, len(worth)):
        for left, right in zip(range(len(worth)), range(span, len(worth)), strict=False):
            inner = slice(left + 1, right)
            worth[left, right] = ((worth[left, inner] + worth[inner, right]) / p_swap[inner]).min()
    return float(worth[0, -1])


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

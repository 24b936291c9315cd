"""Recipes for Werner pairs: trees of distillations that reach the target within m memories, found without an MDP.

With k memories, a pair is made by making one input with k memories, holding it while the other is made with k - 1,
and distilling the two. Done one thing at a time, that takes (cost_a + cost_b + t_distill) / p_d. The cost is only a
guide; what matters is that the recipe's fidelities, taken as levels, give a model in which the target is reachable.
"""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.distillation import distil
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint

_COST_STEP, _COST_STEPS = 0.02, 150
"""Of recipes whose costs are within this fraction, only the best is kept; or wider, to keep only so many."""
_MOST_ROUNDS = 400
"""The most pumping rounds for each memory; only a target within rounding error of the ceiling takes so many."""
_SPARE_MEMORIES = 4
"""Once the target is reached, further memories soon stop making recipes cheaper."""


class _RecipeTable:
    """The recipes kept so far, each as its fidelity, the logarithm of its cost, and its two inputs."""

    def __init__(self, problem: Problem) -> None:
        self.fidelity: Floats = np.array([problem.f0])
        self.cost: Floats = np.log([problem.t_gen / problem.p / problem.m])
        self.inputs: Ints = np.zeros((1, 2), dtype=np.int64)

    def steps(self, recipe: int) -> set[int]:
        """The indices of a recipe and of all that go into it."""
        found, pending = set(), [recipe]
        while pending:
            if (step := pending.pop()) not in found:
                found.add(step)
                pending += self.inputs[step].tolist()
        return found


def doubling(problem: Problem) -> list[float]:
    """The fidelities below the target when equal pairs are distilled again and again. No recipe has fewer."""
    fidelities = [problem.f0]
    while fidelities[-1] < (output := float(distil(problem, fidelities[-1], fidelities[-1])[1])) < problem.ft:
        fidelities.append(output)
    return fidelities


def werner_recipes(problem: Problem, count: int, *, complete: bool = False) -> list[list[float]]:
    """The fidelities in each of the cheapest recipes, cheapest first; below the target only, unless `complete`."""
    known = _RecipeTable(problem)
    front: Ints = np.zeros(1, dtype=np.int64)
    spare = _SPARE_MEMORIES
    for _ in range(problem.m - 1):
        partners = fresh = front
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            front, fresh = _extend(problem, known, front, fresh, partners, count)
            if not len(fresh):
                break
        spare -= bool((known.fidelity >= problem.ft).any())
        if spare < 0:
            break
    done = np.flatnonzero(known.fidelity >= problem.ft)
    cheapest = done[np.argsort(known.cost[done], kind="stable")[:count]].tolist()
    return [
        known.fidelity[sorted(known.steps(recipe) - (set() if complete else {recipe}))].tolist() for recipe in cheapest
    ]


def _extend(
    problem: Problem, known: _RecipeTable, front: Ints, fresh: Ints, partners: Ints, count: int
) -> tuple[Ints, Ints]:
    """Distil each recipe of `fresh` with each of `partners`.

    Returns the recipes that none beats, and the new ones among them.
    """
    first, second = np.repeat(fresh, len(partners)), np.tile(partners, len(fresh))
    success, output = distil(problem, known.fidelity[first], known.fidelity[second])
    cost = np.logaddexp(np.logaddexp(known.cost[first], known.cost[second]), np.log(problem.t_distill)) - np.log(
        success
    )

    done = np.flatnonzero(output >= problem.ft)
    done = done[np.argsort(cost[done], kind="stable")[:count]]
    dearest = np.min(np.append(cost[done], known.cost[known.fidelity >= problem.ft]), initial=np.inf)
    fidelities = np.append(known.fidelity[front], np.where((output < problem.ft) & (cost < dearest), output, 0.0))
    step = max(_COST_STEP, np.ptp(known.cost[front]) / _COST_STEPS)
    order = np.lexsort((-fidelities, np.floor(np.append(known.cost[front], cost) / step)))
    best_before = np.append(0.0, np.maximum.accumulate(fidelities[order])[:-1])
    kept = order[fidelities[order] > best_before + 1e-13]

    new = kept[kept >= len(front)] - len(front)
    added, fresh = np.append(new, done), len(known.cost) + np.arange(len(new))
    known.fidelity, known.cost = np.append(known.fidelity, output[added]), np.append(known.cost, cost[added])
    known.inputs = np.vstack([known.inputs, np.column_stack([first[added], second[added]])])
    return np.append(front[kept[kept < len(front)]], fresh), fresh

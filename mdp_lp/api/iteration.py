"""Value iteration on a problem, and the cross-check of a solution by it and by a linear solve."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import Solution, in_seconds
from mdp_lp.core.table import TIME
from mdp_lp.core.value_iteration import MOST_SWEEPS, iterate
from mdp_lp.errors import BadInput, named
from mdp_lp.link.model import Mdp
from mdp_lp.lp.limits import lagrangian
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.kinds import checked_count, checked_number
from mdp_lp.problem.problem import Problem
from mdp_lp.search.choose import find_levels
from mdp_lp.watch import watched

_MEANING = {"exact": "optimal", "down": "upper bound", "split": "estimate"}


@dataclass(frozen=True, eq=False)
class Iteration:
    """Where value iteration stopped. The optimum on `levels` lies within `error_bound` above `expected_time`.

    `meaning` says what that optimum is to the problem: "optimal", an "upper bound" or an "estimate".
    """

    problem: Problem
    expected_time: float
    error_bound: float | None
    converged: bool
    sweeps: int
    last_change: float
    tol: float
    meaning: str
    lower_bound: float | None
    levels: tuple[float, ...] = field(repr=False)
    rounding: str
    states: int
    policy: Policy | None = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "policy"}
        plain |= {"problem": self.problem.to_dict(), "levels": list(self.levels)}
        elapsed = self.expected_time if self.problem.clock == "elapsed" else None
        return plain | in_seconds(self.problem, self.expected_time, elapsed)


def value_iteration(
    problem: Problem, *, tol: float = 1e-6, max_sweeps: int = MOST_SWEEPS, effort: Effort | None = None
) -> Iteration:
    """The paper's Algorithm 1. Where levels must be searched for, it runs on those that `solve` would use."""
    effort = effort or Effort()
    tol = checked_number("tol", tol, 1e-300, math.inf, "a positive number")
    max_sweeps = checked_count("max_sweeps", max_sweeps, 1)
    for name in problem.budgets:
        raise BadInput(
            f"Value iteration cannot take {named(name)}: it chooses for one state at a time, and a budget ties "
            "all the choices of a run together. Use `lp`."
        )
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            found = find_levels(problem, effort)
        done, levels = iterate(found.mdp, tol, max_sweeps), found.mdp.levels
    return Iteration(
        problem, done.time, done.error_bound, done.converged, done.sweeps, done.change, tol,
        _MEANING[levels.rounding], found.lower_bound, tuple(sorted(levels.fidelities)), levels.rounding,
        len(found.mdp.states), done.policy,
    )  # fmt: skip


def cross_check(solution: Solution, *, constrained: bool) -> dict[str, Any]:
    """Hold a solution against a linear solve of its policy, and against value iteration on the same levels.

    Under budgets, value iteration runs with each quantity charged its shadow price, which by duality must give the
    same time. It cannot see a user's constraints, so with those it is only a lower bound. Where it has not
    converged, the LP must lie within its error bound.
    """
    time, problem = solution.expected_time, solution.problem
    mdp, policy = Mdp.of(problem, solution.policy._mdp.levels), solution.policy
    chain = Policy(policy._mdp, policy._actions, policy._probability)._chain  # tabulated afresh
    linear = float(chain.visited_values(chain.table.quantities["time"])[0])

    prices, charged = lagrangian(solution.shadow_prices, {} if constrained else problem.budgets)
    done = iterate(mdp, 1e-12 * (time + charged) + 1e-300, prices={**TIME, **prices})
    iterated, slack = done.time - charged, chain.tolerance * (time + charged) + 1e-12
    above = math.inf if constrained or done.error_bound is None else done.error_bound
    return {
        "linear_solve": linear,
        "linear_solve_difference": linear - time,
        "value_iteration": iterated,
        "value_iteration_difference": iterated - time,
        "value_iteration_error_bound": done.error_bound,
        "value_iteration_is_lower_bound": constrained,
        "sweeps": done.sweeps,
        "converged": done.converged,
        "agree": bool(abs(linear - time) <= slack and -slack <= time - iterated <= above + slack),
    }

"""Value iteration on a problem, and the cross-check of a solution by it and by a linear solve."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import in_seconds
from mdp_lp.core.extra_costs import ProcessWithExtraCosts
from mdp_lp.core.process import Process
from mdp_lp.core.value_iteration import MOST_SWEEPS, iterate
from mdp_lp.errors import BadInput, named
from mdp_lp.lp.optimum import Optimum, lagrangian, slack_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.table import table_policy
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.kinds import checked_count, checked_number
from mdp_lp.problem.problem import Problem
from mdp_lp.search.find import find
from mdp_lp.search.task import Requirements
from mdp_lp.shown import html
from mdp_lp.watch import watched
from mdp_lp.wording import brief_figure, counted, figure_of

_CHECK_TOLERANCE, _LEAST_TOLERANCE = 1e-12, 1e-300
"""A cross-check iterates until the values change by less than this share of their size, which may be zero."""


@dataclass(frozen=True, eq=False)
class Iteration:
    """The result of `value_iteration`.

    The optimum on `levels` lies within `error_bound` above `expected_time` or `rate`.

    `meaning` says what that optimum is to the problem: "optimal", an "upper bound", a "lower bound" or an "estimate".
    """

    problem: Problem
    expected_time: float | None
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
    rate: float | None = None
    upper_bound: float | None = None

    def __repr__(self) -> str:
        state = f"{self.meaning}; converged" if self.converged else "NOT converged"
        figure = brief_figure(self.problem, figure_of(self))
        return f"<Iteration: {figure}, {state} after {counted(self.sweeps, 'sweep')}>"

    def _repr_html_(self) -> str:
        return html(self)

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "policy"}
        plain |= {"problem": self.problem.to_dict(), "levels": list(self.levels)}
        elapsed = self.expected_time if self.problem.clock == "elapsed" else None
        return plain | in_seconds(self.problem, self.expected_time, elapsed, self.rate)


def value_iteration(
    problem: Problem, *, tol: float = 1e-6, max_sweeps: int = MOST_SWEEPS, effort: Effort | None = None
) -> Iteration:
    """Solve a problem by value iteration, the paper's Algorithm 1, and return where it stopped as an `Iteration`.

    Where levels must be searched for, it runs on those that `solve` would use.

    problem: the link or chain. It may have per-step limits, but no budget.
    tol: stop when a sweep changes no state's value by this much.
    max_sweeps: stop after this many sweeps over the states, converged or not.
    effort: limits on the computation, as an `Effort`.

    >>> from mdp_lp import Problem, value_iteration
    >>> result = value_iteration(Problem(m=3, p=0.5, f0=0.8, ft=0.85))
    >>> round(result.expected_time, 4), result.converged
    (9.1167, True)
    """
    effort = effort or Effort()
    tol = checked_number("tol", tol, _LEAST_TOLERANCE, math.inf, "a positive number")
    max_sweeps = checked_count("max_sweeps", max_sweeps, 1)
    for name in problem.budgets:
        raise BadInput(
            f"Value iteration cannot take {named(name)}: it chooses for one state at a time, and a budget ties "
            "all the choices of a run together. Use `lp`."
        )
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            found = find(problem, effort, Requirements(table=True))
        assert found.process is not None
        done = iterate(found.process, tol, max_sweeps)
    levels, objective = found.process.levels, objective_for(problem)
    lower_bound, upper_bound = objective.bounds(found.lower_bound, None)
    meaning = "estimate" if levels.rounding.is_estimate else f"{objective.achieved_side} bound"
    return Iteration(
        problem=problem,
        expected_time=None if objective.long_run else done.low,
        rate=max(-done.high, 0.0) if objective.long_run else None,
        error_bound=done.high - done.low if math.isfinite(done.high - done.low) else None,
        converged=done.converged,
        sweeps=done.sweeps,
        last_change=done.change,
        tol=tol,
        meaning="optimal" if found.lower_bound is None else meaning,
        lower_bound=lower_bound,
        upper_bound=upper_bound,
        levels=tuple(sorted(levels.array.tolist())),
        rounding=levels.rounding.label,
        states=found.process.state_count,
        policy=Policy(table_policy(done.policy)) if done.policy else None,
    )


def cross_check(optimum: Optimum) -> dict[str, Any]:
    """Check an optimum against a linear solve of its policy, tabulated afresh, and against value iteration.

    Value iteration runs with each budget and each of a user's rows charged at its shadow price, which by duality must
    give the same figure. Where it has not converged, the LP must lie within its error bound. With an objective of the
    user's own, or bounds on single flows, it can only bound the figure.
    """
    process, constraint_check, criterion = optimum.process, optimum.constraint_check, optimum.process.criterion
    mdp_policy = replace(optimum.policy, known_table=None)
    chain, cost = mdp_policy.markov_chain, criterion.sign * optimum.figure
    linear = float(chain.occupancy @ chain.table.cost(criterion.goal))
    one_sided = not optimum.own_goal or (constraint_check is not None and not constraint_check.complete)
    multipliers = optimum.multipliers if optimum.own_goal else dict.fromkeys(optimum.multipliers, 0.0)
    prices, charged = lagrangian(criterion.goal, process.budgets, multipliers, criterion.long_run)
    swept: Process = process if constraint_check else process.reduced()
    if constraint_check and optimum.own_goal:
        swept = ProcessWithExtraCosts(process, constraint_check.catalogue, {"rows": constraint_check.charges})
        prices, charged = {**prices, "rows": 1.0}, charged + constraint_check.refund
    size = abs(cost) + abs(charged)
    size_of_values = size / chain.arrivals.sum() if criterion.long_run else size
    done = iterate(swept, max(_CHECK_TOLERANCE * size_of_values, _LEAST_TOLERANCE), prices=prices)
    low, high = done.low - charged, math.inf if one_sided else done.high - charged
    slack = slack_of(mdp_policy) * size + _CHECK_TOLERANCE * min(size, 1)
    iterated = criterion.sign * (done.high - charged if criterion.long_run else low)
    if not math.isfinite(iterated):  # no policy that it tried earns anything
        iterated = 0.0
    broken = constraint_check and constraint_check.fault(chain)
    return {
        "linear_solve": criterion.sign * linear,
        "linear_solve_difference": criterion.sign * (linear - cost),
        "value_iteration": iterated,
        "value_iteration_difference": iterated - optimum.figure,
        "value_iteration_error_bound": done.high - done.low if math.isfinite(done.high - done.low) else None,
        "value_iteration_is_lower_bound": one_sided,
        "sweeps": done.sweeps,
        "converged": done.converged,
        "constraints_hold": None if constraint_check is None else not broken,
        "agree": bool(abs(linear - cost) <= slack and low - slack <= cost <= high + slack and not broken),
    }

"""Holds the baselines of a comparison against its solution, which gives way to any baseline that does better."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mdp_lp.api.evaluate import Evaluation, simulation_of
from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import Solution, figure_fields, proven_bound
from mdp_lp.frozen import FrozenMap
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.problem.figures import Figures
from mdp_lp.search.audit import Finding, audit_bound
from mdp_lp.search.constants import BETTER_BY
from mdp_lp.search.incumbent import CLOSED
from mdp_lp.wording import figure_of


def _time_of(result: Evaluation) -> float:
    return objective_for(result.problem).figure(figure_of(result))


def is_ahead(one: Evaluation, other: Evaluation, errors: float = 0.0) -> bool:
    """Whether a policy keeps the budgets, and its figure is better than another's by so many of its standard errors."""
    if not figure_of(one) or one.breaks:
        return False
    margin = CLOSED + errors * (one.std_error or 0.0) / figure_of(one)
    return figure_of(other) is None or _time_of(one) * (1 + margin) < _time_of(other)


def audit_baselines(solution: Solution, baselines: Mapping[str, Evaluation]) -> None:
    """Raise `CheckFailed` if a baseline that keeps the budgets passes the solution's bound."""
    objective, found = objective_for(solution.problem), []
    for name, each in baselines.items():
        if (run := simulation_of(each)) and not solution.problem.budgets:
            found.append(Finding.of(run, f"the baseline {name}"))
        elif each.status == "exact" and not each.breaks:
            found.append(Finding(_time_of(each), f"the baseline {name}"))
    if bound := proven_bound(solution):
        method = solution.methods[f"{objective.best_side}_bound"] or ""
        audit_bound(solution.problem, Finding(objective.figure(bound), method), found)


def leader(solution: Solution, best: Evaluation, baselines: Mapping[str, Evaluation]) -> str | None:
    """The name of the baseline that should take the place of a solution whose figures are `best`, if any should.

    As in the search, a simulation overtakes a proven figure only if it leads by `BETTER_BY` standard errors.
    """
    errors = BETTER_BY if solution.status in ("optimal", "bounded") else 0.0
    takes_simulations = solution.status != "optimal" and not solution.problem.budgets
    ahead = [name for name, each in baselines.items() if is_ahead(each, best, errors)]
    ahead = [name for name in ahead if takes_simulations or baselines[name].status != "simulated"]
    return min(ahead, key=lambda name: _time_of(baselines[name]), default=None)


def taken_over(solution: Solution, name: str, policy: NetworkPolicy, found: Evaluation) -> Solution:
    """The solution with this baseline as its policy. The bound that no policy passes stands."""
    problem, figures, adopted = solution.problem, Figures.within(found), Policy(policy)
    status, methods = found.status, {**solution.methods, "policy": f"the baseline {name}"}
    bounds: dict[str, Any] = {"lower_bound": solution.lower_bound, "upper_bound": solution.upper_bound}
    if status not in ("simulated", "estimate"):
        side = f"{objective_for(problem).achieved_side}_bound"
        status, bounds[side], methods[side] = "bounded", figure_of(found), methods["policy"]
    return Solution(
        problem=problem,
        status=status,
        **figure_fields(problem, figure_of(found), figures),
        **bounds,
        std_error=found.std_error,
        used=FrozenMap(figures.used(problem)),
        levels=adopted.levels,
        stopped=solution.stopped,
        simulation=simulation_of(found),
        policy=adopted,
        methods=FrozenMap(methods),
    )

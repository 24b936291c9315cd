"""Makes a `Solution` of what a search found, with the figures of its policy."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import Solution, figure_fields
from mdp_lp.frozen import FrozenMap
from mdp_lp.lp.optimum import Optimum
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.table import table_policy
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.problem import Problem
from mdp_lp.search.audit import Finding, audit_bound
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import CLOSED
from mdp_lp.search.result import Methods, SearchResult
from mdp_lp.simulator.sampling import figures_of, time_and_error


def solution_of(problem: Problem, found: SearchResult, optimum: Optimum | None) -> Solution:
    """Build the `Solution` from a search's result. `optimum` is that of its model, perhaps solved again."""
    objective, status, lower_bound = objective_for(problem), found.status, found.lower_bound
    achieved = optimum.time if optimum and not model_of(optimum).levels.rounding.is_estimate else None
    network_policy = table_policy(optimum.policy) if optimum else found.rule
    assert network_policy is not None
    policy = Policy(network_policy)
    more: dict[str, Any] = {}
    if status == "simulated":
        assert found.simulation is not None
        time, figures = time_and_error(found.simulation)[0], figures_of(found.simulation)
        more["std_error"] = found.simulation.std_error
    elif found.rough:
        time, figures = max(found.rough.time, lower_bound or 0.0), found.rough.figures
    else:
        assert optimum is not None
        status, time, lower_bound = _verdict(problem, found, optimum)
        mean = functools.partial(_per_delivery, optimum)
        figures = Figures.of(mean, network_for(problem).clocks)
        more |= {"expected_steps": mean("steps"), "expected_drops": mean("drops")}
    bounds = objective.bounds(lower_bound, found.achieved or achieved)
    return Solution(
        problem=problem,
        status=status,
        **figure_fields(problem, objective.figure(time), figures),
        lower_bound=bounds[0],
        upper_bound=bounds[1],
        used=FrozenMap(optimum.used if optimum else figures.used(problem)),
        levels=policy.levels,
        stopped=found.stopped and found.stopped.value,
        refinement_change=found.change,
        simulation=found.simulation,
        policy=policy,
        methods=_methods(problem, found.methods, bounds),
        **(_model_fields(optimum) if optimum else {}),
        **more,
    )


def _verdict(problem: Problem, found: SearchResult, optimum: Optimum) -> tuple[str, float, float | None]:
    """The status, the time and the bound on it, for a policy whose figures are those of its model."""
    status, time, bound = found.status, optimum.time, found.lower_bound
    if not optimum.own_goal:
        return "feasible", time, None
    if status == "optimal" and found.optimum and bound is not None and time > found.optimum.time * (1 + CLOSED):
        status = "bounded"  # the bound knows nothing of a user's later edits
    if status == "estimate":  # the truth is no better than the bound
        time = max(time, bound or 0.0)
    if not optimum.constraint_check:  # a user's edits may take the problem's limits away
        audit_bound(problem, Finding(bound or 0.0, found.methods.best or ""), [Finding(time, "the LP")])
    return status, time, time if bound is None else min(bound, time)


def _methods(problem: Problem, methods: Methods, bounds: Sequence[float | None]) -> Mapping[str, str | None]:
    """The methods behind a result, by the fields that they gave. A bound that was not found has none."""
    objective = objective_for(problem)
    sides = {objective.best_side: methods.best, objective.achieved_side: methods.achieved or methods.policy}
    found = zip(("lower", "upper"), bounds, strict=True)
    named = {f"{side}_bound": None if bound is None else sides[side] for side, bound in found}
    return FrozenMap({"policy": methods.policy} | named)


def _per_delivery(optimum: Optimum, quantity: str) -> float:
    delivered = optimum.total("delivered") if optimum.process.criterion.long_run else 1.0
    return optimum.total(quantity) / delivered if delivered else 0.0


def _model_fields(optimum: Optimum) -> dict[str, Any]:
    """The fields that describe the model behind a policy, and how its LP was solved."""
    model = model_of(optimum)
    return {
        "shadow_prices": FrozenMap(optimum.shadow_prices),
        "rounding": model.levels.rounding.label,
        "states": model.state_count,
        "actions": model.action_count,
        "stored_at_most": model.stored_at_most,
        "lp_actions": optimum.lp_actions,
        "residual": optimum.residual,
        "form": optimum.form,
        "method": optimum.method,
        "_optimum": optimum,
    }

"""Makes a `Solution` of what a search found, with the figures of its policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import Solution
from mdp_lp.frozen import FrozenMap
from mdp_lp.lp.optimum import Optimum
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.problem import Problem
from mdp_lp.search.audit import Finding, audit_bound
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import CLOSED
from mdp_lp.search.result import Methods, SearchResult
from mdp_lp.simulator.sampling import figures_of, time_and_error


def solution_of(problem: Problem, found: SearchResult, optimum: Optimum | None) -> Solution:
    """Build the `Solution` from a search's result. `optimum` is that of its model, perhaps solved again."""
    status, lower_bound, long_run = found.status, found.lower_bound, objective_for(problem).long_run
    achieved = optimum.time if optimum and not model_of(optimum).levels.rounding.is_estimate else None
    achieved = found.achieved or achieved
    network_policy = network_for(problem).table_policy(optimum.policy) if optimum else found.rule
    assert network_policy is not None
    policy = Policy(network_policy)
    if status == "simulated":
        assert found.simulation is not None
        time = time_and_error(found.simulation)[0]
        figures = (_solved(optimum) if optimum else NO_MODEL) | _measured(problem, figures_of(found.simulation))
        figures |= {"std_error": found.simulation.std_error} | ({"used": FrozenMap(optimum.used)} if optimum else {})
    elif found.rough:
        time, figures = max(found.rough.time, lower_bound or 0.0), NO_MODEL | _measured(problem, found.rough.figures)
    else:
        assert optimum is not None
        time, figures = optimum.time, _solved(optimum)
        if (
            status == "optimal"
            and found.optimum
            and lower_bound is not None
            and time > found.optimum.time * (1 + CLOSED)
        ):
            status = "bounded"  # the bound knows nothing of a user's later edits
        if status == "estimate" and optimum.own_goal:  # the truth is no better than the bound
            time = max(time, lower_bound or 0.0)
        if optimum.own_goal and not optimum.constraint_check:  # a user's edits may take the problem's limits away
            audit_bound(problem, Finding(lower_bound or 0.0, found.methods.best or ""), [Finding(time, "the LP")])
        lower_bound = time if lower_bound is None else min(lower_bound, time)
        if not optimum.own_goal:
            status, lower_bound = "feasible", None
    bounds = objective_for(problem).bounds(lower_bound, achieved)
    if long_run or not network_for(problem).has_paper_clock:
        figures["paper_time"] = None
    return Solution(
        problem=problem,
        status=status,
        expected_time=None if long_run else time,
        rate=1 / time if long_run else None,
        lower_bound=bounds[0],
        upper_bound=bounds[1],
        levels=policy.levels,
        stopped=found.stopped and found.stopped.value,
        refinement_change=found.change,
        simulation=found.simulation,
        policy=policy,
        _optimum=optimum,
        methods=_methods(problem, found.methods, bounds),
        **figures,
    )


def _methods(problem: Problem, methods: Methods, bounds: Sequence[float | None]) -> Mapping[str, str | None]:
    """The methods behind a result, by the fields that they gave. A bound that was not found has none."""
    objective = objective_for(problem)
    sides = {objective.best_side: methods.best, objective.achieved_side: methods.achieved or methods.policy}
    found = zip(("lower", "upper"), bounds, strict=True)
    named = {f"{side}_bound": None if bound is None else sides[side] for side, bound in found}
    return FrozenMap({"policy": methods.policy} | named)


def _solved(optimum: Optimum) -> dict[str, Any]:
    process, delivered = model_of(optimum), optimum.total("delivered") if optimum.process.criterion.long_run else 1.0

    def mean(quantity: str) -> float:
        return optimum.total(quantity) / (delivered or np.inf)

    return Figures.of(mean, has_paper_clock=network_for(process.problem).has_paper_clock)._asdict() | {
        "expected_steps": mean("steps"),
        "expected_drops": mean("drops"),
        "shadow_prices": FrozenMap(optimum.shadow_prices),
        "used": FrozenMap(optimum.used),
        "rounding": process.levels.rounding.label,
        "states": process.state_count,
        "actions": process.action_count,
        "lp_actions": optimum.lp_actions,
        "residual": optimum.residual,
        "form": optimum.form,
        "method": optimum.method,
        "std_error": None,
        "stored_at_most": process.stored_at_most,
    }


NO_MODEL: dict[str, Any] = dict.fromkeys(
    ("rounding", "states", "actions", "lp_actions", "residual", "form", "method", "stored_at_most")
) | {"shadow_prices": FrozenMap({}), "used": FrozenMap({})}


def _measured(problem: Problem, figures: Figures) -> dict[str, Any]:
    """The fields for figures that no model gave, and so have no count of steps or drops."""
    unknown: dict[str, Any] = dict.fromkeys(("expected_steps", "expected_drops", "std_error"))
    return unknown | figures._asdict() | {"used": FrozenMap(figures.used(problem))}

"""From a problem to a `Solution`: choose levels, build the LP, solve it, and say what the answer means."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import Any

from mdp_lp.api.solution import Solution
from mdp_lp.errors import BadInput, NoPolicyFound, OutOfTime
from mdp_lp.frozen import FrozenMap
from mdp_lp.link.controllers import TableController
from mdp_lp.link.model import Mdp
from mdp_lp.link.sampling import NoDeliverySeen, Simulation, sample
from mdp_lp.lp.generation import generate
from mdp_lp.lp.optimum import Optimum
from mdp_lp.lp.program import FORMS
from mdp_lp.lp.user import Constraints, apply_constraints
from mdp_lp.lp.whole import Whole, widened
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem
from mdp_lp.search.choose import find_levels
from mdp_lp.search.refinement import Found, default_form
from mdp_lp.watch import prefixed, watched

METHODS = ("auto", "full", "generate")
_FULL_ACTIONS = 150
"""Beyond this many actions, generation is quicker than the whole model."""
_RARE_DELIVERY = 1e5
"""With more changes of state to a run than this, simulation may well see no delivery."""
CHECK_EVENTS = 5e6
"""The size of a simulation that is run unasked."""


def solve(
    problem: Problem,
    *,
    form: str | None = None,
    method: str = "auto",
    constraints: Constraints | None = None,
    effort: Effort | None = None,
) -> Solution:
    """The fastest policy and its expected time.

    form: "value" or "occupancy". By default the value form, unless there are budgets or constraints.
    method: "full" gives HiGHS every action, and "generate" only those that matter. "auto" takes the quicker.
    constraints: a function that adds constraints to the occupancy model.
    """
    effort = effort or Effort()
    if method not in METHODS:
        raise BadInput(f"`method` is {method!r}; choose from {', '.join(METHODS)}.")
    if constraints is not None and method == "generate":
        raise BadInput("Your own constraints need the whole model; leave out `method` generate.")
    form = chosen_form(problem, form, constraints)
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort) if constraints else contextlib.nullcontext():
            found = find_levels(
                problem, effort, whole=method == "full" or bool(constraints), editable=bool(constraints)
            )
        optimum = found.optimum
        if optimum is None or constraints or method == "full" or form != optimum.form:
            small = method == "auto" and not problem.budgets
            small = small and widened(found.mdp, editable=False).size.actions <= _FULL_ACTIONS
            try:
                whole = constraints or method == "full" or small
                optimum = whole_model(found, form, constraints).solve() if whole else generate(found.mdp, form)
            except OutOfTime:
                if optimum is None or constraints:
                    raise
        return _solution(found, optimum, edited=bool(constraints))


def chosen_form(problem: Problem, form: str | None, constraints: Constraints | None) -> str:
    """The form asked for, or the default."""
    if form is not None and form not in FORMS:
        raise BadInput(f"`form` is {form!r}; choose from {', '.join(FORMS)}.")
    if constraints is not None and form == "value":
        raise BadInput(
            "Constraints are rows of the occupancy form; in the value form they would lower T. Leave out `form`."
        )
    return form or ("occupancy" if constraints else default_form(problem))


def whole_model(
    found: Found, form: str, constraints: Constraints | None, *, editable: bool = False, portable: bool = False
) -> Whole:
    """The whole model on the levels found, with the user's constraints in it."""
    editable = editable or constraints is not None
    whole = Whole.build(widened(found.mdp, editable=editable), form, editable=editable, portable=portable)
    if constraints is not None:
        apply_constraints(constraints, whole.model)
    return whole


@dataclass(frozen=True)
class _Origin:
    """What `solve_model` needs to know of a model from `build_model`. Clones of the model share it."""

    found: Found
    whole: Whole

    def __deepcopy__(self, memo: Any) -> _Origin:
        return self


def build_model(problem: Problem, *, form: str = "occupancy", effort: Effort | None = None) -> Any:
    """The whole Pyomo model, with no reduction applied, to edit and then pass to `solve_model`."""
    effort = effort or Effort()
    with watched(effort.time_limit, effort.progress):
        found = find_levels(problem, effort, whole=True, editable=True)
        whole = whole_model(found, chosen_form(problem, form, None), None, editable=True)
    whole.model._origin = _Origin(found, whole)
    return whole.model


def solve_model(model: Any, *, effort: Effort | None = None) -> Solution:
    """Solve a model from `build_model` as it now stands. Its variables hold the optimum afterwards."""
    origin, effort = getattr(model, "_origin", None), effort or Effort()
    if not isinstance(origin, _Origin):
        raise BadInput("solve_model takes a model that build_model made.")
    whole = replace(origin.whole, program=replace(origin.whole.program, model=model))
    with watched(effort.time_limit, effort.progress):
        return _solution(origin.found, whole.solve(), edited=True)


def relaxed_times(solution: Solution, effort: Effort) -> dict[str, float]:
    """The expected time with each per-step limit raised by one, where that is exact and quick to find.

    Such a limit is a whole number, so this stands in for its shadow price.
    """
    times = {}
    for name, limit in solution.problem.step_limits.items():
        raised: dict[str, Any] = {name: limit + 1}
        mdp = Mdp.of(replace(solution.problem, **raised), solution.policy._mdp.levels)
        if solution.rounding == "exact" and mdp.size.actions < 5e6 and mdp.size.fits(effort):
            with contextlib.suppress(OutOfTime):
                times[name] = generate(mdp, solution.form).time
    return times


def _solution(found: Found, optimum: Optimum, *, edited: bool) -> Solution:
    mdp, time, status = optimum.mdp, optimum.time, found.status
    lower = time if found.lower_bound is None else found.lower_bound
    if edited and status == "optimal" and found.optimum is not None and time > found.optimum.time * (1 + 1e-9):
        status = "bounded"  # the lower bound knows nothing of the user's constraints
    if status != "estimate":
        lower = min(lower, time)
    if not optimum.least_time:
        status = "feasible"
    return Solution(
        problem=mdp.problem,
        status=status,
        expected_time=time,
        lower_bound=lower if optimum.least_time else None,
        upper_bound=None if found.status == "estimate" else time,
        elapsed_time=optimum.total("elapsed"),
        paper_time=optimum.total("paper"),
        expected_steps=optimum.total("steps"),
        expected_distillations=optimum.total("distillations"),
        expected_attempts=optimum.total("attempts"),
        expected_drops=optimum.total("drops"),
        delivered_fidelity=optimum.total("fidelity"),
        shadow_prices=FrozenMap(optimum.shadow_prices),
        used=FrozenMap(optimum.used),
        levels=optimum.policy.levels,
        rounding=mdp.levels.rounding,
        states=len(mdp.states),
        actions=len(mdp.listed[0]) if mdp.rules.drops else mdp.size.actions,
        lp_actions=optimum.lp_actions,
        residual=optimum.residual,
        form=optimum.form,
        method=optimum.method,
        stopped=found.stopped,
        refinement_change=found.change,
        simulation=_on_true_dynamics(optimum) if found.status == "estimate" else None,
        policy=optimum.policy,
        _optimum=optimum,
    )


def _on_true_dynamics(optimum: Optimum) -> Simulation | None:
    """None if the time ran out, or deliveries are too rare to simulate."""
    problem = optimum.mdp.problem
    try:
        with prefixed("true dynamics"):
            return sample(problem, TableController(problem, optimum.policy), None, 0, None, CHECK_EVENTS)
    except OutOfTime:
        return None
    except NoDeliverySeen:
        if optimum.policy._chain.arrivals.sum() > _RARE_DELIVERY:
            return None
        raise NoPolicyFound(
            "No policy was found that delivers on the true dynamics, though the target is not proven unreachable: "
            "it lies at the edge of what these memories allow. Lower it a little, or raise `m`."
        ) from None

"""From a problem to a `Solution`: choose a finite model, solve its LP, and say what the answer means."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass, replace
from typing import Any

from mdp_lp.api.conclusion import solution_of
from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.solution import Solution, optimum_of
from mdp_lp.core.process import Process
from mdp_lp.errors import BadInput, CheckFailed, Deadlock, LimitReached
from mdp_lp.lp.constrained import solve_constrained
from mdp_lp.lp.form import Form
from mdp_lp.lp.forms import FORMS, chosen_form
from mdp_lp.lp.generation import generate
from mdp_lp.lp.model import Model
from mdp_lp.lp.optimum import Optimum
from mdp_lp.lp.user import Constraints
from mdp_lp.lp.whole_model import WholeModel
from mdp_lp.network.model import ModelUse, NetworkMdp, require_whole_fits
from mdp_lp.networks import network_for
from mdp_lp.policy.table import table_policy
from mdp_lp.problem.effort import Effort, leaving_time, limited_work
from mdp_lp.problem.problem import Problem
from mdp_lp.search.find import find
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import CLOSED, ERROR_AIMED_AT, confirms
from mdp_lp.search.result import SearchResult, Stop, proofs_from
from mdp_lp.search.task import Requirements
from mdp_lp.simulator.sampling import sample
from mdp_lp.watch import watched

METHODS = ("auto", "full", "generate")
_FULL_ACTIONS = 150
"""Beyond this many actions, generation is quicker than the whole model."""
_SIMULATION_WORK = 3.0
"""The most work for simulating the policy of a whole model."""
_QUICK_WORK = 2.0
"""A model that costs less than this is solved again, unasked, to price a limit on one step."""


def solve(
    problem: Problem,
    *,
    form: str | None = None,
    method: str = "auto",
    constraints: Constraints | None = None,
    effort: Effort | None = None,
) -> Solution:
    """Find the best policy for a problem, and return it with its expected time or its rate as a `Solution`.

    If an exact model is out of reach, the result is the best policy found, beside a proven bound. Raises `NoSolution`
    if no policy can meet the target and the budgets, and `LimitReached` if a limit leaves no policy to give.

    problem: the link or chain, with its target and limits.
    form: "value" or "occupancy". By default the value form, unless there are budgets or constraints.
    method: "full" gives HiGHS every action, and "generate" only those that matter. "auto" takes the quicker.
    constraints: a function that takes the Pyomo model, in the occupancy form, and adds constraints to it.
    effort: limits on the computation, as an `Effort`.

    >>> from mdp_lp import Problem, solve
    >>> solution = solve(Problem(m=3, p=0.5, f0=0.8, ft=0.85))
    >>> round(solution.expected_time, 4), solution.status
    (9.1167, 'optimal')
    """
    return solve_from(None, problem, effort or Effort(), form, method, constraints)


def solve_from(
    start: Policy | None,
    problem: Problem,
    effort: Effort,
    form: str | None = None,
    method: str = "auto",
    constraints: Constraints | None = None,
) -> Solution:
    """`solve`, with a search that may begin at a policy which did well on like hardware."""
    if method not in METHODS:
        raise BadInput(f"`method` is {method!r}; choose from {', '.join(METHODS)}.")
    if problem.signalling and (form or method != "auto"):
        raise BadInput(
            "`form` and `method` say how one controller's model is solved; under `signalling` leave them out."
        )
    chosen = chosen_form(form, budgets=bool(problem.budgets), constraints=constraints is not None)

    def solver(process: NetworkMdp) -> Optimum:
        with proofs_from(process):
            return optimum_by(process, chosen, method, constraints, effort)

    requirements = Requirements(
        constraints, whole=method == "full", editable=constraints is not None, table=method == "full"
    )
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort) if method == "full" else contextlib.nullcontext():
            found = find(problem, effort, requirements, solver, network_policy_of(start) if start else None)
        optimum = found.optimum
        if found.process and optimum is None:
            optimum = solver(found.process)
        elif found.process and optimum and not _is_as_asked(optimum, chosen, method):
            with contextlib.suppress(LimitReached, CheckFailed):  # the search's own solve stands, and says which it was
                optimum = solver(found.process)
        found = _with_simulation(found, optimum, effort) if method == "full" or not found.optimum else found
        return solution_of(problem, _with_lower_bound(found, optimum), optimum)


def _is_as_asked(optimum: Optimum, form: type[Form], method: str) -> bool:
    """Whether a model was solved in this form, and with all its actions if those were asked for."""
    return optimum.form == form.name and (method != "full" or optimum.method == "full")


def _with_simulation(found: SearchResult, optimum: Optimum | None, effort: Effort) -> SearchResult:
    """Simulate the policy of a whole model whose figure is an estimate, which stands only if that confirms it."""
    if optimum is None or found.status != "estimate" or not optimum.own_goal:
        return found
    problem = model_of(optimum).problem
    policy = table_policy(optimum.policy)
    with contextlib.suppress(LimitReached, Deadlock), limited_work(effort):
        run = sample(policy.simulator(problem), None, 0, _SIMULATION_WORK, ERROR_AIMED_AT)
        confirmed = confirms(run, optimum.time, found.lower_bound or 0.0)
        return replace(found, status="estimate" if confirmed else "simulated", simulation=run)
    return found


def _with_lower_bound(found: SearchResult, optimum: Optimum | None) -> SearchResult:
    """Add a lower bound to the result if its exact model had to leave out drops.

    A user's limits may make drops useful, and the model may be too large to offer them. The bound is then the optimum
    without those limits.
    """
    if optimum is None or optimum.complete or found.lower_bound is not None or not optimum.own_goal:
        return found
    lower_bound = generate(optimum.process.reduced(), FORMS[optimum.form]).time
    if optimum.time <= lower_bound * (1 + CLOSED):
        return found
    return replace(found, status="bounded", lower_bound=lower_bound, stopped=Stop.SIZE_LIMIT)


def optimum_by(
    process: Process, form: type[Form], method: str, constraints: Constraints | None, effort: Effort
) -> Optimum:
    """Solve one finite model by the given form and method, and return its checked optimum."""
    if constraints is not None:
        return solve_constrained(process, constraints, method, functools.partial(require_whole_fits, effort=effort))
    small = method == "auto" and not process.budgets and process.action_count <= _FULL_ACTIONS
    if method == "full" or (small and process.whole(editable=False).action_count <= _FULL_ACTIONS):
        with contextlib.suppress(CheckFailed):  # generation can repair what the whole model cannot
            return WholeModel.build(process, form, editable=False).solve()
    return generate(process, form)


@dataclass(frozen=True)
class _Origin:
    """What `solve_model` needs to know of a model from `build_model`. Clones of the model share it."""

    problem: Problem
    found: SearchResult
    whole: WholeModel

    def __deepcopy__(self, memo: Any) -> _Origin:
        return self


def build_model(problem: Problem, *, form: str = "occupancy", effort: Effort | None = None) -> Model:
    """Build a problem's whole Pyomo model, with no action left out, to edit and then pass to `solve_model`.

    problem: the link or chain, with its target and limits.
    form: "occupancy", whose variables count how often each action is taken, or "value", whose variables are the
        expected times from each state.
    effort: limits on the computation, as an `Effort`.

    >>> from mdp_lp import Problem, build_model
    >>> model = build_model(Problem(m=2, p=0.5, f0=0.8, ft=0.83))
    >>> model.objective.is_minimizing()
    True
    """
    effort, chosen = effort or Effort(), chosen_form(form, budgets=bool(problem.budgets))
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            found = find(problem, effort, Requirements(whole=True, editable=True, table=True, later_limits=True))
        assert found.process is not None
        whole = WholeModel.build(found.process, chosen, editable=True)
    vars(whole.form.model)["_origin"] = _Origin(problem, found, whole)
    return whole.form.model


def solve_model(model: Model, *, effort: Effort | None = None) -> Solution:
    """Solve a model from `build_model`, with any edits, and return a `Solution`.

    model: the Pyomo model. Its variables hold the optimum afterwards.
    effort: limits on the computation, as an `Effort`.

    Allow ten generation attempts for each delivered pair, on average:

    >>> import pyomo.environ as pyo
    >>> from mdp_lp import Problem, build_model, solve_model
    >>> model = build_model(Problem(m=3, p=0.5, f0=0.8, ft=0.85))
    >>> model.photons = pyo.Constraint(expr=model.total_attempts <= 10)
    >>> round(solve_model(model).expected_attempts, 6)
    10.0
    """
    origin, effort = getattr(model, "_origin", None), effort or Effort()
    if not isinstance(origin, _Origin):
        raise BadInput("solve_model takes a model that build_model made.")
    whole = replace(origin.whole, form=replace(origin.whole.form, model=model))
    with watched(effort.time_limit, effort.progress):
        assert origin.found.process is not None
        with proofs_from(origin.found.process):
            optimum = whole.solve()
        found = _with_simulation(replace(origin.found, achieved=None), optimum, effort)
        return solution_of(origin.problem, _with_lower_bound(found, optimum), optimum)


def relaxed_figures(solution: Solution, effort: Effort) -> dict[str, float]:
    """The figure with each per-step limit raised by one, where that is exact and quick to find.

    Such a limit is a whole number, so this stands in for its shadow price.
    """
    figures, optimum = {}, optimum_of(solution)
    for name, limit in (
        solution.problem.step_limits.items() if optimum and model_of(optimum).levels.rounding.is_exact else ()
    ):
        assert optimum is not None
        if isinstance(limit, tuple):
            continue
        raised: dict[str, Any] = {name: limit + 1}
        network, levels = network_for(replace(solution.problem, **raised)), model_of(optimum).levels
        if network.fits(levels, effort, ModelUse()) and 0 < network.cost(levels, effort, ModelUse()) < _QUICK_WORK:
            with contextlib.suppress(LimitReached, CheckFailed):
                figures[name] = generate(network.model(levels, effort, ModelUse()), FORMS[optimum.form]).figure
    return figures

"""Writes a problem's model, or its policy's circuits or rules, to a file that says what it means."""

from __future__ import annotations

import math
from typing import Any

from mdp_lp.api.named import network_policy_for
from mdp_lp.api.policy import network_policy_of
from mdp_lp.api.solution import Solution
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, check_output, write_text
from mdp_lp.formats.local_manual import manual_text
from mdp_lp.formats.models import EXTENSIONS, write_model
from mdp_lp.formats.policies import require_local
from mdp_lp.formats.qasm import described_circuits, qasm_text, require_circuits
from mdp_lp.lp.edits import keeps_goal
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.user import Constraints, apply_constraints
from mdp_lp.lp.whole_model import WholeModel
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.local_policy import LocalPolicy
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem
from mdp_lp.search.find import find
from mdp_lp.search.result import SearchResult
from mdp_lp.search.task import Requirements
from mdp_lp.shown import summary
from mdp_lp.watch import watched
from mdp_lp.wording import figure_name

_OWN_OBJECTIVE = "Its objective is your own, so its optimum is not the best figure for the problem."


def meaning(problem: Problem, found: SearchResult, *, limited: bool) -> str:
    """A sentence that says whether a model's optimum is the problem's, a bound on it, or an estimate.

    `limited` says that other limits are added to the model.
    """
    assert found.process is not None
    objective = objective_for(problem)
    best, bound = objective.best, "an upper" if objective.achieved_side == "upper" else "a lower"
    if found.lower_bound is None and limited and found.process.omits_actions:
        return f"It would be too large with drops, which these limits may need, so it gives {bound} bound on {best}."
    if found.lower_bound is None:
        return f"Its levels are exact, so it gives {best}."
    rounding = found.process.levels.rounding
    if rounding.is_estimate:
        return f"Its levels follow decay by splitting pairs, so it gives an estimate of {best}."
    if rounding.has_true_pairs:
        return f"It makes only some of the pairs that can be made, so it gives {bound} bound on {best}."
    return f"Its levels round fidelities down, so it gives {bound} bound on {best}."


def export(
    problem: Problem,
    path: PathLike,
    *,
    form: str | None = None,
    constraints: Constraints | None = None,
    effort: Effort | None = None,
    baseline: str | None = None,
) -> dict[str, Any]:
    """Write a problem's model or circuits to a file for another tool, and return a dictionary that describes it.

    problem: the link or chain, with its target and limits.
    path: the file. With .lp or .mps it holds the LP, and with .nm the MDP in the PRISM language. With .qasm the
        problem is solved, and the file holds the policy's distillation circuits in OpenQASM 2. With .md, under
        `signalling`, it holds each node's rules.
    form: "value" or "occupancy". By default the value form, unless there are budgets or constraints.
    constraints: a function that takes the Pyomo model, in the occupancy form, and adds constraints to it.
    effort: limits on the computation, as an `Effort`.
    baseline: a baseline's name. A .qasm file then holds that one's circuits, and nothing is solved.

    >>> from mdp_lp import Problem, export
    >>> export(Problem(m=2, p=0.5, f0=0.8, ft=0.83), "model.lp")["meaning"]
    'Its levels are exact, so it gives the least expected time.'
    """
    effort, editable = effort or Effort(), constraints is not None
    extension = check_output(path, (*EXTENSIONS, ".nm", ".qasm", ".md"))
    if baseline is not None and (extension != ".qasm" or constraints):
        raise BadInput("`baseline` writes that baseline's circuits; give a .qasm file, and no `constraints`.")
    if extension == ".md":
        return _export_rules(problem, path, form, constraints, effort)
    if extension == ".qasm":
        if form:
            raise BadInput("A .qasm file holds circuits and no LP, so it takes no `form`; export .lp or .mps.")
        return _export_circuits(problem, path, constraints, effort, baseline)
    prism = extension == ".nm"
    if prism and (form or constraints):
        raise BadInput(
            "A .nm file holds the MDP and no LP, so it takes no `form` or `constraints`; export .lp or .mps."
        )
    if prism:
        network_for(problem).require_prism()
    chosen = chosen_form(form, budgets=bool(problem.budgets), constraints=editable)
    header = _header(problem)
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            found = find(problem, effort, Requirements(constraints, whole=not prism, editable=editable, table=True))
        process, means = found.process, meaning(problem, found, limited=editable)
        assert process is not None
        if prism:
            process, text = network_for(problem).in_prism(process.levels, [*header, means])
            write_text(path, text)
            states, actions = process.state_count, process.action_count
        else:
            # At small p, this shares the size of the times between the flow and the costs.
            runs = 10.0 ** int(
                -math.log10(min(values(problem.p))) / (1 if objective_for(problem).long_run else 2) + 0.01
            )
            whole = WholeModel.build(process, chosen, editable=editable, portable=runs)
            if constraints is not None and isinstance(whole.form, OccupancyForm):
                apply_constraints(constraints, whole.form.model)
                means = means if keeps_goal(whole.form, whole.form.compile()) else _OWN_OBJECTIVE
            write_model(whole, path, [*header, means], own_goal=means != _OWN_OBJECTIVE)
            states, actions = whole.process.state_count, len(whole.form.statement.table)
    return {
        "problem": problem.to_dict(),
        "path": str(path),
        "form": None if prism else chosen.name,
        "states": states,
        "actions": actions,
        "levels": sorted(process.levels.array.tolist()),
        "rounding": process.levels.rounding.label,
        "meaning": means,
        "circuits": None,
    }


def _header(problem: Problem) -> list[str]:
    """The lines of comment that say which problem a file is for."""
    options = [f"  {name} = {value}" for name, value in problem.to_dict().items() if value is not None]
    return ["Written by mdp-lp for the problem", *options]


def _export_circuits(
    problem: Problem, path: PathLike, constraints: Constraints | None, effort: Effort, baseline: str | None
) -> dict[str, Any]:
    """Write the circuits of a baseline, or else of the problem's solution, in OpenQASM 2, and describe the file."""
    require_circuits(problem)
    if baseline is None:
        solution = solve(problem, constraints=constraints, effort=effort)
        found = network_policy_of(solution.policy).distillations()
        policy = "The optimal policy" if solution.status == "optimal" else "The best policy found"
    else:
        with watched(effort.time_limit, effort.progress):
            found = network_policy_for(problem, baseline, None, None, effort).distillations()
        solution, policy = None, f"The baseline {baseline}"
    means = f"{policy} distils as this file says." if found.couples or found.by_name else f"{policy} never distils."
    write_text(path, qasm_text(problem, found, [*_header(problem), means]))
    return _described(problem, solution, path, means) | {"circuits": described_circuits(problem, found)}


def _export_rules(
    problem: Problem, path: PathLike, form: str | None, constraints: Constraints | None, effort: Effort
) -> dict[str, Any]:
    """Solve the problem, write the rules of each node of its local protocol, and describe the file."""
    require_local(problem)
    solution = solve(problem, form=form, constraints=constraints, effort=effort)
    policy, means = network_policy_of(solution.policy), f"{figure_name(problem)}: {summary(solution)}."
    assert isinstance(policy, LocalPolicy)
    write_text(path, manual_text(policy, [means]))
    return _described(problem, solution, path, means)


def _described(problem: Problem, solution: Solution | None, path: PathLike, means: str) -> dict[str, Any]:
    """The description of a file that holds a solution's policy or a baseline, and no model."""
    return {
        "problem": problem.to_dict(),
        "path": str(path),
        "form": None,
        "states": solution.states if solution else None,
        "actions": solution.actions if solution else None,
        "levels": list(solution.levels) if solution else [],
        "rounding": solution.rounding if solution else None,
        "meaning": means,
        "circuits": None,
    }

"""Writes a problem's model to a file, under a header that says what its optimum means."""

from __future__ import annotations

from typing import Any

from mdp_lp.api.solve import chosen_form, whole_model
from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, check_output, write_text
from mdp_lp.formats.models import EXTENSIONS, write_model
from mdp_lp.formats.prism import prism_text, require_expressible
from mdp_lp.lp.user import Constraints
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem
from mdp_lp.search.choose import find_levels
from mdp_lp.watch import watched

MEANINGS = {
    "exact": "Its levels are exact, so it gives the least expected time.",
    "down": "Its levels round fidelities down, so it gives an upper bound on the least expected time.",
    "split": "Its levels follow decay by splitting pairs, so it gives an estimate of the least expected time.",
}


def export(
    problem: Problem,
    path: PathLike,
    *,
    form: str | None = None,
    constraints: Constraints | None = None,
    effort: Effort | None = None,
) -> dict[str, Any]:
    """Write the LP as .lp or .mps, or the MDP in the PRISM language as .nm. Returns a description of the file."""
    effort = effort or Effort()
    prism = check_output(path, (*EXTENSIONS, ".nm")) == ".nm"
    if prism and (form or constraints):
        raise BadInput(
            "A .nm file holds the MDP and no LP, so it takes no `form` or `constraints`; export .lp or .mps."
        )
    if prism:
        require_expressible(problem)
    form = None if prism else chosen_form(problem, form, constraints)
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            found = find_levels(problem, effort, whole=not prism, editable=constraints is not None)
        mdp, levels = found.mdp, found.mdp.levels
        values = (f"  {name} = {value}" for name, value in problem.to_dict().items() if value is not None)
        header = ["Written by mdp-lp for the problem", *values, MEANINGS[levels.rounding]]
        if form is None:
            write_text(path, prism_text(mdp, header))
        else:
            whole = whole_model(found, form, constraints, portable=True)
            write_model(whole, path, header)
    return {
        "problem": problem.to_dict(),
        "path": str(path),
        "form": form,
        "states": mdp.size.states,
        "actions": mdp.size.actions if form is None else len(whole.program.table),
        "levels": sorted(levels.fidelities),
        "rounding": levels.rounding,
        "meaning": MEANINGS[levels.rounding],
    }

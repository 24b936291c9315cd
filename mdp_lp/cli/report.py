"""Prints a `Solution`: its figure, what kind of figure that is, and the model behind it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mdp_lp import wording
from mdp_lp.cli import render
from mdp_lp.views import display
from mdp_lp.views.display import Facts

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution


def print_solution(
    solution: Solution, waiting: dict[str, Any] | None, relaxed: Mapping[str, float], check: Mapping[str, Any] | None
) -> None:
    """Print the whole text report of the `lp` command."""
    from mdp_lp.explain import summary

    render.print_facts([
        *render.problem_facts(solution.problem), *display.verdict(solution), *display.totals(solution),
        *(wording.distribution_facts(waiting) if waiting else []), *summary.facts(solution),
        *display.model_facts(solution), *(_check_facts(check) if check else []),
    ])  # fmt: skip
    limits = display.limit_table(solution, relaxed, "--json has")
    if limits.rows:
        render.print_table(*limits, left=[0])
    for table in summary.tables(solution):
        render.print_table(*table.text, left=table.left)


def _check_facts(check: Mapping[str, Any]) -> Facts:
    yield "Check", "all agree" + (", and your constraints hold" if check["constraints_hold"] else "")
    yield "  linear solve", "{linear_solve:.12g} (difference {linear_solve_difference:+.1e})".format(**check)
    words = "{value_iteration:.12g} (difference {value_iteration_difference:+.1e}, {sweeps} sweeps".format(**check)
    words += "" if check["converged"] else ", NOT converged, so only a bound"
    words += "; a bound, as it cannot see all your edits" if check["value_iteration_is_lower_bound"] else ""
    yield "  iteration", f"{words})"


def disagreement(check: Mapping[str, Any]) -> str:
    """The message for a cross-check that failed."""
    broken = " The policy breaks your constraints." if check["constraints_hold"] is False else ""
    return (
        "The cross-checks disagree with the LP, so no result is shown and no file is written: a linear solve "
        f"differs by {check['linear_solve_difference']:+.2e}, and value iteration by "
        f"{check['value_iteration_difference']:+.2e}.{broken} Please report this case."
    )

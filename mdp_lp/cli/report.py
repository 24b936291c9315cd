"""Prints a `Solution`: its figure, what kind of figure that is, and the model behind it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from mdp_lp import wording
from mdp_lp.cli import render
from mdp_lp.problem.names import flag
from mdp_lp.views import display
from mdp_lp.views.display import MOST_PRICES, Facts

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution


def print_solution(
    solution: Solution, waiting: dict[str, Any] | None, relaxed: Mapping[str, float], check: Mapping[str, Any] | None
) -> None:
    """Print the whole text report of the `lp` command."""
    from mdp_lp.cli import policy_report

    render.print_facts([
        *render.problem_facts(solution.problem), *verdict(solution), *display.totals(solution),
        *(wording.distribution_facts(waiting) if waiting else []), *policy_report.facts(solution),
        *display.model_facts(solution), *(_check_facts(check) if check else []),
    ])  # fmt: skip
    _print_limits(solution, relaxed)
    policy_report.print_policy(solution)


def verdict(solution: Solution) -> Facts:
    """The solution's time or rate as text, with what kind of figure it is."""
    return with_flags(display.verdict(solution))


def with_flags(facts: Iterable[tuple[str, str]]) -> Facts:
    """Labelled lines in which each option that is named is written as its flag."""
    for label, text in facts:
        yield label, re.sub(r"`(\w+)`", lambda found: flag(found[1]), text)


def _check_facts(check: Mapping[str, Any]) -> Facts:
    yield "Check", "all agree" + (", and your constraints hold" if check["constraints_hold"] else "")
    yield "  linear solve", "{linear_solve:.12g} (difference {linear_solve_difference:+.1e})".format(**check)
    words = "{value_iteration:.12g} (difference {value_iteration_difference:+.1e}, {sweeps} sweeps".format(**check)
    words += "" if check["converged"] else ", NOT converged, so only a bound"
    yield (
        "  iteration",
        words + ("; a bound, as it cannot see all your edits)" if check["value_iteration_is_lower_bound"] else ")"),
    )


def disagreement(check: Mapping[str, Any]) -> str:
    """The message for a cross-check that failed."""
    broken = " The policy breaks your constraints." if check["constraints_hold"] is False else ""
    return (
        "The cross-checks disagree with the LP, so no result is shown and no file is written: a linear solve "
        f"differs by {check['linear_solve_difference']:+.2e}, and value iteration by "
        f"{check['value_iteration_difference']:+.2e}.{broken} Please report this case."
    )


def _print_limits(solution: Solution, relaxed: Mapping[str, float]) -> None:
    headings, *rows = display.limit_cells(solution, relaxed)
    if rows:
        more = f" (the first {MOST_PRICES}; --json has all)" if len(solution.used) > MOST_PRICES else ""
        render.print_table(f"Limits{more}", headings, rows, left=[0])

"""The `vi` command."""

from __future__ import annotations

from typing import Annotated

import typer

import mdp_lp
from mdp_lp.cli import render
from mdp_lp.cli.hints import hinting
from mdp_lp.cli.shared import Shared, option, with_shared
from mdp_lp.errors import BadInput, LimitReached
from mdp_lp.views import display


@with_shared
def vi(
    shared: Shared,
    tol: Annotated[float, option("--tol", "TOL", "Stop when no value changes by this much. Default 1e-6.")] = 1e-6,
    max_sweeps: Annotated[
        int, option("--max-sweeps", "N", "Give up after this many sweeps. Default 100000.")
    ] = 100_000,
    constraints: Annotated[str | None, typer.Option("--constraints", hidden=True)] = None,
) -> None:
    """Value iteration, the paper's Algorithm 1, with a true bound on its error."""
    problem = shared.problem()
    if constraints is not None:
        raise BadInput("Value iteration has no Pyomo model to add --constraints to. Use `lp`.")
    with hinting(problem):
        result = mdp_lp.value_iteration(problem, tol=tol, max_sweeps=max_sweeps, effort=shared.effort)
    facts = [*render.problem_facts(problem), *display.iteration_facts(result)]
    render.print_result(result.to_dict(), facts, json=shared.json)
    if not result.converged:
        raise LimitReached("Value iteration has not converged; raise --max-sweeps or --time-limit, or use `lp`.")

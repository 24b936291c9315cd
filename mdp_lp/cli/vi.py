"""The `vi` command."""

from __future__ import annotations

from typing import Annotated

import typer

from mdp_lp.cli import render
from mdp_lp.cli.shared import Shared, option, with_shared
from mdp_lp.errors import BadInput, LimitReached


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

    from mdp_lp.api.iteration import value_iteration

    result = value_iteration(problem, tol=tol, max_sweeps=max_sweeps, effort=shared.effort)
    if shared.json:
        render.print_json(result.to_dict())
    else:
        meaning = {
            "optimal": "the optimum",
            "upper bound": "the optimum on these levels, which is an upper bound on the true one",
            "estimate": "the optimum on these levels, which is an estimate of the true one",
        }[result.meaning]
        state = "converged" if result.converged else "NOT converged"
        bound = "none yet" if result.error_bound is None else f"at most {result.error_bound:.2e}"
        facts = [
            render.problem_fact(problem),
            ("Expected time", f"{render.time_words(problem, result.expected_time)} ({state})"),
            (
                "Error bound",
                f"{bound} below {meaning}" if result.error_bound is not None else f"{bound}; it lies below {meaning}",
            ),
            ("Sweeps", f"{result.sweeps:,}; last change {result.last_change:.1e}, tolerance {result.tol:g}"),
            (
                "Model",
                f"{render.counted(result.states, 'state')}; {render.levels_words(result.levels, result.rounding)}",
            ),
        ]
        if result.lower_bound:
            facts.append(("Lower bound", f"{result.lower_bound:.10g} l/c (from the LP's search for levels)"))
        render.print_facts(facts)
    if not result.converged:
        raise LimitReached("Value iteration has not converged; raise --max-sweeps or --time-limit, or use `lp`.")

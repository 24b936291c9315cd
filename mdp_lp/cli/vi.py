"""The `vi` command."""

from __future__ import annotations

from typing import Annotated

import typer

from mdp_lp.cli import render
from mdp_lp.cli.hints import hinting
from mdp_lp.cli.shared import Shared, option, with_shared
from mdp_lp.errors import BadInput, LimitReached

_KINDS = {"upper bound": "an upper bound on", "lower bound": "a lower bound on", "estimate": "an estimate of"}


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
    from mdp_lp.api.solution import figure_of

    with hinting(problem):
        result = value_iteration(problem, tol=tol, max_sweeps=max_sweeps, effort=shared.effort)
    if shared.json:
        render.print_json(result.to_dict())
    else:
        meaning = (
            "the optimum"
            if result.meaning == "optimal"
            else f"the optimum on these levels, which is {_KINDS[result.meaning]} the true one"
        )
        state = "converged" if result.converged else "NOT converged"
        bound = "none yet; it lies" if result.error_bound is None else f"at most {result.error_bound:.2e}"
        facts = [
            *render.problem_facts(problem),
            (render.figure_name(problem), f"{render.figure_words(problem, figure_of(result))} ({state})"),
            ("Error bound", f"{bound} below {meaning}"),
            ("Sweeps", f"{result.sweeps:,}; last change {result.last_change:.1e}, tolerance {result.tol:g}"),
            (
                "Model",
                f"{render.counted(result.states, 'state')}; {render.levels_words(result.levels, result.rounding)}",
            ),
        ]
        for label, proven in (("Lower bound", result.lower_bound), ("Upper bound", result.upper_bound)):
            if proven:
                facts.append((label, f"{proven:.10g} {render.unit_words(problem)} (from the LP's search for levels)"))
        render.print_facts(facts)
    if not result.converged:
        raise LimitReached("Value iteration has not converged; raise --max-sweeps or --time-limit, or use `lp`.")

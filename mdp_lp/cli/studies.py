"""The `sensitivity`, `require` and `tune` commands."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any

import mdp_lp
from mdp_lp.cli import render
from mdp_lp.cli.progress import note, wrote
from mdp_lp.cli.shared import ConstraintsFile, Picture, Shared, option, with_shared
from mdp_lp.errors import BadInput
from mdp_lp.files import PICTURES, check_outputs
from mdp_lp.problem.kinds import Count
from mdp_lp.problem.names import flag
from mdp_lp.problem.options import LENGTHS, overlay
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import grace, interruptible

Vary = Annotated[str | None, option("--vary", "OPTION", "The option, as p; or one part of a route, as p[1].")]
Between = Annotated[str | None, option("--between", "LOW:HIGH", "The range of values to try.")]
Jobs = Annotated[str | None, option("--jobs", "N", "Processes to use if solves are slow. Default: one for each core.")]


@with_shared
def sensitivity(shared: Shared, plot: Picture = None, jobs: Jobs = None, constraints: ConstraintsFile = None) -> None:
    """Which figure of the hardware to improve: each one's elasticity, and the result if it were twice as good."""
    study = functools.partial(mdp_lp.sensitivity, shared.problem(), constraints=constraints)
    _run(shared, study, jobs, plot, "By elasticity, d ln(result) / d ln(figure)")


@with_shared
def require(
    shared: Shared,
    vary: Vary = None,
    need: Annotated[
        str | None, option("--need", "X", "The longest time or the least rate: in l/c, or as 50ms or 100/s.")
    ] = None,
    between: Between = None,
    plot: Picture = None,
    jobs: Jobs = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The worst value of one option at which the time is at most X, or the rate at least X."""
    if vary is None or need is None:
        raise BadInput("Say which option to vary and what is needed, as in: require --vary p --need 100")
    problem = _problem_to_vary(shared, vary)
    study = functools.partial(mdp_lp.require, problem, vary, need, between=between, constraints=constraints)
    _run(shared, study, jobs, plot, None)


@with_shared
def tune(
    shared: Shared,
    vary: Vary = None,
    between: Between = None,
    plot: Picture = None,
    jobs: Jobs = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The best value of a setting that cuts both ways, such as the bright-state population, with the curve."""
    if vary is None:
        raise BadInput("Say which option to vary, as in: tune --vary bright_state")
    problem = _problem_to_vary(shared, vary)
    study = functools.partial(mdp_lp.tune, problem, vary, between=between, constraints=constraints)
    _run(shared, study, jobs, plot, "The curve")


def _problem_to_vary(shared: Shared, vary: str) -> Problem:
    """The problem, with a note for each option that gives way to the one that is varied.

    A distance that is to be varied need not be given, even if other options rest on it. Nor need the nodes, even if
    one segment would be too long to model.
    """
    from mdp_lp.studies.settings import SPANS, name_in

    name = name_in(vary)
    for beaten in sorted(shared.options.keys() - overlay(shared.options, {name: None}).keys()):
        note(f"{flag(name)} is varied, and sets the same thing as {flag(beaten)}, which is set aside.")
    if name in LENGTHS and not LENGTHS & shared.options.keys():
        shared.options[name] = "10km"
    if name == "nodes" and "nodes" not in shared.options:
        try:
            Problem.from_options(**shared.options)
        except BadInput:
            shared.options[name] = SPANS[name].high
    return shared.problem(varied=name)


def _run(shared: Shared, study: Callable[..., Any], jobs: str | None, plot: str | None, title: str | None) -> None:
    """Run a study, draw it if that is asked for, and print it, with its table under this title if there is one."""
    check_outputs((plot, PICTURES))
    with interruptible():
        result = study(effort=shared.effort, jobs=None if jobs is None else Count(1).read("jobs", jobs))
        with grace(math.inf):
            if plot:
                result.plot(plot)
            wrote(plot)
            facts = [*render.problem_facts(result.problem), *result.facts()]
            render.print_result(result.to_dict(), facts, json=shared.json)
            headings, *rows = result.cells()
            if title and rows and not shared.json:
                remarks = [at for at, heading in enumerate(headings) if not heading]
                render.print_table(title, headings, rows, left=[0, *remarks])

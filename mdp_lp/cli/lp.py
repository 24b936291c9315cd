"""The `lp` command."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
from typing import TYPE_CHECKING, Annotated, Any

from mdp_lp import wording
from mdp_lp.cli import render, report
from mdp_lp.cli.hints import hinting
from mdp_lp.cli.progress import note, wrote
from mdp_lp.cli.shared import (
    ConstraintsFile,
    Deadline,
    Form,
    Picture,
    Shared,
    option,
    quantiles_are_late,
    read_constraints_file,
    read_deadline,
    switch,
    with_shared,
)
from mdp_lp.errors import CheckFailed, OutOfTime
from mdp_lp.files import PICTURES, check_outputs, write_rows
from mdp_lp.problem.effort import leaving_time
from mdp_lp.problem.kinds import percent
from mdp_lp.watch import grace, interrupted, interruptible, watched

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution

_NOTICEABLE_CROSSING = 0.03


@with_shared
def lp(
    shared: Shared,
    form: Form = None,
    method: Annotated[
        str, option("--method", "auto|full|generate", "Give HiGHS every action, or only those that matter.")
    ] = "auto",
    check: Annotated[bool, switch("--check", "Compare with value iteration and a linear solve.")] = False,
    policy: Annotated[
        str | None,
        option("--policy", "FILE", "Save the policy, as .json, a .csv look-up table, or .md rules for each node."),
    ] = None,
    occupancy: Annotated[str | None, option("--occupancy", "FILE.csv", "Write the whole occupancy measure.")] = None,
    deadline: Deadline = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The best policy for the objective, its expected time or its rate, and where the time goes."""
    problem = shared.problem()
    by = read_deadline(deadline, plot, problem)
    check_outputs((policy, [".json", ".csv", ".md"]), (occupancy, [".csv"]), (plot, PICTURES))

    from mdp_lp.api.solution import optimum_of
    from mdp_lp.api.solve import relaxed_figures, solve
    from mdp_lp.explain.cutoffs import cutoffs
    from mdp_lp.formats.policies import require_local

    if policy and policy.lower().endswith(".md"):
        require_local(problem)
    own, checked = read_constraints_file(constraints), None
    with interruptible(), hinting(problem) as hints:
        with watched(shared.effort.time_limit, shared.effort.progress):
            with leaving_time(shared.effort) if check else contextlib.nullcontext():
                solution = solve(problem, form=form, method=method, constraints=own, effort=shared.effort)
            hints.solution = None if own else solution
            relaxed, optimum = {} if own else relaxed_figures(solution, shared.effort), optimum_of(solution)
            if check and (optimum is None or interrupted()):
                note("there is no finished LP behind this policy, so `check` is not run.")
            elif check and optimum is not None:
                from mdp_lp.api.iteration import cross_check

                try:
                    checked = cross_check(optimum)
                except OutOfTime:
                    note("the time ran out before `check` was done; the LP's own checks have passed.")
        _note_signalling(solution)
        if checked is not None and not checked["agree"]:
            raise CheckFailed(report.disagreement(checked))
        with grace(math.inf):
            waiting = None if solution.rate is not None else solution.simulation or solution.waiting_time
            figures = wording.distribution(waiting, by, late=quantiles_are_late(solution, plot))
            _write(solution, policy, occupancy, plot, waiting, by)
            if shared.json:
                document = solution.to_dict() | {"waiting_time": figures, "relaxed_times": {}, "check": checked}
                document["relaxed_times" if solution.rate is None else "relaxed_rates"] = relaxed
                document["cutoffs"] = [cutoff.to_dict(problem) for cutoff in cutoffs(solution.policy)]
                render.print_json(document)
            else:
                report.print_solution(solution, figures, relaxed, checked)


def _note_signalling(solution: Solution) -> None:
    """Say so if a controller's figure leaves out a time for messages that could matter."""
    from mdp_lp.physics.signalling import crossing_share

    problem = solution.problem
    share = crossing_share(problem, solution.elapsed_time) if not problem.signalling else 0.0
    if share > _NOTICEABLE_CROSSING:
        note(
            f"light takes {percent(share, 2)} of a pair's time to cross the route, and this figure lets messages take "
            "none. For a protocol that real nodes can run, give `signalling`."
        )


def _write(
    solution: Solution, policy: str | None, occupancy: str | None, plot: str | None, waiting: Any, by: float | None
) -> None:
    from mdp_lp.api.solution import occupancy_rows
    from mdp_lp.formats.policies import NoTable

    if policy:
        try:
            solution.policy.save(policy)
        except NoTable:  # a search's result is not thrown away for that
            stem, numbers = os.path.splitext(policy)[0], itertools.count(1)
            policy = f"{stem}.json"
            while os.path.exists(policy):
                policy = f"{stem}-{next(numbers)}.json"
            note("the policy is a rule, with too many states for a look-up table, so it is saved as JSON.")
            solution.policy.save(policy)
    if occupancy:
        if not solution.levels and solution.status == "simulated":
            note("the policy is a rule, which has no occupancy measure, so that table has only its header.")
        write_rows(occupancy, occupancy_rows(solution))
    if plot:
        from mdp_lp.plots.curves import draw_waiting

        draw_waiting(solution.problem, {"optimal": waiting}, by, plot)
    wrote(policy, occupancy, plot)

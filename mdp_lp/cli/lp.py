"""The `lp` command."""

from __future__ import annotations

from typing import Annotated

from mdp_lp.cli import render, report
from mdp_lp.cli.progress import say
from mdp_lp.cli.shared import (
    ConstraintsFile,
    Deadline,
    Form,
    Picture,
    Shared,
    option,
    read_constraints_file,
    switch,
    with_shared,
)
from mdp_lp.errors import CheckFailed
from mdp_lp.files import PICTURES, check_outputs, write_rows
from mdp_lp.problem.problem import read_time


@with_shared
def lp(
    shared: Shared,
    form: Form = None,
    method: Annotated[
        str, option("--method", "auto|full|generate", "Give HiGHS every action, or only those that matter.")
    ] = "auto",
    check: Annotated[bool, switch("--check", "Compare with value iteration and a linear solve.")] = False,
    policy: Annotated[
        str | None, option("--policy", "FILE", "Save the policy, as .json or as a .csv look-up table.")
    ] = None,
    occupancy: Annotated[str | None, option("--occupancy", "FILE.csv", "Write the whole occupancy measure.")] = None,
    deadline: Deadline = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The least expected waiting time, the policy that achieves it, and where the time goes."""
    problem = shared.problem()
    by = read_time("deadline", deadline, problem)
    check_outputs((policy, [".json", ".csv"]), (occupancy, [".csv"]), (plot, PICTURES))

    from mdp_lp.api.solution import OCCUPANCY_COLUMNS
    from mdp_lp.api.solve import relaxed_times, solve
    from mdp_lp.watch import watched

    own = read_constraints_file(constraints)
    with watched(shared.effort.time_limit, shared.effort.progress):
        solution = solve(problem, form=form, method=method, constraints=own, effort=shared.effort)
        relaxed = {} if own else relaxed_times(solution, shared.effort)
        checked = None
        if check:
            from mdp_lp.api.iteration import cross_check

            checked = cross_check(solution, constrained=own is not None)
    waiting = solution.simulation or solution.waiting_time
    figures = render.distribution(waiting, by)
    assert figures is not None

    if checked is None or checked["agree"]:
        if policy:
            solution.policy.save(policy)
        if occupancy:
            write_rows(occupancy, [OCCUPANCY_COLUMNS, *solution._occupancy_rows()])
        if plot:
            from mdp_lp.plots.curves import draw_waiting

            draw_waiting(problem, {"optimal": waiting}, by, plot)
        for path in filter(None, (policy, occupancy, plot)):
            say(f"Wrote {path}.")

    if shared.json:
        render.print_json(solution.to_dict() | {"waiting_time": figures, "relaxed_times": relaxed, "check": checked})
    else:
        render.print_facts([
            render.problem_fact(problem), *report.verdict(solution), *report.facts(solution),
            *render.distribution_facts(figures), *report.cutoff_facts(solution), *report.model_facts(solution),
            *(report.check_facts(checked) if checked else []),
        ])  # fmt: skip
        report.print_limits(solution, relaxed)
        report.print_policy(solution)
    if checked is not None and not checked["agree"]:
        raise CheckFailed("The cross-checks disagree with the LP, so no file was written. Please report this case.")

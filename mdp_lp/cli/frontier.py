"""The `frontier` command."""

from __future__ import annotations

from typing import Annotated

from mdp_lp.cli import render
from mdp_lp.cli.progress import say
from mdp_lp.cli.shared import ConstraintsFile, Picture, Shared, option, read_constraints_file, with_shared
from mdp_lp.files import PICTURES, check_outputs, write_rows
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.names import flag


@with_shared
def frontier(
    shared: Shared,
    budget: Annotated[
        str,
        option(
            "--budget",
            "attempts|distill|fidelity|swaps",
            "The budget to trade. Default: attempts; for a rate, fidelity.",
        ),
    ] = "",
    out: Annotated[str | None, option("--out", "FILE.csv", "Write every corner.")] = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The trade-off of the expected time, or of the rate, against one budget."""
    problem = shared.problem()
    check_outputs((out, [".csv"]), (plot, PICTURES))

    from mdp_lp.api.frontier import budget_named, corner_cells, frontier, frontier_facts

    name = budget_named(budget or ("fidelity" if objective_for(problem).long_run else "attempts"))
    if name in problem.budgets:
        say(f"Note: the frontier runs over every value of {flag(name)}, so the one given is set aside.")
    result = frontier(problem, name, constraints=read_constraints_file(constraints), effort=shared.effort)
    document = result.to_dict()
    points, figure = document["points"], objective_for(problem).field
    if out:
        write_rows(out, [[name, figure, "shadow_price"], *(list(point.values()) for point in points)])
    if plot:
        from mdp_lp.plots.curves import draw_frontier

        draw_frontier(result, plot)
    for path in filter(None, (out, plot)):
        say(f"Wrote {path}.")
    if shared.json:
        render.print_json(document)
        return
    render.print_facts([*render.problem_facts(result.problem), *frontier_facts(result, flag)])
    headings, *rows = corner_cells(result)
    title = f"{len(rows)} of the corners (--out writes all)" if len(rows) < len(points) else ""
    render.print_table(title, headings, rows, left=[])

"""The `frontier` command."""

from __future__ import annotations

from typing import Annotated

from mdp_lp.cli import render
from mdp_lp.cli.progress import say
from mdp_lp.cli.shared import ConstraintsFile, Picture, Shared, option, read_constraints_file, with_shared
from mdp_lp.files import PICTURES, check_outputs, write_rows
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.options import flag

_MOST_SHOWN = 25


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

    from mdp_lp.api.frontier import budget_named, frontier
    from mdp_lp.lp.conflicts import outwards
    from mdp_lp.network.model import budget_of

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
    joined = {"time": ", joined by straight lines", "rate": ", between which 1 / rate is linear"}.get(problem.objective)
    corners = render.counted(len(points), "corner" if joined else "sample") + (
        joined if joined and len(points) > 1 else ""
    )
    render.print_facts([
        *render.problem_facts(result.problem),
        ("Frontier", f"{figure.removeprefix('expected_')} against {flag(name)}: {corners}. The first is the tightest "
                     "bound that can be met; past the last, the budget no longer binds."),
        ("Model", f"{render.levels_words(result.levels, result.rounding)}. {document['meaning']}"),
    ])  # fmt: skip
    shown = sorted({round(k * (len(points) - 1) / (_MOST_SHOWN - 1)) for k in range(_MOST_SHOWN)})
    digits = next((n for n in range(9, 12) if len({f"{point['bound']:.{n}g}" for point in points}) == len(points)), 12)
    rows = [
        [
            outwards(point["bound"], upwards=budget_of(name, 0).slope > 0, digits=digits),
            f"{point[figure]:.{digits + 1}g}",
            f"{point['shadow_price']:.6g}",
        ]
        for point in points
    ]
    title = f"{len(shown)} of the corners (--out writes all)" if len(shown) < len(points) else ""
    render.print_table(
        title,
        [name, "time (l/c)" if figure != "rate" else render.unit_words(problem), "shadow price"],
        [rows[index] for index in shown],
        left=[],
    )

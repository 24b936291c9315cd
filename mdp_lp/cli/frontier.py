"""The `frontier` command."""

from __future__ import annotations

from typing import Annotated

from mdp_lp.cli import render
from mdp_lp.cli.progress import say
from mdp_lp.cli.shared import ConstraintsFile, Picture, Shared, option, read_constraints_file, with_shared
from mdp_lp.errors import BadInput
from mdp_lp.files import PICTURES, check_outputs, write_rows
from mdp_lp.options import canonical
from mdp_lp.problem import BUDGETS, flag

_MOST_SHOWN = 25


@with_shared
def frontier(
    shared: Shared,
    budget: Annotated[
        str, option("--budget", "attempts|distill|fidelity", "The budget to trade against time. Default: attempts.")
    ] = "attempts",
    out: Annotated[str | None, option("--out", "FILE.csv", "Write every corner.")] = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The exact trade-off of expected time against one budget."""
    problem = shared.problem()
    name = next((name for name in BUDGETS if canonical(budget) in (name, name.partition("_")[2])), None)
    if name is None:
        raise BadInput(f"--budget is {budget!r}; choose from attempts, distill and fidelity.")
    check_outputs((out, [".csv"]), (plot, PICTURES))

    from mdp_lp.studies.frontier import frontier

    result = frontier(problem, name, constraints=read_constraints_file(constraints), effort=shared.effort)
    document = result.to_dict()
    points = document["points"]
    if out:
        write_rows(out, [[name, "expected_time", "shadow_price"], *(list(point.values()) for point in points)])
    if plot:
        from mdp_lp.studies.plots.curves import draw_frontier

        draw_frontier(result, plot)
    for path in filter(None, (out, plot)):
        say(f"Wrote {path}.")
    if shared.json:
        render.print_json(document)
        return
    render.print_facts([
        render.problem_fact(problem),
        ("Frontier", f"time against {flag(name)}: {len(points)} corners, joined by straight lines. The first is the "
                     "tightest bound that can be met; past the last, the budget no longer binds."),
        ("Model", f"{render.levels_words(result.levels, result.rounding)}. {document['meaning']}"),
    ])  # fmt: skip
    shown = sorted({round(k * (len(points) - 1) / (_MOST_SHOWN - 1)) for k in range(_MOST_SHOWN)})
    rows = [
        [f"{point['bound']:.9g}", f"{point['expected_time']:.10g}", f"{point['shadow_price']:.6g}"] for point in points
    ]
    title = f"{len(shown)} of the corners (--out writes all)" if len(shown) < len(points) else ""
    render.print_table(title, [name, "time (l/c)", "shadow price"], [rows[index] for index in shown], left=[])

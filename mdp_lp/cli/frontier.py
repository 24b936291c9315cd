"""The `frontier` command."""

from __future__ import annotations

from typing import Annotated

from mdp_lp.cli import render
from mdp_lp.cli.progress import note, wrote
from mdp_lp.cli.shared import ConstraintsFile, Picture, Shared, option, read_constraints_file, with_shared
from mdp_lp.files import PICTURES, check_outputs, write_rows
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.names import flag

Budget = Annotated[
    str,
    option(
        "--budget", "attempts|distill|fidelity|swaps", "The budget to trade. Default: attempts; for a rate, fidelity."
    ),
]


@with_shared
def frontier(
    shared: Shared,
    budget: Budget = "",
    out: Annotated[str | None, option("--out", "FILE.csv", "Write every corner.")] = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """The trade-off of the expected time, or of the rate, against one budget."""
    problem = shared.problem()
    check_outputs((out, [".csv"]), (plot, PICTURES))

    from mdp_lp.api.frontier import budget_named, corner_table, frontier, frontier_facts

    name = budget_named(budget or ("fidelity" if objective_for(problem).long_run else "attempts"))
    if name in problem.budgets:
        note(f"the frontier runs over every value of {flag(name)}, so the one given is set aside.")
    result = frontier(problem, name, constraints=read_constraints_file(constraints), effort=shared.effort)
    document = result.to_dict()
    points, figure = document["points"], objective_for(problem).field
    if out:
        write_rows(out, [[name, figure, "shadow_price"], *(list(point.values()) for point in points)])
    if plot:
        result.plot(plot)
    wrote(out, plot)
    facts = [*render.problem_facts(result.problem), *frontier_facts(result, flag)]
    render.print_result(document, facts, json=shared.json)
    if not shared.json:
        render.print_table(*corner_table(result, "--out writes"), left=[])

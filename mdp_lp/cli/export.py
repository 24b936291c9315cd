"""The `export` command."""

from __future__ import annotations

from typing import Annotated

import typer

from mdp_lp.cli import render
from mdp_lp.cli.shared import ConstraintsFile, Form, Shared, read_constraints_file, with_shared


@with_shared
def export(
    shared: Shared,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A name that ends in .lp, .mps or .nm.")],
    form: Form = None,
    constraints: ConstraintsFile = None,
) -> None:
    """Write the LP for another solver (.lp, .mps), or the MDP for Storm or PRISM (.nm)."""
    problem = shared.problem()

    from mdp_lp.api.export import export

    written = export(problem, file, form=form, constraints=read_constraints_file(constraints), effort=shared.effort)
    if shared.json:
        render.print_json(written)
        return
    kind = f"the {written['form']} form" if written["form"] else "the MDP in the PRISM language"
    levels = render.levels_words(written["levels"], written["rounding"])
    sizes = ", ".join(render.counted(written[f"{noun}s"], noun) for noun in ("state", "action"))
    render.print_facts([
        *render.problem_facts(problem),
        ("Wrote", f"{file}: {kind}. {written['meaning']}"),
        ("Model", f"{sizes}; {levels}"),
    ])  # fmt: skip

"""The `figures` command."""

from __future__ import annotations

from typing import Annotated

from mdp_lp.cli import render
from mdp_lp.cli.progress import status_line
from mdp_lp.cli.shared import Json, option, switch


def figures(
    out: Annotated[str, option("--out", "FOLDER", "Where the tables and pictures go. Default: data.")] = "data",
    quick: Annotated[bool, switch("--quick", "Use coarse grids, for a first look.")] = False,
    json: Json = False,
) -> None:
    """Recompute and redraw all of the paper's results."""
    from mdp_lp.plots.paper import reproduce

    with status_line() as progress:
        written = [str(path) for path in reproduce(out, quick=quick, progress=progress)]
    render.print_result({"files": written}, [("Wrote", path) for path in written], json=json)

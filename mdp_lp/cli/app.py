"""The commands, gathered."""

from __future__ import annotations

from typing import Annotated

import typer

from mdp_lp import __version__
from mdp_lp.cli import compare, export, figures, frontier, lp, plot, simulate, sweep, vi

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mdp-lp {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The fastest way to a high-fidelity entangled pair, with proof that nothing is faster. Try: lp --m 3"""


for _command in (lp.lp, vi.vi, compare.compare, export.export, frontier.frontier):
    app.command(rich_help_panel="One problem")(_command)
for _command in (simulate.simulate, sweep.sweep, plot.plot, figures.figures):
    app.command(rich_help_panel="Studies")(_command)

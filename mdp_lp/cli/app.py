"""The commands, gathered."""

from __future__ import annotations

import inspect
from collections import Counter
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mdp_lp import __version__
from mdp_lp.cli import compare, export, figures, frontier, lp, plot, simulate, sweep, vi
from mdp_lp.cli.progress import ARGUMENTS, note


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mdp-lp {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The fastest way to a high-fidelity entangled pair, with proof that nothing is faster. Try: lp --m 3"""


class _Command(TyperCommand):
    """A flag that takes one value keeps the last that it is given, so that a script can override one; it says so."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(args=list(args))
        for parameter, count in Counter(order).items():
            name = parameter.name or ""
            if count > 1 and isinstance(values.get(name), str):
                note(f"{parameter.opts[0]} is given {count} times, and only the last, {values[name]}, is used.")
        return super().parse_args(ctx, args)


_PANELS: dict[str, tuple[Any, ...]] = {
    "One problem": (lp.lp, vi.vi, compare.compare, export.export, frontier.frontier),
    "Studies": (simulate.simulate, sweep.sweep, plot.plot, figures.figures),
}


def app(args: list[str], prog_name: str) -> None:
    """Run a command line. Preparing a command's options takes time, so if it names a command only that is prepared."""
    commands = {command.__name__: (command, panel) for panel, members in _PANELS.items() for command in members}
    parser = typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
    )
    parser.callback()(_root)
    for name, (command, panel) in commands.items():
        ARGUMENTS.update(inspect.signature(command).parameters)
        if args[0] == name or args[0] not in commands:
            parser.command(cls=_Command, rich_help_panel=panel)(command)
    parser(args=args, prog_name=prog_name)

"""Gathers the commands, and checks a command line's flags before Typer parses it."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, get_args

import typer

from mdp_lp import __version__
from mdp_lp.cli import compare, export, figures, frontier, lp, plot, simulate, studies, sweep, vi
from mdp_lp.cli.progress import ARGUMENTS, note
from mdp_lp.cli.shared import FLAGS, keyword, posing_as
from mdp_lp.errors import BadInput
from mdp_lp.problem.names import canonical, did_you_mean, flag

_PANELS: dict[str, tuple[Any, ...]] = {
    "One problem": (lp.lp, vi.vi, compare.compare, export.export, frontier.frontier),
    "Studies of the hardware": (studies.sensitivity, studies.require, studies.tune),
    "Runs, sweeps and pictures": (simulate.simulate, sweep.sweep, plot.plot, figures.figures),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mdp-lp {__version__}")
        raise typer.Exit


def _show_help(context: typer.Context, asked: bool) -> None:
    if asked:
        print(context.get_help())
        raise typer.Exit


# Typer's own --help shows a placeholder, as if it took a value.
_Help = Annotated[
    bool, typer.Option("--help", "-h", metavar=" ", callback=_show_help, is_eager=True, help="Show this message.")
]
_Version = Annotated[bool, typer.Option("--version", metavar=" ", callback=_show_version, help="Show the version.")]


def _root(version: _Version = False, help: _Help = False) -> None:
    """The fastest way to a high-fidelity entangled pair, with proof that nothing is faster. Try: lp --m 3"""


def _with_help(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a --help option."""

    def wrapper(help: bool, **arguments: Any) -> None:
        command(**arguments)

    own = inspect.signature(command, eval_str=True).parameters.values()
    return posing_as(command, wrapper, [*own, keyword("help", _Help, False)])


def _option_types(command: Callable[..., None]) -> dict[str, Any]:
    """The type of each of a command's options, by name. Positional arguments are left out."""
    positional = type(typer.Argument())
    declared = {name: get_args(each.annotation) for name, each in inspect.signature(command).parameters.items()}
    return {name: kind for name, (kind, how) in declared.items() if not isinstance(how, positional)}


def _values_given(command: str, words: list[str], types: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The name and value of each option on a command line that takes a value. An unknown flag is refused."""
    names = {flag(name): name for name in types} | {"-h": "help"}
    names |= {alias: name for name, spec in FLAGS.items() if name in types for alias in spec.aliases}
    remaining = iter(words)
    for word in remaining:
        if word == "--":
            return
        if word.startswith("--"):
            spelling, attached, value = word.partition("=")
        elif word.startswith("-") and word != "-":
            spelling, attached, value = word[:2], word[2:], word[2:]
        else:
            continue
        if spelling not in names:
            typed = word.partition("=")[0]
            remedy = did_you_mean(canonical(typed), types, flag) or f"See: mdp-lp {command} --help"
            raise BadInput(f"{command} has no option {typed}. {remedy}")
        if types[names[spelling]] is not bool:
            yield names[spelling], value if attached else next(remaining, "")


def _check_flags(command: str, words: list[str], types: Mapping[str, Any]) -> None:
    """Check a command line's flags, and print a note for any that is given twice.

    A flag that takes one value keeps the last that it is given, so that a script can override one.
    """
    given = defaultdict(list)
    for name, value in _values_given(command, words, types):
        given[name].append(value)
    for name, values in given.items():
        if len(values) > 1 and values[-1] and list[str] not in get_args(types[name]):
            note(f"{flag(name)} is given {len(values)} times, and only the last, {values[-1]}, is used.")


def app(args: list[str], prog_name: str) -> None:
    """Run a command line. Preparing a command's options takes time, so if it names a command only that is prepared."""
    commands = {command.__name__: (command, panel) for panel, members in _PANELS.items() for command in members}
    parser = typer.Typer(add_completion=False, pretty_exceptions_enable=False, add_help_option=False)
    parser.callback()(_root)
    for command, _ in commands.values():
        ARGUMENTS.update(inspect.signature(command).parameters)
    for name in [args[0]] if args[0] in commands else commands:
        command, panel = commands[name]
        command = _with_help(command)
        if name == args[0]:
            _check_flags(name, args[1:], _option_types(command))
        parser.command(name, add_help_option=False, rich_help_panel=panel)(command)
    parser(args=args, prog_name=prog_name)

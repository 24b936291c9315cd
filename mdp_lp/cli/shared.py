"""The options that commands share, defined once."""

from __future__ import annotations

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdp_lp.cli.progress import note, status_line
from mdp_lp.errors import BadInput
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.effort import EFFORT, Effort
from mdp_lp.problem.kinds import Choice, Switch, fraction, is_endless
from mdp_lp.problem.names import as_flags, flag
from mdp_lp.problem.notes import notes
from mdp_lp.problem.options import Option, help_text
from mdp_lp.problem.own_circuits import CircuitFiles
from mdp_lp.problem.problem import OPTIONS, Problem, read_time
from mdp_lp.problem.scenario import overridden, read_scenario, unused_by

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution
    from mdp_lp.lp.user import Constraints


def option(name: str, placeholder: str, text: str, panel: str | None = None, aliases: tuple[str, ...] = ()) -> Any:
    """A Typer option that takes a value."""
    return typer.Option(name, *aliases, metavar=placeholder, help=text, rich_help_panel=panel, show_default=False)


def switch(name: str, text: str, panel: str | None = None) -> Any:
    """A Typer option that takes no value."""
    return option(name, " ", text, panel)


Json = Annotated[bool, switch("--json", "Print strict JSON and nothing else.")]
Form = Annotated[
    str | None,
    option("--form", "value|occupancy", "Which LP. Default: value, or occupancy under budgets or constraints."),
]
ConstraintsFile = Annotated[
    list[str] | None,
    option("--constraints", "FILE.py", "Run its constraints(model) on the Pyomo model. May be repeated."),
]
Bands = Annotated[
    str | None,
    option("--bands", "F,F,...", "Edges between the banded baseline's bands, or none. Default: halfway to the target."),
]
Cutoff = Annotated[str | None, option("--cutoff", "TIME", "With decay, drop a pair that is this old; inf for never.")]
Deadline = Annotated[str | None, option("--deadline", "TIME", "Also give the chance of delivery by this time.")]
Picture = Annotated[str | None, option("--plot", "FILE", "Draw the result, as .png, .svg or .pdf.")]

Scenarios = Annotated[
    list[str] | None,
    option("--scenario", "FILE.toml", "Read options from a file. Later files override earlier ones, and flags all."),
]
FLAGS = {name: spec for name, spec in (OPTIONS | EFFORT).items() if name != "distance_km"}
"""The options that every command on a problem takes."""


def keyword(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    """A parameter of a command, from which Typer makes a flag."""
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _parameter(name: str, spec: Option) -> inspect.Parameter:
    text, kind = as_flags(help_text(spec), FLAGS), spec.kind
    if isinstance(kind, Switch):
        return keyword(name, Annotated[bool, switch(flag(name), text, spec.group)], False)
    if spec.default is not None:
        default = spec.default if isinstance(spec.default, str) else f"{spec.default:g}"
        text += f" Default {default} {kind.unit}".rstrip() + "."
    placeholder = "|".join(kind.words) if isinstance(kind, Choice) else spec.placeholder
    declared = option(flag(name), placeholder, text, spec.group, spec.aliases)
    if isinstance(kind, CircuitFiles):
        return keyword(name, Annotated[list[str] | None, declared])
    return keyword(name, Annotated[str | None, declared])


_SHARED = [keyword("scenario", Scenarios), keyword("json", Json, False), *itertools.starmap(_parameter, FLAGS.items())]


@dataclass(frozen=True)
class Shared:
    """The values that a command line gave for the shared options."""

    options: dict[str, Any]
    """The scenarios' options, overridden by the flags."""
    effort: Effort
    json: bool
    scenarios: list[str]

    def problem(self, varied: str | None = None) -> Problem:
        """The one problem that the options describe. No note asks for an option that is to be `varied`."""
        try:
            problem = Problem.from_options(**self.options)
        except BadInput as error:
            raise BadInput(f"With {' and '.join(self.scenarios)}: {error}") if self.scenarios else error from None
        for text in notes(problem):
            if varied is None or f"`{varied}`" not in text:
                note(text)
        return problem


def posing_as(
    command: Callable[..., None], wrapper: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    """The wrapper, which Typer now sees as a function with the command's name and help, and these parameters."""
    wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def with_shared(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, which it receives as its first argument, and a progress line."""

    def wrapper(**arguments: Any) -> None:
        given = {each.name: value for each in _SHARED if (value := arguments.pop(each.name)) is not each.default}
        scenarios, json = given.pop("scenario", []), given.pop("json", False)
        limits = {name: spec.kind.read(name, given.pop(name)) for name, spec in EFFORT.items() if name in given}
        filed = functools.reduce(overridden, map(read_scenario, scenarios), dict[str, Any]())
        options = overridden(filed, given)
        for name in sorted(unused_by(given.get("objective")) & filed.keys() - given.keys()):
            note(f"the scenario's {name} is set aside, since `objective` {given['objective']} has no use for it.")
        with status_line() as progress:
            command(Shared(options, Effort(progress=progress, **limits), json, scenarios), **arguments)

    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    return posing_as(command, wrapper, [*own, *_SHARED])


def read_constraints_file(paths: list[str] | None) -> Constraints | None:
    """Load the user's constraints files as one function; None if no file is given."""
    if not paths:
        return None
    from mdp_lp.lp.user import constraints_from, read_constraints

    return constraints_from(*map(read_constraints, paths))


def read_bands(text: str | None) -> tuple[float, ...] | None:
    """Read the fidelities at the edges between bands from the text of --bands."""
    if text is None:
        return None
    edges = [] if text.strip().lower() in ("", "none") else text.split(",")
    return tuple(float(fraction(0, 1, "").exact("bands", edge)) for edge in edges)


def read_cutoff(text: str | None, problem: Problem) -> float | None:
    """Read --cutoff as a time in l/c, which may be infinite."""
    return math.inf if is_endless(text) else read_time("cutoff", text, problem)


def read_deadline(text: str | None, picture: str | None, problem: Problem) -> float | None:
    """Read --deadline as a time in l/c. It and a --plot of the waiting time are refused in the long run."""
    if objective_for(problem).long_run and (text is not None or picture is not None):
        asked = "--plot" if text is None else "--deadline"
        raise BadInput(
            f"A long run has no one waiting time, so {asked} needs --objective time. To draw a rate, use `frontier` "
            "or `sweep`."
        )
    return read_time("deadline", text, problem)


def quantiles_are_late(solution: Solution, picture: str | None) -> bool:
    """Whether the search used up the time limit, and no --plot needs the whole waiting time anyway."""
    from mdp_lp.search.result import Stop

    return solution.stopped == Stop.TIME_LIMIT and not picture

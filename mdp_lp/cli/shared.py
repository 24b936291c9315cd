"""The options that commands share, defined once."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdp_lp.cli.progress import status_line
from mdp_lp.effort import Effort
from mdp_lp.errors import BadInput
from mdp_lp.options import LIMITS, OPTIONS, duration, overlay, quantity
from mdp_lp.problem import Problem, checked_number, flag
from mdp_lp.scenario import read_scenario

if TYPE_CHECKING:
    from mdp_lp.lp.user import Constraints


def option(name: str, placeholder: str, text: str, panel: str | None = None) -> Any:
    """A Typer option that takes a value."""
    return typer.Option(name, metavar=placeholder, help=text, rich_help_panel=panel, show_default=False)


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
Cutoff = Annotated[str | None, option("--cutoff", "TIME", "With decay, baselines drop a pair that is this old.")]
Deadline = Annotated[str | None, option("--deadline", "TIME", "Also give the chance of delivery by this time.")]
Picture = Annotated[str | None, option("--plot", "FILE", "Draw the result, as .png, .svg or .pdf.")]

_EFFORT = {
    "time_limit": (float, "SECONDS", "Stop after this long. Default: none, and 55 for a search for levels."),
    "max_memory": (float, "GB", f"Refuse a model whose estimated memory is larger. Default {Effort.max_memory:g}."),
    "max_actions": (float, "N", f"Refuse a model with more actions. Default {Effort.max_actions:g}."),
    "rel_gap": (float, "GAP", f"A search for levels stops when its bounds are this close. Default {Effort.rel_gap:g}."),
    "bins": (int, "N", "Use the paper's equal bins, rounded both ways, in place of that search."),
}
_SHARED: dict[str, tuple[Any, Any]] = {
    "scenario": (
        Annotated[str | None, option("--scenario", "FILE.toml", "Read options from a file; flags override it.")],
        None,
    ),
    "json": (Json, False),
    **{
        name: (Annotated[str | None, option(flag(name), placeholder, text, panel)], None)
        for name, (panel, placeholder, text) in OPTIONS.items()
    },
    "single_ed": (
        Annotated[bool, switch("--single-ed", "The same as --max-distill 1.", LIMITS)],
        False,
    ),
    **{
        name: (Annotated[kind | None, option(flag(name), placeholder, text, "Computation")], None)
        for name, (kind, placeholder, text) in _EFFORT.items()
    },
}


@dataclass(frozen=True)
class Shared:
    """The shared options, as given."""

    options: dict[str, Any]
    """The scenario's options, overridden by the flags."""
    effort: Effort
    json: bool
    scenario: str | None

    def problem(self) -> Problem:
        """The one problem that the options describe."""
        try:
            return Problem.from_options(**self.options)
        except BadInput as error:
            raise error if self.scenario is None else BadInput(f"With {self.scenario}: {error}") from None


def with_shared(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, which it receives as its first argument, and a progress line."""
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default) in _SHARED.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: value for name in _SHARED if (value := arguments.pop(name)) is not None and value is not False}
        scenario, json = given.pop("scenario", None), given.pop("json", False)
        with status_line() as progress:
            effort = Effort(progress=progress, **{name: given.pop(name) for name in _EFFORT if name in given})
            command(
                Shared(overlay({} if scenario is None else read_scenario(scenario), given), effort, json, scenario),
                **arguments,
            )

    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    del wrapper.__wrapped__
    return wrapper


def read_constraints_file(paths: list[str] | None) -> Constraints | None:
    """The user's functions as one, if any file is given."""
    if not paths:
        return None
    from mdp_lp.lp.user import constraints_from, read_constraints

    return constraints_from(*map(read_constraints, paths))


def read_bands(text: str | None) -> tuple[float, ...] | None:
    """The edges in --bands."""
    if text is None:
        return None
    edges = [] if text.strip().lower() in ("", "none") else text.split(",")
    return tuple(float(quantity("bands", edge)[0]) for edge in edges)


def read_time(name: str, text: str | None, problem: Problem) -> float | None:
    """A --deadline or --cutoff in l/c."""
    if text is None:
        return None
    return checked_number(name, duration(name, text, problem.distance_km), 0, math.inf, "a time, 0 or more")

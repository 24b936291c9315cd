"""The words that pictures use for options, results and policies."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from mdp_lp.physics.objectives import OBJECTIVES
from mdp_lp.problem import units
from mdp_lp.problem.kinds import is_missing
from mdp_lp.problem.lists import values
from mdp_lp.problem.own_circuits import names_text
from mdp_lp.problem.problem import DURATIONS, OPTIONS, Problem, as_given, settings, unit_seconds
from mdp_lp.sweep.repeaterless import REPEATERLESS
from mdp_lp.sweep.routes import is_route, numbers_in, route_text
from mdp_lp.sweep.rows import BASELINES
from mdp_lp.sweep.values import BY_PART, SWEPT, WHOLE_LOSS, has_unit

POLICIES = ("optimal", *BASELINES)

_WORDS = {
    "m": "memories per node",
    "p": "generation probability",
    "f0": "raw fidelity",
    "ft": "target fidelity",
    "gap": "fidelity gap",
    "bright_state": "bright-state population",
    "dark_count": "dark-count probability",
    "midpoint": "station's distance from the left node",
    "modes": "modes per attempt",
    WHOLE_LOSS: "each segment's loss",
    "emitters": "emitters per node",
    "dephasing_attempts": "attempts that dephase by 1/e",
    "t_swap": "swap time",
    "t_gen_shares": "attempts' shares of the generation time",
    "t_gen": "generation time",
    "t_distill": "distillation time",
    "t_gate": "time of each further CNOT",
    "circuit_pairs": "most pairs in a circuit",
    "circuit": "own circuits",
    "cutoff": "cut-off",
    "distance_km": "each segment's distance",
    "longest_segment": "longest segment's distance",
    "total_distance": "whole route's distance",
    "light_speed": "speed of light",
    "max_distill": "most distillations per step",
    "max_generate": "most attempts per step",
    "budget_distill": "budget of distillations per pair",
    "budget_attempts": "budget of attempts per pair",
    "min_fidelity": "least mean delivered fidelity",
    "budget_swaps": "budget of swaps per pair",
    "error_x": "share of X errors",
    "error_y": "share of Y errors",
    "error_z": "share of Z errors",
    "p_swap": "swap probability",
    "max_age": "cut-off in steps",
    "t1": "T1",
    "t2": "T2",
    "expected_swaps": "swaps per pair",
    "optimal": "least expected time",
    "lower_bound": "lower bound on the time",
    "upper_bound": "upper bound on the time",
    "simulated": "simulated time",
    "simulated_std_error": "standard error of the simulated time",
    "gap_to_bound": "relative gap to the proven bound",
    "std_error": "standard error",
    "pairs_per_second": "delivery rate",
    "expected_distillations": "distillations per pair",
    "expected_attempts": "attempts per pair",
}
"""A column that is not here goes by its name, with spaces."""
_SYMBOLS = {"m": "m", "p": "p", "f0": "$f_0$", "ft": "$f_T$", "gap": r"$\Delta f$"}
_UNITS = {
    **{name: kind.unit for name, kind in SWEPT.items()},
    **dict.fromkeys((*POLICIES, "lower_bound", "upper_bound", "simulated", "simulated_std_error"), "l/c"),
    **{f"{ratio}_{name}": "%" for name in BASELINES for ratio in ("advantage", "saved")},
    "pairs_per_second": "pairs/s",
    "longest_segment": "km",
    WHOLE_LOSS: "dB",
}
_FIGURES = ("lower_bound", "upper_bound", "simulated", "rate", REPEATERLESS)
_LINE = 64
"""Characters in a line of a title, which fit over the narrowest picture."""
_MOST_PARTS, _LIST_LINE = 6, 30
"""A title gives only the range of a list with more values than this. Elsewhere a list has lines of this width."""
UNIT_OF_A_ROUTE = "l/c is the longest segment's"


def literal(text: str) -> str:
    """Escape text so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def spaced(name: str) -> str:
    """A name as words."""
    return literal(name.replace("_", " "))


def policy_of(column: str) -> str | None:
    """The policy whose expected time a column holds, in l/c or in seconds."""
    name = column.removesuffix("_seconds")
    return name if name in POLICIES else None


def words(column: str) -> str:
    """What a column holds, without its unit."""
    name = column.removesuffix("_seconds")
    ratio, _, baseline = name.partition("_")
    if name in BASELINES:
        return f"expected time, {spaced(name)}"
    if ratio == "saved" and baseline in BASELINES:
        return f"time saved over {spaced(baseline)}"
    if ratio == "advantage" and baseline in BASELINES:
        subscript = baseline.replace("_", r"\ ")
        return rf"$(T_\mathrm{{{subscript}}} - T_\mathrm{{opt}}) / T_\mathrm{{opt}}$"
    return _WORDS.get(name, spaced(name))


def _unit(column: str) -> str:
    return "s" if column.endswith("_seconds") else _UNITS.get(column, "")


def label(column: str) -> str:
    """An axis label, with its symbol or its unit."""
    if column in _SYMBOLS:
        return f"{words(column)}, ${_SYMBOLS[column].strip('$')}$"
    return f"{words(column)} ({_unit(column)})" if _unit(column) else words(column)


def legend_label(column: str) -> str:
    """What a legend calls the curve of a column."""
    policy = policy_of(column)
    figure = column.removesuffix("_seconds")
    return spaced(figure) if policy or figure in _FIGURES else label(column)


def rate_label(objectives: Iterable[str], *, in_seconds: bool, whose: str = "") -> str:
    """The label of an axis of rates, which says what these long-run objectives count."""
    counted = sorted({OBJECTIVES[objective].unit.removesuffix(" per l/c") for objective in objectives})
    return f"rate{whose} ({' or '.join(counted)} per {'second' if in_seconds else 'l/c'})"


def values_label(columns: Sequence[str], objectives: Iterable[str] = ()) -> str:
    """The label of an axis that these columns share; if there are several, a legend names each."""
    rates = [objective for objective in objectives if OBJECTIVES[objective].long_run]
    if rates and all(policy_of(column) or column.removesuffix("_seconds") in _FIGURES for column in columns):
        whose = f", {spaced(columns[0].removesuffix('_seconds'))}" if len(columns) == 1 else ""
        return rate_label(rates, in_seconds=columns[0].endswith("_seconds"), whose=whose)
    if len(columns) == 1:
        return label(columns[0])
    shared = ", ".join(dict.fromkeys(filter(None, map(_unit, columns))))
    what = "expected time" if all(map(policy_of, columns)) else {"%": "advantage"}.get(shared, "value")
    return f"{what} ({shared})" if shared else what


def setting_words(column: str, value: Any) -> str:
    """One input and its value, as in "coherence time = 50 ms"."""
    name = _SYMBOLS.get(column, words(column))
    if is_missing(value):
        return f"{name}: none"
    if is_route(value) and column.removesuffix("_seconds") in BY_PART:
        return f"{name} = {list_words(column, value)} {_unit(column)}".rstrip()
    if isinstance(value, str | bool):
        return f"{name}: " + literal({"true": "yes", "false": "no"}.get(str(value).lower(), str(value)))
    if _unit(column) == "s":
        return f"{name} = {units.in_words(value)}"
    return f"{name} = {value:.{4 if column == 'p' else 6}g} {_unit(column)}".rstrip()


def list_words(column: str, value: Any) -> str:
    """A route's list with every value, in short lines and with no unit; or the one value that stands for all."""
    numbers = ", ".join(f"{number:.{4 if column == 'p' else 6}g}" for number in numbers_in(value))
    return textwrap.fill(f"[{numbers}]", _LIST_LINE) if is_route(value) else numbers.replace("nan", "none")


def title_words(column: str, value: Any) -> str:
    """One input and its value, on one line of a title. A long list gives its range."""
    option, value = column.removesuffix("_seconds"), names_text(value) if column == "circuit" else value
    numbers = numbers_in(value) if option in BY_PART and is_route(value) else []
    if len(numbers) <= _MOST_PARTS:
        return setting_words(column, value).replace("\n", " ")
    low, high = (list_words(column, number) for number in (min(numbers), max(numbers)))
    extent = f"{low} to {high} {_unit(column)}".rstrip()
    return f"{_SYMBOLS.get(column, words(column))} = {extent}"


def in_lines(phrases: Sequence[str], width: int = _LINE) -> str:
    """Join phrases into lines, without breaking any phrase."""
    lines: list[str] = []
    for phrase in phrases:
        if lines and len(lines[-1]) + len(phrase) < width:
            lines[-1] += f",  {phrase}"
        else:
            lines.append(phrase)
    return "\n".join(lines)


def is_shown(name: str, value: Any) -> bool:
    """Whether a title names an input: it names the main ones, and any other that is not at its default."""
    default = OPTIONS[name].default if name in OPTIONS else None
    if is_missing(value):
        return False
    return name in ("m", "p", "f0", "ft", "clock") or value not in (default, str(default).lower())


def caption(problem: Problem, width: int = _LINE, without: Sequence[str] = ()) -> str:
    """The problem in a line or two, with each duration in the unit that it was typed in.

    `without` names the fields that the picture itself shows.
    """
    given, unit = as_given(problem), unit_seconds(problem)
    phrases = []
    for name, value in problem.to_dict().items():
        if not is_shown(name, value) or name not in settings(problem) or name in without:
            continue
        column, scale = name, 1.0
        if unit and name in DURATIONS and (given is None or has_unit(name, given.get(name))):
            column, scale = f"{name}_seconds", unit
        if isinstance(value, list):
            phrases.append(title_words(column, route_text(None if each is None else each * scale for each in value)))
        else:
            phrases.append(title_words(column, value if column == name else value * scale))
    if len(values(problem.distance_km)) > 1:
        phrases.append(UNIT_OF_A_ROUTE)
    return in_lines(phrases, width)

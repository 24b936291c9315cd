"""Which inputs of a sweep table vary and which are fixed, so that a picture can choose its axes and its title."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from mdp_lp.plots.labels import UNIT_OF_A_ROUTE, in_lines, is_shown, title_words
from mdp_lp.sweep.reading import has_routes
from mdp_lp.sweep.rows import INPUTS
from mdp_lp.sweep.values import TIMES, WHOLE_LOSS

_CAUSES_FIRST = (
    "m", "f0", "bright_state", "gap", "ft", "distance_km", "efficiency", "fibre_loss", WHOLE_LOSS, "double_click",
    "midpoint", "visibility", "dark_count", "p",
)  # fmt: skip
"""An input that those before it fix is no axis; so p, which the fibre may fix, comes after the fibre."""
_DIVIDED_FIRST = ("m", "f0", "bright_state", "gap", "ft", "total_distance", "nodes")
"""Where the whole route's distance is given, it and the nodes fix each segment's."""
_CAVEATS = {"bounded": "some optima are bounds", "estimate": "estimates", "simulated": "some are simulated"}


def _unit_varies(table: pd.DataFrame) -> bool:
    """Whether l/c is a different time from row to row."""
    return any(name in table and table[name].nunique() > 1 for name in ("longest_segment", "light_speed"))


def in_best_unit(table: pd.DataFrame, name: str) -> str:
    """The column, or its twin in seconds if the user typed seconds or l/c differs between rows."""
    twin, typed = f"{name}_seconds", table.attrs.get("in_seconds", ())
    if twin not in table or table[twin].count() < table[name].count():
        return name
    if name in TIMES:
        physical = name in typed or table[twin].nunique() < table[name].nunique()
    else:
        physical = bool(typed) or _unit_varies(table)
    return twin if physical else name


def _inputs(table: pd.DataFrame) -> list[str]:
    given = set(table.columns) - set(table.attrs.get("added", ()))
    names = dict.fromkeys((*(_DIVIDED_FIRST if "total_distance" in given else ()), *_CAUSES_FIRST, *INPUTS))
    return [in_best_unit(table, name) for name in names if name in given]


def free_inputs(table: pd.DataFrame, chosen: Sequence[str] = ()) -> list[str]:
    """The inputs that vary, beyond `chosen`, less any that the others fix (as f0 and the gap fix the target).

    Numbers come before text, and then those with more values first.
    """

    def settings(names: list[str]) -> int:
        return len(table[list(set(names))].drop_duplicates()) if names else 1

    varying = [name for name in _inputs(table) if table[name].nunique(dropna=False) > 1]
    if {"gap", "ft"} <= set(varying) and table["ft"].nunique() <= table["gap"].nunique():
        varying.remove("gap")
    free: list[str] = []
    for name in varying:
        if settings([*chosen, *free, name]) > settings([*chosen, *free]):
            free.append(name)
    return sorted(free, key=lambda name: (not numeric(table, [name]), -table[name].nunique()))


def is_grid(table: pd.DataFrame, inputs: Sequence[str]) -> bool:
    """Whether the table holds most combinations of these inputs."""
    return len(table) > math.prod(table[name].nunique(dropna=False) for name in inputs) / 2


def numeric(table: pd.DataFrame, names: Sequence[str]) -> bool:
    """Whether all these columns hold numbers."""
    return all(pd.api.types.is_numeric_dtype(table[name]) for name in names)


def fixed_inputs(table: pd.DataFrame) -> str:
    """Words for a title that give the inputs which do not vary, and warn if some times are not exact."""
    fixed = {name: table[name].iloc[0] for name in _inputs(table) if table[name].nunique(dropna=False) == 1}
    if "ft" in fixed:
        fixed.pop("gap", None)
    phrases = [title_words(name, value) for name, value in fixed.items() if is_shown(name, value)]
    if "distance_km" in table and has_routes(table["distance_km"]) and in_best_unit(table, "optimal") == "optimal":
        phrases.append(UNIT_OF_A_ROUTE)
    statuses = set(table["status"]) if "status" in table else set()
    return in_lines(phrases + [caveat for status, caveat in _CAVEATS.items() if status in statuses])

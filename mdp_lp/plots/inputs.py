"""Which inputs of a sweep table vary and which are fixed, so that a picture can choose its axes and its title."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from mdp_lp.plots.style import literal
from mdp_lp.problem.problem import DURATIONS, Problem
from mdp_lp.sweep.rows import OTHER_INPUTS

_TIMES = (*DURATIONS, "cutoff")
INPUTS = (
    *("m", "f0", "gap", "ft", "distance_km", "p"),
    *(name for name in OTHER_INPUTS if name != "distance_km"),
    "cutoff",
    *(f"{name}_seconds" for name in _TIMES),
)


def distance_varies(table: pd.DataFrame) -> bool:
    """Whether l/c is a different time from row to row."""
    return "distance_km" in table and table["distance_km"].nunique() > 1


def _inputs(table: pd.DataFrame) -> list[str]:
    """The input columns, with each duration in whichever of l/c and seconds takes fewer values."""
    names = [name for name in INPUTS if name in table]
    for name in _TIMES:
        if f"{name}_seconds" in names:
            physical = distance_varies(table) and table[f"{name}_seconds"].nunique() < table[name].nunique()
            names.remove(name if physical else f"{name}_seconds")
    return names


def free_inputs(table: pd.DataFrame, chosen: Sequence[str] = ()) -> list[str]:
    """The inputs that vary, beyond `chosen`, less any that the others fix (as f0 and the gap fix the target)."""
    free = list(chosen)
    varying = [name for name in _inputs(table) if table[name].nunique(dropna=False) > 1]
    if {"gap", "ft"} <= set(varying) and table["ft"].nunique() <= table["gap"].nunique():
        varying.remove("gap")
    for name in varying:
        if len(table[[*{*free, name}]].drop_duplicates()) > (len(table[free].drop_duplicates()) if free else 1):
            free.append(name)
    return sorted(free[len(chosen) :], key=lambda name: -table[name].nunique())


def is_grid(table: pd.DataFrame, inputs: Sequence[str]) -> bool:
    return len(table) > 0.5 * math.prod(table[name].nunique(dropna=False) for name in inputs)


def numeric(table: pd.DataFrame, names: Sequence[str]) -> bool:
    return all(pd.api.types.is_numeric_dtype(table[name]) for name in names)


def setting_words(name: str, value: Any) -> str:
    return literal(f"{name} = {value:.6g}".replace("nan", "none") if isinstance(value, float) else f"{name} = {value}")


def fixed_inputs(table: pd.DataFrame) -> str:
    """The inputs that do not vary, and a warning if some times are not exact."""
    fixed = {name: table[name].iloc[0] for name in _inputs(table) if table[name].nunique(dropna=False) == 1}
    shown = [
        setting_words(name, value)
        for name, value in fixed.items()
        if pd.notna(value) and (name in ("m", "p", "f0", "ft", "clock") or value != getattr(Problem, name, None))
        and not (name == "gap" and "ft" in fixed)
    ]  # fmt: skip
    statuses = set(table["status"]) if "status" in table else set()
    shown += [
        words
        for status, words in (("bounded", "some optima are upper bounds"), ("estimate", "estimates"))
        if status in statuses
    ]
    return "\n".join(",  ".join(shown[first : first + 4]) for first in range(0, len(shown), 4))

"""Marks how far each figure of a sweep can be trusted: its error, its gap to the bound, and any doubt."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mdp_lp.plots.labels import policy_of
from mdp_lp.plots.style import PALETTE
from mdp_lp.sweep.rows import BASELINES, INPUTS

WIDE_GAP = 0.1
"""A heat map marks the cells whose gap to the bound is wider than this."""
_ERROR, _GAP, _DOUBT = "standard error", "gap to the proven bound", "doubtful"
_FAR = f"over {WIDE_GAP:.0%} from the bound"
MARKS = {_ERROR, _GAP, _DOUBT, _FAR}
"""What a legend calls the marks."""
_VISIBLE = 0.005
"""Gaps and errors that are a smaller share of the figure are not drawn."""
_DOUBTFUL: dict[str, Any] = {"marker": "x", "color": PALETTE[5], "markersize": 9, "markeredgewidth": 1.6}
_WIDE: dict[str, Any] = {"marker": "o", "color": "black", "markerfacecolor": "white", "markersize": 4}
_NOT_OF_THE_POLICY = (*BASELINES, *INPUTS, "lower_bound", "upper_bound")


def _numbers(table: pd.DataFrame, name: str) -> pd.Series:
    """A column of numbers, which is empty in a table from before it was added."""
    return pd.to_numeric(table[name], errors="coerce") if name in table else pd.Series(np.nan, table.index)


def _doubtful(table: pd.DataFrame, value: str) -> pd.Series:
    """The rows in which this value is doubtful, since it rests on the best policy's figure."""
    if "doubtful" not in table or value.removesuffix("_seconds") in _NOT_OF_THE_POLICY:
        return pd.Series(False, table.index)
    return (table["doubtful"] == "true") & table[value].notna()


def _mark(axes: Axes, x: pd.Series, y: pd.Series, rows: pd.Series, label: str, style: dict[str, Any]) -> None:
    if rows.any():
        axes.plot(x[rows], y[rows], linestyle="", label=label, zorder=3, **style)


def mark_points(
    axes: Axes, table: pd.DataFrame, places: pd.Series, value: str, colour: Any, *, across: bool = False
) -> None:
    """Add error bars, a pale bar to the proven bound, and a cross on each doubtful point.

    `places` are along the horizontal axis; or with `across`, along the vertical one.
    """
    figures, policy, bars = table[value], policy_of(value), axes.hlines if across else axes.vlines
    if policy:
        own = _numbers(table, policy)
        error = _numbers(table, "std_error" if policy == "optimal" else f"{policy}_std_error") / own
        if (rows := error > _VISIBLE).any():
            low, high = figures * (1 - error), figures * (1 + error)
            bars(places[rows], low[rows], high[rows], color=colour, linewidth=1)
            axes.plot([], [], "|", color="0.3", markersize=10, label=_ERROR)
    if policy == "optimal" and (rows := _numbers(table, "gap_to_bound") > _VISIBLE).any():
        bound = _numbers(table, "upper_bound").where(_numbers(table, "rate").notna(), _numbers(table, "lower_bound"))
        ends = figures * bound / _numbers(table, "optimal")
        bars(places[rows], figures[rows], ends[rows], color=colour, linewidth=6, alpha=0.25)
        axes.plot([], [], "|", color="0.75", markersize=10, markeredgewidth=6, label=_GAP)
    x, y = (figures, places) if across else (places, figures)
    _mark(axes, x, y, _doubtful(table, value), _DOUBT, _DOUBTFUL)


def mark_cells(axes: Axes, table: pd.DataFrame, x: str, y: str, value: str) -> None:
    """Put a cross in each doubtful cell of a heat map, and a dot in each whose gap is wide."""
    if value.removesuffix("_seconds") not in _NOT_OF_THE_POLICY:
        wide = _numbers(table, "gap_to_bound") > WIDE_GAP
        _mark(axes, table[x], table[y], wide, _FAR, _WIDE)
    _mark(axes, table[x], table[y], _doubtful(table, value), _DOUBT, _DOUBTFUL)

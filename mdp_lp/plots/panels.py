"""Draws one panel of a sweep's picture, as curves or as a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from mdp_lp.errors import BadInput
from mdp_lp.plots.doubt import mark_cells, mark_points
from mdp_lp.plots.inputs import numeric
from mdp_lp.plots.labels import label, legend_label, list_words, literal, policy_of, setting_words, values_label
from mdp_lp.plots.style import DASHES, MARKERS, PALETTE, plain_log_ticks, policy_style, spans
from mdp_lp.problem.kinds import Count
from mdp_lp.sweep.reading import has_routes
from mdp_lp.sweep.repeaterless import REPEATERLESS
from mdp_lp.sweep.values import SWEPT, WHOLE_LOSS

_MOST_CURVES, _MOST_MARKED = 24, 30
"""More curves cannot be told apart, and more points run together."""
_WIDE, _WIDE_INPUT = 12, 30
"""Largest over smallest: past these a result and an input get a logarithmic axis."""
_UNEVEN = 5
"""Largest step over smallest, past which an input was stepped in ratios."""
_PALEST = 0.88
"""Of viridis; the yellow beyond it is lost on white."""
_ALONG_THE_FIBRE = ("distance_km", "total_distance", "longest_segment", WHOLE_LOSS)


def is_wide(table: pd.DataFrame, values: Sequence[str]) -> bool:
    """Whether these results span so wide a range that they need a logarithmic axis."""
    return spans(table[list(values)], _WIDE) and not values[0].startswith(("advantage", "saved"))


def _is_geometric(values: Any) -> bool:
    steps = np.diff(np.unique(pd.Series(values).dropna()))
    return spans(values, _WIDE_INPUT) and (len(steps) < 2 or steps.max() > _UNEVEN * steps.min())


def _scale_input(axes: Axes, axis: str, name: str, values: Any) -> None:
    if _is_geometric(values):
        axes.set(**{f"{axis}scale": "log"})
    elif isinstance(SWEPT.get(name), Count):
        getattr(axes, f"{axis}axis").set_major_locator(MaxNLocator("auto", integer=True))


def value_style(column: str, order: int) -> dict[str, Any]:
    """How the `order`th of several results is drawn."""
    policy = policy_of(column)
    style = policy_style(policy) if policy else {"color": PALETTE[order % len(PALETTE)]}
    return style | {"label": legend_label(column), "marker": MARKERS[order % len(MARKERS)]}


def parts_by(table: pd.DataFrame, inputs: Sequence[str]) -> list[pd.DataFrame]:
    """The rows for each setting of some inputs: in rising order, or with routes in the table's own."""
    if not inputs:
        return [table]
    rising = not any(has_routes(table[name]) for name in inputs)
    return [part for _, part in table.groupby(list(inputs), dropna=False, sort=rising)]


def curves(
    axes: Axes, table: pd.DataFrame, x: str, values: Sequence[str], group: str | None, whole: pd.DataFrame
) -> None:
    """Draw a curve for each value, and for each setting of the input `group`.

    Every panel of the table `whole` colours them alike. Routes along `x` have no order, so no line joins them.
    """
    parts = parts_by(whole, [group] if group else [])
    routes = list(whole[x].drop_duplicates()) if has_routes(whole[x]) else []
    if len(parts) * len(values) > _MOST_CURVES:
        raise BadInput(
            f"That would be {len(parts) * len(values)} curves; use `kind` heatmap, or keep some with `where`."
        )
    bound = None if routes else _bound_beside(table, x, values)
    bounds: list[tuple[pd.DataFrame, Any, str]] = []
    for index, part in enumerate(parts):
        setting = part[group].iloc[0] if group else None
        part = part[part.index.isin(table.index)]
        part = part if routes else part.sort_values(x)
        for order, name in enumerate(values):
            style = value_style(name, order)
            if group:
                style = {
                    "color": colormaps["viridis"](_PALEST * index / max(len(parts) - 1, 1)),
                    "linestyle": DASHES[order % len(DASHES)],
                    "marker": MARKERS[index % len(MARKERS)],
                    "label": setting_words(group, setting) + (f", {style['label']}" if len(values) > 1 else ""),
                }
            if routes:
                marker = MARKERS[(index * len(values) + order) % len(MARKERS)]
                style |= {"linestyle": "", "marker": marker, "markersize": 6, "fillstyle": "none"}
            elif len(part) > _MOST_MARKED:
                style["marker"] = None
            if part[name].notna().any():
                if routes:
                    along = pd.Series(pd.Index(routes).get_indexer(pd.Index(part[x])), part.index)
                else:
                    along = part[x] if numeric(table, [x]) else part[x].map(literal)
                style.setdefault("markersize", 3.5)
                axes.plot(along, part[name], linewidth=1.4, **style)
                mark_points(axes, part, along, name, style["color"])
        if bound and part[bound].notna().any():
            bounds.append((part, style["color"], setting_words(group, setting) if group else ""))
    if bound:
        _draw_bounds(axes, x, bound, bounds)
    drawn = [*values, bound] if bound else list(values)
    axes.set(xlabel=label(x), ylabel=values_label(values, table.get("objective", ())))
    if routes:
        axes.set_xticks(range(len(routes)), [list_words(x, route) for route in routes])
        axes.set_xlim(-0.5, len(routes) - 0.5)
    elif numeric(table, [x]):
        _scale_input(axes, "x", x, table[x])
    if is_wide(table, drawn):
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis, table[drawn])
    axes.grid()


def _bound_beside(table: pd.DataFrame, x: str, values: Sequence[str]) -> str | None:
    """The column of the repeaterless bound in the unit of these values, if they are key along the fibre."""
    column = REPEATERLESS + "_seconds" * values[0].endswith("_seconds")
    is_key = all(map(policy_of, values)) and column in table and table[column].notna().any()
    return column if is_key and x in _ALONG_THE_FIBRE else None


def _draw_bounds(axes: Axes, x: str, column: str, bounds: Sequence[tuple[pd.DataFrame, Any, str]]) -> None:
    """Draw each curve's bound in that curve's colour, or one in grey if they all have the same."""
    points = pd.concat([part[[x, column]] for part, _, _ in bounds]).dropna().sort_values(x)
    ends = points.groupby(x)[column].agg(["min", "max"])
    if np.allclose(ends["min"], ends["max"], rtol=1e-6, atol=0):
        bounds = [(points, "0.4", "")]
    for part, colour, setting in bounds:
        name = ", ".join(filter(None, (legend_label(column), setting)))
        axes.plot(part[x], part[column], color=colour, linestyle=(0, (1, 1.5)), linewidth=1.6, label=name)


def _edges(centres: pd.Index) -> np.ndarray:
    """The edges of a heat map's cells: halfway between the centres, and as far again past the first and last."""
    geometric = _is_geometric(centres)
    points = centres.to_numpy(dtype=float)
    points = np.log(points) if geometric else points
    if len(points) == 1:
        return points + np.array([-0.5, 0.5]) * (abs(points[0]) or 1)
    middles = (points[1:] + points[:-1]) / 2
    edges = np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])
    return np.exp(edges) if geometric else edges


def heat_map(axes: Axes, table: pd.DataFrame, x: str, y: str, value: str) -> None:
    """Draw a heat map with a cell for each case. A case with no value is grey."""
    grid = table.pivot_table(index=y, columns=x, values=value, dropna=False)
    grid = grid.loc[grid.index.notna(), grid.columns.notna()]
    cells, wide = grid.to_numpy(dtype=float), is_wide(table, [value])
    _scale_input(axes, "x", x, grid.columns)
    _scale_input(axes, "y", y, grid.index)
    colours = colormaps["viridis"].with_extremes(bad="0.85")
    norm = LogNorm() if wide else Normalize()
    mesh = axes.pcolormesh(_edges(grid.columns), _edges(grid.index), cells, cmap=colours, norm=norm, rasterized=True)
    mark_cells(axes, table, x, y, value)
    grey = "\n(grey: no value)" if np.isnan(cells).any() else ""
    bar = axes.figure.colorbar(mesh, ax=axes, label=values_label([value], table.get("objective", ())) + grey)
    if wide:
        plain_log_ticks(bar.ax.yaxis, cells)
    axes.set(xlabel=label(x), ylabel=label(y))

"""A sweep table as curves or as a heat map."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.plots.inputs import (
    INPUTS,
    distance_varies,
    fixed_inputs,
    free_inputs,
    is_grid,
    numeric,
    setting_words,
)
from mdp_lp.plots.style import (
    DASHES,
    PALETTE,
    POLICIES,
    label,
    literal,
    picture,
    policy_of,
    policy_style,
    values_label,
)
from mdp_lp.sweep.reading import column

_MOST_CURVES, _MOST_PANELS, _MOST_LISTED = 24, 12, 60


def draw_sweep(
    table: pd.DataFrame,
    path: PathLike,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    values: Sequence[str] | None = None,
) -> str:
    """Draw the table, choosing whatever is not given. Returns the kind drawn."""
    if kind not in (None, "curves", "heatmap") or (kind == "curves" and y):
        raise BadInput(
            "`kind` takes curves or heatmap, and only a heat map has a `y`; choose what curves show with `value`."
        )
    shown = [column(table, name) for name in values or []]
    if y and not x and not shown and kind is None and column(table, y) not in INPUTS:
        shown, y = [column(table, y)], None  # a result on the vertical axis means curves of it
    axes = [column(table, name) for name in (x, y) if name]
    for name in shown:
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise BadInput(f"The column {name!r} holds text; give `value` a column of numbers.")
    # Times in l/c cannot be compared across distances.
    times = [name for policy in POLICIES if (name := policy + "_seconds" * distance_varies(table)) in table]
    if not np.isfinite(table[shown or times[:1]].to_numpy(dtype=float)).any():
        raise BadInput("No row has a value to draw; see the table's status column, and choose other cases.")
    free = free_inputs(table, axes)
    order = [*free[:1], *axes, *free[1:]] if y and not x else [*axes, *free]
    unasked = kind is None and not axes
    if kind is None:
        filled = len(order) > 1 and is_grid(table, order)
        kind = "heatmap" if y or (filled and table[order[1]].nunique() > 7 and len(shown) < 2) else "curves"

    if kind == "heatmap":
        if len(order) < 2 or len(shown) > 1 or len(set(order)) < len(order) or not numeric(table, order[:2]):
            raise BadInput(
                "A heat map shows one value over two numeric inputs that vary; give one `value`, or use `kind` curves."
            )
        _panels(
            table,
            order[2:],
            path,
            lambda figure, ax, part: heat_map(figure, ax, part, order[0], order[1], (shown or times)[0]),
        )
    elif not order or (unasked and len(table) <= _MOST_LISTED and ("label" in table or not is_grid(table, order))):
        _listing(table, shown or times, order, path)
        return "cases"
    else:
        shown = shown or (times if len(order) == 1 else times[:1])
        _panels(
            table,
            order[2:],
            path,
            lambda _, ax, part: curves(ax, part, order[0], shown, order[1] if order[1:] else None),
        )
    return kind


def _panels(table: pd.DataFrame, split: Sequence[str], path: PathLike, draw: Any) -> None:
    parts = [part for _, part in table.groupby(list(split), dropna=False)] if split else [table]
    if len(parts) > _MOST_PANELS:
        example = setting_words(split[-1], table[split[-1]].iloc[0]).replace(" ", "")
        raise BadInput(
            f"The table also varies in {' and '.join(split)}, which needs {len(parts)} panels; add `where` {example}."
        )
    across = min(len(parts), 2 if len(parts) == 4 else 3)
    down = math.ceil(len(parts) / across)
    with picture(path, 7 if across == 1 else 5.2 * across, 4.4 if across == 1 else 3.8 * down) as figure:
        for index, part in enumerate(parts, start=1):
            axes = figure.add_subplot(down, across, index)
            draw(figure, axes, part)
            axes.set_title(fixed_inputs(part))


def _is_wide(values: Any, ratio: float) -> bool:
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > ratio * finite.min())


def _is_geometric(values: Any) -> bool:
    """Whether an input was stepped in ratios rather than in differences."""
    steps = np.diff(np.unique(np.asarray(values, dtype=float)))
    return _is_wide(values, 30) and (len(steps) < 2 or np.nanmax(steps) > 5 * np.nanmin(steps))


def plain_log_ticks(axis: Any, values: Any) -> None:
    """Ticks at 1, 2 and 5, written out, where a logarithmic axis spans few decades."""
    if not _is_wide(values, 1000):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def curves(axes: Axes, table: pd.DataFrame, x: str, values: Sequence[str], group: str | None) -> None:
    """A curve for each value, and for each setting of the input `group`."""
    parts = list(table.groupby(group, dropna=False)) if group else [(None, table)]
    if len(parts) * len(values) > _MOST_CURVES:
        raise BadInput(
            f"That would be {len(parts) * len(values)} curves; use `kind` heatmap, or keep some with `where`."
        )
    for index, (setting, part) in enumerate(parts):
        part = part.sort_values(x)
        for order, name in enumerate(values):
            style = policy_style(name) if policy_of(name) else {"color": PALETTE[order % 7], "label": label(name)}
            if group:
                words = setting_words(group, setting) + (f", {literal(name)}" if len(values) > 1 else "")
                style = {"color": colormaps["viridis"](0.88 * index / max(len(parts) - 1, 1)), "label": words}
                style["linestyle"] = DASHES[order % len(DASHES)]
            if part[name].notna().any():
                marker = "osD^vP<"[(index if group else order) % 7] if len(part) <= 30 else None
                along = part[x] if numeric(table, [x]) else part[x].map(literal)
                axes.plot(along, part[name], marker=marker, markersize=3.5, linewidth=1.4, **style)
    axes.set(xlabel=label(x), ylabel=values_label(values))
    if numeric(table, [x]) and _is_geometric(table[x]):
        axes.set_xscale("log")
    elif x in ("m", "max_distill", "max_generate"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if _is_wide(table[list(values)], 12) and not values[0].startswith(("advantage", "saved")):
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis, table[list(values)])
    axes.grid()
    if len(axes.lines) > 1:
        axes.legend(fontsize=8, ncols=1 + len(axes.lines) // 10)


def _edges(centres: np.ndarray, geometric: bool) -> np.ndarray:
    points = np.log(centres) if geometric else centres
    middles = (points[1:] + points[:-1]) / 2 if len(points) > 1 else points + 0.5
    edges = np.concatenate(
        [[2 * points[0] - middles[0]], middles[: len(points) - 1], [2 * points[-1] - middles[-1] + (len(points) == 1)]]
    )
    return np.exp(edges) if geometric else edges


def heat_map(figure: Figure, axes: Axes, table: pd.DataFrame, x: str, y: str, value: str) -> None:
    """A cell for each case; one with no value is grey."""
    grid = table.pivot_table(index=y, columns=x, values=value, dropna=False)
    grid = grid.loc[grid.index.notna(), grid.columns.notna()]
    cells = grid.to_numpy(dtype=float)
    wide = _is_wide(cells, 12) and not value.startswith(("advantage", "saved"))
    edges = []
    for along, set_scale in ((grid.columns, axes.set_xscale), (grid.index, axes.set_yscale)):
        set_scale("log" if _is_geometric(along) else "linear")
        edges.append(_edges(along.to_numpy(dtype=float), _is_geometric(along)))
    colours = colormaps["viridis"].with_extremes(bad="0.85")
    mesh = axes.pcolormesh(
        edges[0], edges[1], cells, cmap=colours, norm=LogNorm() if wide else Normalize(), rasterized=True
    )
    bar = figure.colorbar(mesh, ax=axes, label=label(value) + ("\n(grey: no value)" if np.isnan(cells).any() else ""))
    if wide:
        plain_log_ticks(bar.ax.yaxis, cells)
    axes.set(xlabel=label(x), ylabel=label(y))


def _listing(table: pd.DataFrame, values: Sequence[str], inputs: Sequence[str], path: PathLike) -> None:
    """Cases that form no grid: a line for each, with a mark for each value."""
    table = table.head(_MOST_LISTED)
    names = [
        literal(textwrap.shorten(str(row.get("label", "")).removeprefix("'"), 40))
        or ", ".join(setting_words(name, row[name]) for name in inputs) or "the case"
        for _, row in table.iterrows()
    ]  # fmt: skip
    with picture(path, 8, 1.8 + 0.3 * len(table)) as figure:
        axes = figure.subplots()
        for order, name in enumerate(values):
            colour = policy_style(name)["color"] if policy_of(name) else PALETTE[order % 7]
            axes.plot(
                table[name],
                range(len(table)),
                "osD^vP<"[order % 7],
                color=colour,
                fillstyle="none",
                label=literal(name),
            )
        axes.set_yticks(range(len(table)), names)
        axes.set(ylim=(len(table) - 0.5, -0.5), title=fixed_inputs(table))
        axes.set_xlabel(values_label(values))
        axes.set_xscale("log" if _is_wide(table[list(values)], 12) else "linear")
        axes.grid()
        figure.legend(loc="outside right upper", fontsize=8)

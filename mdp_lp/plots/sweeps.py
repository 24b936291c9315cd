"""Chooses the picture for a sweep table: curves, a heat map, or a line for each case."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.plots.doubt import MARKS, mark_points
from mdp_lp.plots.inputs import fixed_inputs, free_inputs, in_best_unit, is_grid, numeric
from mdp_lp.plots.labels import POLICIES, in_lines, literal, setting_words, values_label
from mdp_lp.plots.panels import curves, heat_map, is_wide, parts_by, value_style
from mdp_lp.plots.style import picture
from mdp_lp.sweep.reading import column, has_routes
from mdp_lp.sweep.rows import INPUTS

_MOST_PANELS, _MOST_LISTED = 12, 60
"""What one page holds."""
_FEW = 7
"""An input with more values than this makes a heat map rather than a family of curves."""
_PHRASE = 44
"""Characters in a line over a panel or beside a listed case."""
_LINE_INCHES = 0.19
"""The height of a line of text."""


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
    if y and not (x or values or kind) and column(table, y).removesuffix("_seconds") not in INPUTS:
        values, y = [y], None  # a result on the vertical axis means curves of it
    shown = [in_best_unit(table, column(table, name)) for name in values or []]
    axes = [in_best_unit(table, column(table, name)) for name in (x, y) if name]
    for name in shown:
        if not numeric(table, [name]):
            raise BadInput(f"The column {name!r} holds text; give `value` a column of numbers.")
    times = [in_best_unit(table, name) for name in POLICIES if name in table and table[name].count()]
    if not table[shown or times[:1]].count().any():
        raise BadInput("No row has a value to draw; see the table's status column, and choose other cases.")
    if "objective" in table and table["objective"].nunique() > 1 and (table["objective"] == "time").any():
        raise BadInput("The table holds both times and rates, which share no axis; add `where` objective=NAME.")
    if axes in (["longest_segment"], ["total_distance"]) and kind != "heatmap" and has_routes(table["distance_km"]):
        # Each route is a point on that axis, even where two are equally long.
        free, kind = free_inputs(table, [*axes, "distance_km"]), "curves"
    else:
        free = free_inputs(table, axes)
    order = [*free[:1], *axes, *free[1:]] if y and not x else [*axes, *free]
    unasked = kind is None and not axes
    if kind is None:
        filled = len(order) > 1 and is_grid(table, order) and numeric(table, order[:2])
        kind = "heatmap" if y or (filled and table[order[1]].nunique() > _FEW and len(shown) < 2) else "curves"

    routes = [name for name in order[:2] if has_routes(table[name])]
    if kind == "heatmap" and routes:
        lengths = ", or put total_distance or longest_segment on that axis" if routes[0] == "distance_km" else ""
        raise BadInput(f"A heat map needs numbers, and {routes[0]} holds routes' lists; use `kind` curves{lengths}.")
    only_routes = bool(routes) and routes[0] == order[0]
    if kind == "heatmap":
        if len(order) < 2 or len(shown) > 1 or len(set(order)) < len(order) or not numeric(table, order[:2]):
            raise BadInput(
                "A heat map shows one value over two numeric inputs that vary; give one `value`, or use `kind` curves."
            )
        value = (shown or times)[0]
        _panels(table, order[2:], path, lambda panel, part: heat_map(panel, part, order[0], order[1], value))
    elif not order or (
        unasked and len(table) <= _MOST_LISTED and ("label" in table or only_routes or not is_grid(table, order))
    ):
        _listing(table, shown or times, order, path)
        return "cases"
    else:
        group = order[1] if len(order) > 1 else None
        shown = shown or (times[:1] if group else times)
        _panels(table, order[2:], path, lambda panel, part: curves(panel, part, order[0], shown, group, table))
    return kind


def _panels(
    table: pd.DataFrame, split: Sequence[str], path: PathLike, draw: Callable[[Axes, pd.DataFrame], None]
) -> None:
    """Make a panel for each setting of the inputs `split`. What they share is said once, above them all."""
    parts = parts_by(table, split)
    if len(parts) > _MOST_PANELS:
        value = table[split[-1]].iloc[0]
        example = f"{split[-1]}={value:.10g}" if isinstance(value, float) else f"{split[-1]}={value}"
        raise BadInput(
            f"The table also varies in {' and '.join(split)}, which needs {len(parts)} panels; add `where` {example}."
        )
    across = min(len(parts), 2 if len(parts) == 4 else 3)
    down = math.ceil(len(parts) / across)
    with picture(path, *((7, 4.4) if across == 1 else (5.0 * across, 0.5 + 3.7 * down))) as figure:
        for index, part in enumerate(parts, start=1):
            axes = figure.add_subplot(down, across, index)
            draw(axes, part)
            own = in_lines([setting_words(name, part[name].iloc[0]) for name in split], _PHRASE)
            axes.set_title(own or fixed_inputs(table))
        if split:
            figure.suptitle(fixed_inputs(table), fontsize=10)
        _legend(figure)


def _legend(figure: Figure) -> None:
    """Add one legend beside all the panels, where it hides no curve. The figure grows to make room."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    lines = dict(sorted(lines.items(), key=lambda item: item[0] in MARKS))
    if len(lines) > 1 or lines.keys() & MARKS:
        legend = figure.legend(lines.values(), lines.keys(), loc="outside right center", fontsize=8)
        box = legend.get_window_extent()
        width, height = box.width / figure.dpi, box.height / figure.dpi
        figure.set_size_inches(figure.get_figwidth() + width, max(figure.get_figheight(), height + _LINE_INCHES))


def _case_name(row: Any, inputs: Sequence[str]) -> str:
    own = literal(textwrap.shorten(str(row.get("label", "")), _PHRASE))
    return own or in_lines([setting_words(name, row[name]) for name in inputs], _PHRASE) or "the case"


def _listing(table: pd.DataFrame, values: Sequence[str], inputs: Sequence[str], path: PathLike) -> None:
    """Draw cases that form no grid, with a line for each case and a mark for each value."""
    table = table.head(_MOST_LISTED)
    names = [_case_name(row, inputs) for _, row in table.iterrows()]
    lines = max(name.count("\n") + 1 for name in names)
    with picture(path, 9, 1.8 + _LINE_INCHES * (lines + 0.6) * len(table)) as figure:
        axes = figure.subplots()
        for order, name in enumerate(values):
            style = value_style(name, order)
            style.update(linestyle="", fillstyle="none")
            axes.plot(table[name], range(len(table)), **style)
            mark_points(axes, table, pd.Series(range(len(table)), table.index), name, style["color"], across=True)
        axes.set_yticks(range(len(table)), names)
        label = values_label(values, table.get("objective", ()))
        axes.set(ylim=(len(table) - 0.5, -0.5), title=fixed_inputs(table), xlabel=label)
        axes.set_xscale("log" if is_wide(table, values) else "linear")
        axes.grid()
        _legend(figure)

"""Draws the results of the studies."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdp_lp.files import PathLike
from mdp_lp.physics.objectives import objective_for
from mdp_lp.plots.labels import caption, words
from mdp_lp.plots.style import PALETTE, picture, plain_log_ticks, spans
from mdp_lp.problem.problem import unit_seconds
from mdp_lp.studies.trials import ERRORS, caveat

if TYPE_CHECKING:
    from mdp_lp.studies.curve_results import CurveResult
    from mdp_lp.studies.sensitivity_results import Sensitivity

_WHOLE, _PART = PALETTE[2], PALETTE[6]
_CAPTION = 88
"""The characters in a line of a title."""
_WIDE_INPUT, _WIDE_RESULT = 20, 5
"""The axis of the option, or of the result, is logarithmic if its ends differ by more than this factor."""
_VISIBLE = 1e-3
"""A smaller uncertainty or gap is not drawn."""


def draw_sensitivity(result: Sensitivity, path: PathLike | None) -> Figure:
    """Draw each figure's elasticity beside the result's change if it were twice as good, the most elastic on top."""
    shown, problem = result.shown, result.problem
    what = objective_for(problem).label.lower()
    with picture(path, 8.0, 2.6 + 0.26 * len(shown)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        rows, colours = range(len(shown)), [_PART if each.setting.parts else _WHOLE for each in shown]
        slopes = [math.nan if each.elasticity is None else each.elasticity for each in shown]
        doubts = [each.uncertainty if (each.uncertainty or 0) > _VISIBLE else math.nan for each in shown]
        left.barh(rows, slopes, color=colours, xerr=doubts)
        right.barh(rows, [math.nan if each.change is None else 100 * each.change for each in shown], color=colours)
        left.set_yticks(rows, [each.cells()[0].strip() for each in shown])
        for each, tick in zip(shown, left.get_yticklabels(), strict=True):
            tick.set(fontsize=8 if each.setting.parts else 10, color="0.35" if each.setting.parts else "black")
        left.set(xlabel=f"elasticity of the {what}", ylim=(len(shown) - 0.4, -0.6))
        right.set_xlabel("its change if twice as good (%)")
        for axes in (left, right):
            axes.axvline(0, color="black", linewidth=0.8)
            axes.grid(axis="x")
            axes.set_axisbelow(True)
        grounds = caveat([result.result, *(each.twice for each in shown if each.twice)])
        figure.suptitle(caption(problem, _CAPTION) + (f"\nrests on {grounds}" if grounds else ""), fontsize=10)
    return figure


def draw_curve(result: CurveResult, path: PathLike | None) -> Figure:
    """Draw the result at each value that was tried. Points are not joined, since the curve may jump between them."""
    longest_time = getattr(result, "longest_time", None)
    setting, problem = result.setting, result.problem
    objective, physical = objective_for(problem), unit_seconds(problem) is not None
    power, scale = -1 if objective.long_run else 1, setting.in_seconds(1.0) or 1.0
    solved = [(value * scale, trial) for value, trial in result.points if 0 < trial.time < math.inf]
    with picture(path, 8.0, 5.4) as figure:
        axes = figure.subplots()
        for simulated, name in ((False, "best policy found"), (True, "best policy found, simulated")):
            if own := [(value, trial) for value, trial in solved if bool(trial.std_error) == simulated]:
                figures = [trial.time**power for _, trial in own]
                errors = [trial.time**power * trial.doubt / ERRORS if simulated else 0 for _, trial in own]
                style: dict[str, Any] = {"color": "black", "markerfacecolor": "white" if simulated else "black"}
                axes.errorbar([value for value, _ in own], figures, errors, fmt="o", markersize=4, label=name, **style)
        unproven = [(value, trial) for value, trial in solved if _VISIBLE < trial.gap < 1]
        if bounds := [(value, trial.least_time**power) for value, trial in unproven]:
            axes.plot(*zip(*bounds, strict=True), "_", color=PALETTE[1], markersize=9, label="proven bound")
        for proven, name in ((True, "no policy exists"), (False, "none found")):
            empty = [v * scale for v, t in result.points if t.problem and t.figure is None and t.is_ruled_out == proven]
            if empty:
                marker: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "0.5", "label": name}
                axes.plot(empty, [0.02 if objective.long_run else 0.98] * len(empty), "x" if proven else "+", **marker)
        axes.axvline(result.value * scale, color=PALETTE[2], label=f"{setting.key} = {setting.words(result.value, 4)}")
        if longest_time:
            axes.axhline(longest_time**power, color=PALETTE[3], linestyle="--", label="need")
        values, times = [value for value, _ in result.points], [trial.time for _, trial in solved]
        if spans(values, _WIDE_INPUT):
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis, values)
        elif setting.is_whole_number:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if spans(times, _WIDE_RESULT):
            axes.set_yscale("log")
            plain_log_ticks(axes.yaxis, times)
        unit = "s" if setting.in_seconds(1.0) else setting.unit
        across = " of ".join(filter(None, (words(setting.name), setting.place))) + (f" ({unit})" if unit else "")
        result_unit = objective.unit.replace("l/c", "s") if physical else objective.unit
        axes.set(xlabel=across, ylabel=f"{objective.label.lower()} ({result_unit})")
        axes.set_title(caption(problem, _CAPTION) + "\n(at the value found)")
        axes.grid()
        axes.legend()
    return figure

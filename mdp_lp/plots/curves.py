"""Draws the waiting-time distribution, and the frontier of time against a budget."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdp_lp.files import PathLike
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Guarantee, Rounding
from mdp_lp.plots.labels import caption, label, rate_label
from mdp_lp.plots.style import PALETTE, picture, policy_style, spans
from mdp_lp.problem.problem import Problem, unit_seconds

if TYPE_CHECKING:
    from mdp_lp.api.frontier import Frontier

_SLOWEST = 6
"""A policy that is this many times slower than the fastest is cut off, so that the others can be told apart."""
_STEPS = 16
"""A rate curves from one corner to the next, so that is drawn in so many steps."""
_WIDE = 20
"""A frontier's axis is logarithmic if its ends differ by more than this factor."""
_EXACTNESS = {True: "", False: " (estimated)", None: " (simulated)"}
_QUALITY = {Guarantee.EXACT: "", Guarantee.ESTIMATE: "estimated ", Guarantee.ACHIEVED: "achievable "}


def _time_axis(axes: Axes, axis: str, words: str, unit: float | None) -> None:
    """Label an axis that is in seconds if l/c is known, and then give l/c on the far side."""
    axes.set(**{f"{axis}label": f"{words} ({'s' if unit else 'l/c'})"})
    if unit:
        functions = (lambda seconds: np.divide(seconds, unit), lambda time: np.multiply(time, unit))
        if axis == "x":
            axes.secondary_xaxis("top", functions=functions).set_xlabel(f"{words} (l/c)")
        else:
            axes.secondary_yaxis("right", functions=functions).set_ylabel(f"{words} (l/c)")


def draw_waiting(problem: Problem, waits: Mapping[str, Any], deadline: float | None, path: PathLike | None) -> Figure:
    """Draw the chance of delivery against time, for each policy's `WaitingTime` or `Simulation`."""
    ends = [wait.quantile(0.99) for wait in waits.values()]
    last = 1.05 * max(min(max(ends), _SLOWEST * min(ends)), deadline or 0, problem.t_gen)
    unit = unit_seconds(problem)
    scale = unit or 1.0
    with picture(path) as figure:
        axes = figure.subplots()
        for name, wait in waits.items():
            exact = getattr(wait, "exact", None)
            times = np.linspace(0, last, 200 if exact is False else 2000)
            style: dict[str, Any] = policy_style(name) | ({"linestyle": "-"} if len(waits) == 1 else {})
            style["label"] += _EXACTNESS[exact]
            axes.plot(times * scale, wait.cdf(times), **style)
        if deadline is not None:
            axes.axvline(deadline * scale, color="0.5", linewidth=1, label="deadline")
        axes.set(ylabel="probability of delivery by then", xlim=(0, last * scale), ylim=(0, 1.02))
        _time_axis(axes, "x", "waiting time", unit)
        axes.set_title(caption(problem))
        axes.grid()
        axes.legend(loc="lower right")
    return figure


def draw_rates(problem: Problem, results: Mapping[str, Any], path: PathLike | None) -> Figure:
    """Draw a bar for the rate of each policy's `Evaluation` or `Simulation`, with any standard error."""
    unit = unit_seconds(problem)
    scale, names = unit or 1.0, []
    with picture(path, height=1.6 + 0.45 * len(results)) as figure:
        axes = figure.subplots()
        for row, (name, result) in enumerate(results.items()):
            style, status = policy_style(name), getattr(result, "status", "simulated")
            error = result.std_error / scale if result.std_error else None
            axes.barh(row, (result.rate or 0.0) / scale, 0.6, xerr=error, color=style["color"], ecolor="0.5")
            names.append(style["label"] + ("" if status == "exact" else f" ({status})"))
        axes.set_yticks(range(len(names)), names)
        axes.set_xlabel(rate_label([problem.objective], in_seconds=bool(unit)))
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.grid(axis="x")
        axes.set_axisbelow(True)
        figure.suptitle(caption(problem), fontsize=10)
    return figure


def draw_frontier(frontier: Frontier, path: PathLike | None) -> Figure:
    """Draw a frontier's corners and the lines between them, carried on to where the budget is slack."""
    bounds, figures = np.array(frontier.corners).T
    problem, unit = frontier.problem, unit_seconds(frontier.problem)
    long_run = objective_for(problem).long_run
    figures = figures / (unit or 1.0) if long_run else figures * (unit or 1.0)
    corners, steps = np.arange(len(bounds)), np.arange((len(bounds) - 1) * _STEPS + 1) / _STEPS
    between = np.interp(steps, corners, bounds)
    curved = 1 / np.interp(steps, corners, 1 / figures) if long_run else np.interp(steps, corners, figures)
    span = (bounds[-1] - bounds[0]) or (-1e-3 if frontier.budget == "min_fidelity" else 0.01 * bounds[0] + 0.01)
    quality = _QUALITY[Rounding.named(frontier.rounding).guarantee]
    with picture(path) as figure:
        axes = figure.subplots()
        axes.plot(between, curved, "o-", markevery=_STEPS, color=PALETTE[2], markersize=4, label="budget binds")
        slack = [bounds[-1], bounds[-1] + 0.15 * span]
        axes.plot(slack, [figures[-1]] * 2, "--", color=PALETTE[2], label="budget is slack")
        axes.axvspan(bounds[0] - 0.06 * span, bounds[0], color="0.88", label="no policy")
        axes.set(xlabel=label(frontier.budget), title=caption(frontier.problem))
        axes.set_yscale("log" if spans(figures, _WIDE) else "linear")
        if long_run:
            axes.set_ylabel(quality + rate_label([problem.objective], in_seconds=bool(unit)))
        else:
            _time_axis(axes, "y", f"{quality or 'least '}expected time", unit)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.margins(x=0)
        axes.grid()
        axes.legend()
    return figure

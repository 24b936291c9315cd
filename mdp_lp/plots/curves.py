"""The waiting-time distribution, and the frontier of time against a budget."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_lp.files import PathLike
from mdp_lp.plots.style import PALETTE, caption, label, picture, policy_style
from mdp_lp.problem.problem import Problem, unit_seconds

if TYPE_CHECKING:
    from mdp_lp.api.frontier import Frontier


def draw_waiting(problem: Problem, waits: Mapping[str, Any], deadline: float | None, path: PathLike) -> None:
    """The chance of delivery against time, for each policy's `WaitingTime` or `Simulation`."""
    ends = [wait.quantile(0.99) for wait in waits.values()]
    last = 1.05 * max(min(max(ends), 6 * min(ends)), deadline or 0, problem.t_gen)
    with picture(path) as figure:
        axes = figure.subplots()
        for name, wait in waits.items():
            exact = getattr(wait, "exact", None)
            times = np.linspace(0, last, 200 if exact is False else 2000)
            style: dict[str, Any] = policy_style(name) | {
                "label": name + {None: " (simulated)", False: " (estimated)", True: ""}[exact]
            }
            axes.plot(times, [wait.cdf(time) for time in times.tolist()], **style)
        if deadline is not None:
            axes.axvline(deadline, color="0.5", linewidth=1, label="deadline")
        axes.set(xlabel="waiting time (l/c)", ylabel="probability of delivery by then", xlim=(0, last), ylim=(0, 1.02))
        if unit := unit_seconds(problem):
            axes.secondary_xaxis(
                "top", functions=(lambda t: np.multiply(t, unit), lambda s: np.divide(s, unit))
            ).set_xlabel("waiting time (s)")
        axes.set_title(caption(problem))
        axes.grid()
        axes.legend(loc="lower right")


def draw_frontier(frontier: Frontier, path: PathLike) -> None:
    """The corners and the lines between them, carried on to where the budget is slack."""
    bounds, times = np.array(frontier.corners).T
    span = (bounds[-1] - bounds[0]) or (-1e-3 if frontier.budget == "min_fidelity" else 0.01 * bounds[0] + 0.01)
    kind = {"exact": "least expected time", "down": "upper bound on the time", "split": "estimated least time"}
    with picture(path) as figure:
        axes = figure.subplots()
        axes.plot(bounds, times, "o-", color=PALETTE[2], markersize=4, label="budget binds")
        axes.plot(
            [bounds[-1], bounds[-1] + 0.15 * span], [times[-1]] * 2, "--", color=PALETTE[2], label="budget is slack"
        )
        axes.axvspan(bounds[0] - 0.06 * span, bounds[0], color="0.88", label="no policy")
        axes.set(
            xlabel=label(frontier.budget), ylabel=f"{kind[frontier.rounding]} (l/c)", title=caption(frontier.problem)
        )
        axes.set_yscale("log" if times.max() > 20 * times.min() > 0 else "linear")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.margins(x=0)
        axes.grid()
        axes.legend()

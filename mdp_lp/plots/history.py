"""Draws one run of a policy, as a time line for each memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mdp_lp.explain.run import MemoryStep, by_memory
from mdp_lp.files import PathLike
from mdp_lp.physics.objectives import objective_for
from mdp_lp.plots.labels import caption, literal
from mdp_lp.plots.style import PALETTE, label_circuit, picture
from mdp_lp.problem.problem import Problem, target
from mdp_lp.simulator.trace import TracedStep

_FAILED = PALETTE[5]
_MOST_MEMORIES = 16
"""Rows that a panel has room to number."""


def draw_histories(problem: Problem, traces: Mapping[str, Sequence[TracedStep]], path: PathLike | None) -> Figure:
    """Draw one run of each policy, in panels on one time axis. A pair has its shade at its step's start."""
    runs = {name: list(by_memory(problem, steps)) for name, steps in traces.items()}
    shown = 1 + max(
        memory for steps in runs.values() for step in steps for memory, held in enumerate(step.after) if held
    )
    memories = problem.m if problem.m <= _MOST_MEMORIES else shown
    stored = [each for steps in runs.values() for step in steps for each in step.before if each] + [problem.f0]
    top = problem.ft if problem.f0 < target(problem) <= 1 else max(stored) + 0.01
    title = caption(problem)
    height = 1.2 + 0.42 * min(max(memories, 4), _MOST_MEMORIES) * len(runs) + 0.18 * title.count("\n")
    with picture(path, 12, height) as figure:
        panels = figure.subplots(len(runs), sharex=True, squeeze=False)[:, 0]
        shade = ScalarMappable(Normalize(min(stored), top), colormaps["viridis"])
        for axes, (name, steps) in zip(panels, runs.items(), strict=True):
            _time_line(axes, steps, shade, target(problem))
            axes.set(
                yticks=range(0, memories, stride := 1 + memories // _MOST_MEMORIES),
                yticklabels=range(1, memories + 1, stride),
                ylim=(memories - 0.4, -0.6),
                ylabel="memory",
            )
            axes.set_title(
                literal(name) + ("" if objective_for(problem).long_run else f": delivered at {steps[-1].end:g}"),
                loc="left",
            )
        panels[-1].set(xlabel="elapsed time (l/c)", xlim=(0, max(steps[-1].end for steps in runs.values()) + 1.5))
        figure.suptitle(title, fontsize=10)
        figure.colorbar(shade, ax=panels, label="fidelity of the stored pair", shrink=0.7, pad=0.01)
        marks = [
            Line2D([], [], color="black", marker="o", markersize=4, label="distillation succeeds"),
            Line2D([], [], color=_FAILED, marker="x", label="distillation fails"),
            Line2D([], [], color="black", marker="*", markersize=12, linestyle="", label="delivered"),
        ]
        figure.legend(handles=marks, loc="outside lower center", ncols=3)
    return figure


def _time_line(axes: Axes, steps: Sequence[MemoryStep], shade: ScalarMappable, goal: float) -> None:
    since = 0.0
    for step in steps:
        for memory, fidelity in enumerate(step.before):
            if fidelity:
                axes.barh(
                    memory,
                    (step.start if memory in (*step.used, *step.dropped) else step.end) - since,
                    0.6,
                    since,
                    color=shade.to_rgba(np.array(fidelity)),
                    linewidth=0,
                )
        for offset, ((kept, *spent), name) in enumerate(zip(step.distilled, step.circuits, strict=True)):
            at, won = step.end - 0.35 * offset, step.after[kept] > 0
            style: dict[str, Any] = {"color": "black", "marker": "o"} if won else {"color": _FAILED, "marker": "x"}
            rows = [*spent, kept]
            axes.plot([at] * len(rows), rows, markevery=[-1] if won else None, markersize=4.5, linewidth=1.2, **style)
            if name:
                label_circuit(axes, name, at, sum(rows) / len(rows))
        since = step.end
        delivered = [(since + 0.6, memory) for memory, fidelity in enumerate(step.after) if fidelity >= goal]
        for time, memory in delivered + [(step.start, memory) for memory in step.used]:
            axes.plot(time, memory, "*", color="black", markersize=12)

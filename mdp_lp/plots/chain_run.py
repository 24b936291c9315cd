"""Draws one run of a chain: nodes from top to bottom, time across, and each pair as a band between its nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from mdp_lp.chain.move import Pair, span
from mdp_lp.chain.trace import ChainStep
from mdp_lp.files import PathLike
from mdp_lp.plots.labels import caption, spaced
from mdp_lp.plots.style import PALETTE, picture
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, target

_FAILED = PALETTE[5]
_LAST = 0.02
"""The share of the picture's width that shows the last pairs."""
_MARKS: dict[str, dict[str, Any]] = {
    "swap succeeds": {"marker": "o", "color": "black"},
    "swap fails": {"marker": "x", "color": _FAILED},
    "distillation succeeds": {"marker": "D", "color": "black", "markerfacecolor": "white"},
    "distillation fails": {"marker": "D", "color": _FAILED},
    "delivered": {"marker": "*", "color": "black", "markersize": 13, "markerfacecolor": "white"},
}


def draw_chain_run(problem: Problem, name: str, steps: Sequence[ChainStep], path: PathLike) -> None:
    """Draw one run of a chain to a file. Pairs over the same segments are drawn one inside another."""
    fidelities = [pair.fidelity for step in steps for pair in step.after] or list(values(problem.f0))
    low, high = min(fidelities), max(fidelities)
    shade = ScalarMappable(Normalize(min(low, high - 0.01), high), colormaps["viridis"])
    end = steps[-1].end * (1 + _LAST)
    with picture(path, 11, 2.6 + 0.55 * problem.nodes) as figure:
        axes, drawn = figure.subplots(), set[str]()
        for step, following in zip(steps, [*steps[1:], None], strict=True):
            _bands(
                axes,
                following.before if following else step.after,
                step.end,
                following.end if following else end,
                shade,
            )
            for mark, node in _events(problem, step):
                axes.plot(step.end, node, linestyle="", zorder=5, markeredgewidth=1.5, **_MARKS[mark])
                drawn.add(mark)
        axes.hlines(range(problem.nodes), 0, end, color="0.55", linewidth=0.8, zorder=0)
        axes.set(xlim=(0, end), ylim=(problem.nodes - 0.7, -0.3), xlabel="elapsed time (l/c)", ylabel="node")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_title(f"{caption(problem)}\none run of the policy {spaced(name)}")
        figure.colorbar(shade, ax=axes, label="fidelity of the stored pair", pad=0.01)
        marks = [Line2D([], [], linestyle="", label=mark, **style) for mark, style in _MARKS.items() if mark in drawn]
        figure.legend(handles=marks, loc="outside lower center", ncols=5)


def _bands(axes: Axes, pairs: Sequence[Pair], start: float, end: float, shade: ScalarMappable) -> None:
    ordered = sorted(pairs, key=lambda pair: (-span(pair), -pair.fidelity))
    for index, pair in enumerate(ordered):
        under = sum(other.left < pair.right and pair.left < other.right for other in ordered[:index])
        inset = 0.45 - 0.39 * 0.7**under
        box = Rectangle(
            (start, pair.left + inset), end - start, span(pair) - 2 * inset, linewidth=0, zorder=1 + under / 100
        )
        box.set_facecolor(tuple(shade.to_rgba(np.array([pair.fidelity]))[0]))
        axes.add_patch(box)
        axes.hlines(
            [pair.left + inset, pair.right - inset],
            start,
            end,
            color="white",
            linewidth=1,
            zorder=1 + (under + 0.5) / 100,
        )


def _events(problem: Problem, step: ChainStep) -> list[tuple[str, float]]:
    """The events of a step, each as its mark and its place among the nodes."""
    move, before, events = step.move, step.before, list[tuple[str, float]]()
    for (first, _), won in zip(move.distil or move.swap, step.succeeded, strict=True):
        mark = f"{'swap' if step.swapping else 'distillation'} {'succeeds' if won else 'fails'}"
        events.append((mark, before[first].right if step.swapping else (before[first].left + before[first].right) / 2))
    if move.use or any(span(pair) == problem.nodes - 1 and pair.fidelity >= target(problem) for pair in step.after):
        events += [("delivered", 0), ("delivered", problem.nodes - 1)]
    return events

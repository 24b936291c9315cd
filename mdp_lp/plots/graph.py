"""States as boxes, and the moves between them as arrows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from scipy.sparse import csgraph

from mdp_lp.arrays import Floats, Ints
from mdp_lp.files import PathLike
from mdp_lp.plots.style import PALETTE, picture

_MOST_EDGES = 3
"""From each state; the heaviest edge into each is drawn too."""
_FAINT = 0.03
"""An edge with less than this share of its state's departures is left out."""
_ONWARD, _BACK, _DELIVERY = PALETTE[2], PALETTE[1], PALETTE[3]


@dataclass(frozen=True)
class Graph:
    """Node 0 is the start. `texts` and `flow` end with one node more than the states, which is delivery."""

    texts: list[str]
    flow: Floats
    """The expected number of moves from each node to each."""
    visits: Floats
    """The expected number of steps in each state."""
    departures: Floats
    """The expected number of moves out of each state, to states that are not drawn too."""
    time_left: Floats
    """The expected time from each state to delivery."""
    title: str


def draw_graph(graph: Graph, path: PathLike) -> None:
    """Boxes are shaded by occupancy, and arrows are as wide as the expected number of moves along them."""
    texts, flow, visits = graph.texts, graph.flow, graph.visits
    row, place = _layout(flow)
    across, lines = int(np.bincount(row).max()), max(text.count("\n") + 1 for text in texts)

    with picture(path, max(2.5 * across + 1.5, 8), (0.62 + 0.15 * lines) * (row.max() + 1) + 1.6) as figure:
        axes = figure.subplots()
        shade = ScalarMappable(Normalize(0, visits.max()), colormaps["Blues"])
        boxes = []
        for node, text in enumerate(texts):
            fill: Any = shade.to_rgba(visits[node]) if node < len(visits) else "#CDEFE4"
            dark = node < len(visits) and visits[node] > 0.55 * visits.max()
            boxes.append(axes.text(
                place[node], -row[node], text, ha="center", va="center", fontsize=8, zorder=3,
                color="white" if dark else "black", bbox={"boxstyle": "round,pad=0.4", "fc": fill, "ec": "0.3"},
            ))  # fmt: skip
        _arrows(axes, flow, np.append(graph.departures, 1), np.append(graph.time_left, 0), (row, place), boxes)
        axes.set(xlim=(-across / 2 - 0.2, across / 2 + 0.2), ylim=(-row.max() - 0.5, 0.5))
        axes.set_axis_off()
        axes.set_title(graph.title)
        figure.colorbar(shade, ax=axes, shrink=0.5, label="occupancy (steps per delivered pair)")
        kinds: Any = ((_ONWARD, "-", "nearer to delivery"), (_BACK, "--", "setback"), (_DELIVERY, "-", "delivery"))
        handles = [Line2D([], [], color=colour, linestyle=dashes, label=name) for colour, dashes, name in kinds]
        figure.legend(
            handles=handles, loc="outside lower center", ncols=3, title="main moves, as wide as they are frequent"
        )


def _layout(flow: Floats) -> tuple[Ints, Floats]:
    """Rows by distance from the start along the main moves; within a row, each node near those that feed it."""
    main = flow > _FAINT * flow.sum(axis=1, keepdims=True)
    distance = csgraph.shortest_path(main, indices=0, unweighted=True)
    distance[~np.isfinite(distance)] = np.max(distance[:-1], where=np.isfinite(distance[:-1]), initial=0) + 1
    distance[-1] = distance[:-1].max() + 1
    row, place = np.unique(distance, return_inverse=True)[1], np.zeros(len(flow))
    for depth in range(1, row.max() + 1):
        nodes, above = np.flatnonzero(row == depth), row < depth
        pull = place[above] @ flow[above][:, nodes] / (flow[above][:, nodes].sum(axis=0) + 1e-300)
        place[nodes[np.argsort(pull, kind="stable")]] = np.arange(len(nodes)) - (len(nodes) - 1) / 2
    return row, place


def _arrows(
    axes: Axes, flow: Floats, departures: Floats, left: Floats, layout: tuple[Ints, Floats], boxes: list[Any]
) -> None:
    """A move is onward if it leaves less expected time to go."""
    row, place = layout
    shown = flow > _FAINT * departures[:, None]
    shown &= (flow >= np.sort(flow, axis=1)[:, -_MOST_EDGES:][:, :1]) | (flow == flow.max(axis=0))
    shown[np.argmax(flow[:, -1]), -1] = flow[:, -1].any()
    for source, target in zip(*np.nonzero(shown), strict=True):
        onward = left[target] < left[source]
        bend = 0.0 if row[target] == row[source] + 1 else 0.3
        axes.annotate(
            "", (place[target], -row[target]), (place[source], -row[source]), zorder=2 if onward else 1,
            arrowprops={
                "arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "mutation_scale": 11,
                "patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch(),
                "color": _DELIVERY if target == len(flow) - 1 else _ONWARD if onward else _BACK,
                "linestyle": "-" if onward else "--", "linewidth": 0.5 + 4 * flow[source, target] / flow.max(),
            },
        )  # fmt: skip

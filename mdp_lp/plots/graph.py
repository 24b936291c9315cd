"""Draws states as boxes, and the moves between them as arrows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from scipy.sparse import csgraph

from mdp_lp.arrays import Floats, Ints
from mdp_lp.files import PathLike
from mdp_lp.plots.graph_layout import lay_out
from mdp_lp.plots.style import PALETTE, picture

_MOST_EDGES = 3
"""From each state; the heaviest edge into each is drawn too."""
_FAINT = 0.03
"""An edge with less than this share of its state's departures is left out."""
_MOVES = {
    "nearer to delivery": (PALETTE[2], "-"),
    "setback": (PALETTE[1], "--"),
    "a pair is dropped": (PALETTE[4], ":"),
    "delivery": (PALETTE[3], "-"),
}
_DELIVERED = "#CDEFE4"
_DARK = 0.55
"""Past this share of the scale, a box needs white text."""
_PADDING = 0.16
"""Inches that a box is larger than its text."""
_ABOVE, _BELOW, _BESIDE, _NARROWEST, _LOWEST = 0.8, 0.9, 1.3, 6.0, 2.6
"""Inches for the title, the legend and the colour bar, and the least size of a graph at which those fit."""


@dataclass(frozen=True)
class Graph:
    """The states and moves to draw.

    Node 0 is the start. `texts` and `flow` end with one node more than the states, which is delivery.
    """

    texts: list[str]
    flow: Floats
    """The expected number of moves from each node to each."""
    drops: Floats
    """How many of those drop a pair."""
    routes: list[tuple[int, int]]
    """Moves that are drawn however rare, since they give each state a way in and a way to delivery."""
    visits: np.ndarray
    """The expected number of steps in each state."""
    departures: Floats
    """The expected number of moves out of each state, to states that are not drawn too."""
    gains: Floats
    """The expected time to delivery that the moves from each state to each other save, in all."""
    title: str


def draw_graph(graph: Graph, path: PathLike | None) -> Figure:
    """Draw a graph. Boxes are shaded by occupancy, and arrows are as wide as the expected number of moves."""
    edges = main_moves(graph)
    shade = ScalarMappable(Normalize(0, graph.visits.max()), colormaps["Blues"])
    with picture(path) as figure:
        # One unit of the axes is an inch, so that the routes can rely on the size of each box.
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        texts = [axes.text(0, 0, text, ha="center", va="center", fontsize=8) for text in graph.texts]
        sizes = np.array([text.get_window_extent().size for text in texts]) / figure.dpi + _PADDING
        layout = lay_out(_rows(len(graph.texts), edges), sizes, edges)

        for node, (text, centre, size) in enumerate(zip(texts, layout.centres, sizes, strict=True)):
            is_state = node < len(graph.visits)
            fill: Any = shade.to_rgba(graph.visits[node]) if is_state else _DELIVERED
            dark = is_state and graph.visits[node] > _DARK * graph.visits.max()
            text.set(position=centre, color="white" if dark else "black")
            rounded = "round,pad=0,rounding_size=0.05"
            axes.add_patch(FancyBboxPatch(centre - size / 2, size[0], size[1], rounded, fc=fill, ec="0.3", zorder=2))
        for (source, target), route in zip(edges, layout.paths, strict=True):
            colour, dashes = _MOVES[_kind(graph, source, target)]
            width = 0.6 + 3 * graph.flow[source, target] / graph.flow.max()
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": width, "joinstyle": "miter"}
            axes.add_patch(FancyArrowPatch(path=route, arrowstyle="-|>", mutation_scale=9, **style))

        corners = [layout.centres - sizes / 2, layout.centres + sizes / 2]
        drawn = np.vstack([*corners, *(route.vertices for route in layout.paths)])
        middle = (drawn.min(axis=0) + drawn.max(axis=0)) / 2
        across, down = np.maximum(np.ptp(drawn, axis=0) + 2 * _PADDING, (_NARROWEST, _LOWEST))
        above = _ABOVE + _PADDING * max(graph.title.count("\n") - 2, 0)
        width, height = across + _BESIDE, down + above + _BELOW
        figure.set_size_inches(width, height)
        axes.set_position((0, _BELOW / height, across / width, down / height))
        axes.set_xlim(middle[0] - across / 2, middle[0] + across / 2)
        axes.set_ylim(middle[1] + down / 2, middle[1] - down / 2)
        axes.set_title(graph.title)
        bar = axes.inset_axes((1 + _PADDING / across, 0.5 - _LOWEST / down / 2, _PADDING / across, _LOWEST / down))
        figure.colorbar(shade, cax=bar, label="occupancy (steps per delivered pair)")
        kinds = {_kind(graph, *edge) for edge in edges}
        handles = [
            Line2D([], [], color=c, ls=dashes, label=name) for name, (c, dashes) in _MOVES.items() if name in kinds
        ]
        figure.legend(handles=handles, loc="lower center", ncols=4, title="main moves, as wide as they are frequent")
    return figure


def _rows(nodes: int, edges: list[tuple[int, int]]) -> Ints:
    """Sort the nodes into rows by their distance from the start along the main moves, with delivery last."""
    main = np.zeros((nodes, nodes), dtype=bool)
    main[tuple(np.transpose(edges))] = True
    distance = csgraph.shortest_path(main, indices=0, unweighted=True)[:-1]
    return np.unique(np.append(distance, np.inf), return_inverse=True)[1]


def main_moves(graph: Graph) -> list[tuple[int, int]]:
    """The arrows that are drawn, each as (from, to)."""
    flow = graph.flow
    lightest_kept = np.sort(flow, axis=1)[:, -_MOST_EDGES:][:, :1]
    shown = (flow >= lightest_kept) | (flow == flow.max(axis=0))
    shown &= flow > _FAINT * np.append(graph.departures, 1)[:, None]
    shown[tuple(np.transpose(graph.routes))] = True
    np.fill_diagonal(shown, False)
    return [(source, target) for source, target in np.argwhere(shown).tolist()]


def _kind(graph: Graph, source: int, target: int) -> str:
    """Classify a move for drawing. It is a setback unless it leaves less expected time to go."""
    if target == len(graph.visits):
        return "delivery"
    if graph.drops[source, target] > graph.flow[source, target] / 2:
        return "a pair is dropped"
    return "nearer to delivery" if graph.gains[source, target] > 0 else "setback"

"""A policy as a graph of its most travelled states."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from scipy.sparse import csgraph

from mdp_lp.api.policy import Policy, in_words
from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.table import START
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.files import PathLike
from mdp_lp.plots.style import PALETTE, caption, picture

MOST_STATES = 60
_MOST_EDGES = 3
"""From each state; the heaviest edge into each is drawn too."""
_FAINT = 0.03
"""An edge with less than this share of its state's departures is left out."""
_ONWARD, _BACK, _DELIVERY = PALETTE[2], PALETTE[1], PALETTE[3]


def draw_policy(policy: Policy, top: int, path: PathLike) -> None:
    """Boxes are shaded by occupancy, and arrows are as wide as the expected number of moves along them."""
    if top > MOST_STATES:
        raise BadInput(f"`top` is {top}; more than {MOST_STATES} states cannot be read, so give fewer.")
    chain = policy._chain
    if chain.deadlock() is not None or not chain.computable:
        raise NoSolution("The policy may never deliver, so it has no occupancy to draw. Solve its problem again.")
    states = _travelled(policy, top)
    visits = np.bincount(chain.table.owner, chain.occupancy)[states]
    delivers = (chain.per_state(chain.table.deliver) * chain.repeats)[states]
    # The last node is delivery.
    flow = np.zeros((len(states) + 1,) * 2)
    flow[:-1] = np.column_stack([chain.jumps[states][:, states].toarray(), delivers]) * chain.arrivals[states, None]
    row, place = _layout(flow)
    texts = [*(_text(policy, state) for state in states.tolist()), f"delivered\nF >= {policy.problem.ft:g}"]
    across, lines = int(np.bincount(row).max()), max(text.count("\n") + 1 for text in texts)

    with picture(path, max(2.5 * across + 1.5, 8), (0.62 + 0.15 * lines) * (row.max() + 1) + 1.6) as figure:
        axes = figure.subplots()
        shade = ScalarMappable(Normalize(0, visits.max()), colormaps["Blues"])
        boxes = []
        for node, text in enumerate(texts):
            fill: Any = shade.to_rgba(visits[node]) if node < len(states) else "#CDEFE4"
            dark = node < len(states) and visits[node] > 0.55 * visits.max()
            boxes.append(axes.text(
                place[node], -row[node], text, ha="center", va="center", fontsize=8, zorder=3,
                color="white" if dark else "black", bbox={"boxstyle": "round,pad=0.4", "fc": fill, "ec": "0.3"},
            ))  # fmt: skip
        left = np.append(chain.visited_values(chain.table.quantities["elapsed"])[states], 0)
        _arrows(axes, flow, np.append(chain.arrivals[states], 1), left, (row, place), boxes)
        axes.set(xlim=(-across / 2 - 0.2, across / 2 + 0.2), ylim=(-row.max() - 0.5, 0.5))
        axes.set_axis_off()
        share = visits.sum() / chain.occupancy.sum()
        axes.set_title(f"{caption(policy.problem)}\n{len(states)} states, which take {share:.0%} of all steps")
        figure.colorbar(shade, ax=axes, shrink=0.5, label="occupancy (steps per delivered pair)")
        kinds: Any = ((_ONWARD, "-", "nearer to delivery"), (_BACK, "--", "setback"), (_DELIVERY, "-", "delivery"))
        handles = [Line2D([], [], color=colour, linestyle=dashes, label=name) for colour, dashes, name in kinds]
        figure.legend(
            handles=handles, loc="outside lower center", ncols=3, title="main moves, as wide as they are frequent"
        )


def _travelled(policy: Policy, top: int) -> Ints:
    """The most entered states, with the likeliest path to delivery so that the graph hangs together."""
    chain = policy._chain
    surprise = chain.jumps.copy()
    surprise.sum_duplicates()
    surprise.data = 1e-9 - np.log(np.minimum(surprise.data, 1))
    before = csgraph.dijkstra(surprise, indices=START, return_predecessors=True)[1]
    path = [int(np.argmax(chain.arrivals * chain.per_state(chain.table.deliver) * chain.repeats))]
    while path[-1] != START:
        path.append(int(before[path[-1]]))
    busiest = np.argsort(-chain.arrivals, kind="stable")[: np.count_nonzero(chain.visited)][:top].tolist()
    wanted = [START, *(path if len(path) <= top else path[:1]), *busiest]
    return np.array(list(dict.fromkeys(wanted))[:top])


def _text(policy: Policy, state: int) -> str:
    rows = np.flatnonzero(policy._actions.state == state)
    words = in_words(policy._mdp, policy._actions[rows])
    lines = textwrap.wrap(f"[{words[0][0]}]", 32)
    for (_, action), chance in zip(words, policy._probability[rows], strict=True):
        parts = action.split("; ")
        parts[0] = parts[0] if chance == 1 else f"{100 * chance:.4g}%: {parts[0]}"
        lines += [line for part in parts for line in textwrap.wrap(part.replace(" + ", "+"), 32)]
    return "\n".join(lines)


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

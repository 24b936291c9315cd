"""Draws one run of a chain: nodes to scale down the page, time across, and each pair as a band between its nodes."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from mdp_lp.arrays import Floats
from mdp_lp.explain.run import circuit_names, delivers
from mdp_lp.files import PathLike
from mdp_lp.plots.labels import caption, spaced
from mdp_lp.plots.route_scale import length_words, node_positions, spread
from mdp_lp.plots.style import PALETTE, label_circuit, picture
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.local.trace import LocalStep
from mdp_lp.simulator.trace import TracedStep
from mdp_lp.step.observation import Pair

_FAILED = PALETTE[5]
_LAST = 0.02
"""The share of the picture's width that shows the last pairs."""
_TALLEST, _LABEL_INCHES = 10.0, 0.17
"""Inches for the route at most, and between two labels at least."""
_CROWDED = 300
"""With so many events, their marks are smaller."""
_TITLE_LINE = 110
_MARKS: dict[str, dict[str, Any]] = {
    "swap succeeds": {"marker": "o", "color": "black"},
    "swap fails": {"marker": "x", "color": _FAILED},
    "distillation succeeds": {"marker": "D", "color": "black", "markerfacecolor": "white"},
    "distillation fails": {"marker": "D", "color": _FAILED},
    "delivered": {"marker": "*", "color": "black", "markersize": 13, "markerfacecolor": "white"},
}
_MESSAGES = {"word of a swap": PALETTE[0], "word of a loss": _FAILED, "other message": "0.45"}
_BLOCKED = "qubit blocked by a lost pair"


def draw_chain_run(problem: Problem, name: str, steps: Sequence[Any], path: PathLike | None) -> Figure:
    """Draw one run of a chain to a file. Pairs over the same segments are drawn one inside another.

    A local protocol's run also shows its messages, and the memories that lost pairs block.
    """
    if problem.signalling:
        stored, events = (
            [step.pairs for step in steps],
            [each for step in steps for each in _local_events(problem, step)],
        )
    else:
        stored = [step.before for step in steps[1:]] + [steps[-1].after]
        events = [(mark, step.end, node) for step in steps for mark, node in _events(problem, step)]
    fidelities = [pair.fidelity for pairs in stored for pair in pairs] or list(values(problem.f0))
    low, high = min(fidelities), max(fidelities)
    shade = ScalarMappable(Normalize(min(low, high - 0.01), high), colormaps["viridis"])
    end, positions = steps[-1].end * (1 + _LAST), node_positions(problem)
    height = min(0.55 * problem.nodes + 0.8, _TALLEST)
    with picture(path, 11, height + 1.8) as figure:
        axes = figure.subplots()
        _draw_bands(axes, [*(step.end for step in steps), end], stored, positions, shade)
        if problem.signalling:
            _draw_signalling(axes, steps, end, positions)
        size = 6 if len(events) < _CROWDED else 3
        for mark, style in _MARKS.items():
            if chosen := [event[1:] for event in events if event[0] == mark]:
                times, nodes = np.transpose(chosen)
                places = np.interp(nodes, range(problem.nodes), positions)
                own: dict[str, Any] = {"markersize": size, "markeredgewidth": size / 4, "label": mark} | style
                axes.plot(times, places, linestyle="", zorder=5, **own)
        for circuit, time, node in () if problem.signalling else _named_circuits(problem, steps):
            label_circuit(axes, circuit, time, float(np.interp(node, range(problem.nodes), positions)))
        axes.hlines(positions, 0, end, color="0.55", linewidth=0.8, zorder=0)
        margin = 0.3 * positions[-1] / (problem.nodes - 1)
        axes.set(xlim=(0, end), ylim=(positions[-1] + margin, -margin), xlabel="elapsed time (l/c)")
        _label_route(axes, problem, positions, gap=_LABEL_INCHES * positions[-1] / height)
        axes.set_title(f"{caption(problem, _TITLE_LINE)}\none run of the policy {spaced(name)}")
        figure.colorbar(shade, ax=axes, label="fidelity of the stored pair", pad=0.01)
        if events:
            figure.legend(loc="outside lower center", ncols=4 if problem.signalling else 5)
    return figure


def _label_route(axes: Axes, problem: Problem, positions: Floats, gap: float) -> None:
    """Number the nodes on the left, and give each segment's length on the right. Labels stay `gap` apart."""
    axes.set_yticks(positions, [""] * problem.nodes)
    axes.set_ylabel("node" if problem.distance_km is None else "node, to scale", labelpad=18)
    beside: dict[str, Any] = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points", "va": "center"}
    for node, place in enumerate(spread(positions, gap)):
        axes.annotate(str(node), (0, place), (-7, 0), ha="right", annotation_clip=False, **beside)
    if problem.distance_km is not None:
        for length, place in zip(np.diff(positions), spread((positions[1:] + positions[:-1]) / 2, gap), strict=True):
            axes.annotate(length_words(length), (1, place), (5, 0), fontsize=9, annotation_clip=False, **beside)


def _draw_bands(
    axes: Axes, times: Sequence[float], stored: Sequence[Sequence[Pair]], positions: Floats, shade: ScalarMappable
) -> None:
    """Draw each stored pair from one step to the next. A pair lies over longer ones that share a segment with it."""
    layers = defaultdict[int, list[tuple[float, ...]]](list)
    for (since, until), pairs in zip(itertools.pairwise(times), stored, strict=True):
        ordered = sorted(pairs, key=lambda pair: (-pair.span, -pair.fidelity)) if until > since else []
        for index, pair in enumerate(ordered):
            under = sum(other.left < pair.right and pair.left < other.right for other in ordered[:index])
            inset = 0.45 - 0.39 * 0.7**under
            layers[under].append((since, until, pair.left + inset, pair.right - inset, pair.fidelity))
    for under, bands in layers.items():
        starts, ends, tops, bottoms, fidelities = np.transpose(bands)
        tops, bottoms = (np.interp(edge, range(len(positions)), positions) for edge in (tops, bottoms))
        corners = np.transpose([[starts, tops], [ends, tops], [ends, bottoms], [starts, bottoms]], (2, 0, 1))
        colours, order = shade.to_rgba(fidelities), 1 + under / 100
        axes.add_collection(PolyCollection(list(corners), fc=colours, linewidth=0, antialiased=False, zorder=order))
        for edge in (tops, bottoms):
            axes.hlines(edge, starts, ends, color="white", linewidth=1, zorder=order + 0.005)


def _draw_signalling(axes: Axes, steps: Sequence[LocalStep], end: float, positions: Floats) -> None:
    """Draw each message from its sender to the node that takes it, and a bar beside a node for a blocked memory."""
    lines = defaultdict[str, list[Any]](list)
    for step, until in zip(steps, [*(step.end for step in steps[1:]), end], strict=True):
        for event in (event for event in step.events if event.message):
            kind = {"swapped": "word of a swap", "lost": "word of a loss"}.get(event.message or "", "other message")
            lines[kind].append([(event.sent, positions[event.others[0]]), (step.end, positions[event.node])])
        for node, side in set(step.blocked):
            place = np.interp(node + 0.2 * (side - 0.5), range(len(positions)), positions)
            lines[_BLOCKED].append([(step.end, place), (until, place)])
    width, outline = 1.3 if len(steps) < _CROWDED else 0.6, [withStroke(linewidth=2.4, foreground="white")]
    for kind, colour in (each for each in _MESSAGES.items() if each[0] in lines):
        effects: Any = outline if len(steps) < _CROWDED else None
        axes.add_collection(
            LineCollection(lines[kind], colors=colour, linewidths=width, label=kind, zorder=4, path_effects=effects)
        )
    if _BLOCKED in lines:
        axes.add_collection(LineCollection(lines[_BLOCKED], colors=PALETTE[4], linewidths=5, label=_BLOCKED, zorder=3))


def _local_events(problem: Problem, step: LocalStep) -> list[tuple[str, float, float]]:
    """The events of a local protocol's step, each as its mark, its time and its place among the nodes."""
    events = list[tuple[str, float, float]]()
    for node, what, others, *_ in (event for event in step.events if event.what in _MARKS):
        places = (0, problem.nodes - 1) if what == "delivered" else [node if "swap" in what else (node + others[0]) / 2]
        events += [(what, step.end, place) for place in places]
    return events


def _named_circuits(problem: Problem, steps: Sequence[TracedStep]) -> list[tuple[str, float, float]]:
    """Each distillation whose circuit has a name, as that name, its time and its place among the nodes."""
    return [
        (name, step.end, (step.before[first].left + step.before[first].right) / 2)
        for step in steps
        for (first, *_), name in zip(step.action.distil, circuit_names(problem, step.action), strict=False)
        if name
    ]


def _events(problem: Problem, step: TracedStep) -> list[tuple[str, float]]:
    """The events of a step, each as its mark and its place among the nodes."""
    move, before, events = step.action, step.before, list[tuple[str, float]]()
    for (first, *_), won in zip(move.distil or move.swap, step.succeeded, strict=True):
        mark = f"{'swap' if step.swapping else 'distillation'} {'succeeds' if won else 'fails'}"
        events.append((mark, before[first].right if step.swapping else (before[first].left + before[first].right) / 2))
    if move.use or delivers(problem, step):
        events += [("delivered", 0), ("delivered", problem.nodes - 1)]
    return events

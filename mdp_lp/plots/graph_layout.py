"""Places the boxes of a graph in rows, and routes each arrow so that it passes no box. Lengths are in inches.

An arrow has a lane of its own in each row that it crosses, and bends only in the empty channels between rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path
from scipy.optimize import isotonic_regression

from mdp_lp.arrays import Floats, Ints

_CHANNEL = 0.65
"""Between two rows: room for arrows to cross at an angle that the eye can follow."""
_STUB = 0.13
"""The straight end of an arrow, which holds its head."""
_BOX_MARGIN, _LANE = 0.24, 0.12
_DEPTHS = (0.5, 0.15, 0.85, 0.3, 0.7)
"""How far across a channel successive arrows turn, so that they do not merge into one."""
_PASSES = 6
"""Of moving everything towards its neighbours; more change little."""


@dataclass(frozen=True)
class GraphLayout:
    """The centre of each box, with y growing downwards, and the path of each arrow."""

    centres: Floats
    paths: list[Path]


def lay_out(rows: Ints, sizes: Floats, edges: Sequence[tuple[int, int]]) -> GraphLayout:
    """Place boxes of these widths and heights in these rows, and route the arrows between them."""
    row_of, routes = rows.tolist(), []
    for source, target in edges:
        step = 1 if rows[target] > rows[source] else -1
        crossed = range(rows[source] + step, rows[target], step)
        routes.append([source, *range(len(row_of), len(row_of) + len(crossed)), target])
        row_of += crossed
    widths = np.append(sizes[:, 0] + _BOX_MARGIN, np.full(len(row_of) - len(rows), _LANE))
    x = _across(np.array(row_of), widths, routes)
    half = np.array([sizes[rows == row, 1].max() / 2 + _STUB for row in range(rows.max() + 1)])
    middle = np.cumsum(2 * half + _CHANNEL) - half - _CHANNEL

    sides = []  # where each arrow leaves and enters: 1 is the bottom of a box, and -1 its top
    for source, target in edges:
        if rows[source] == rows[target]:  # it goes right below the row, and left above it
            sides.append((1, 1) if x[target] > x[source] else (-1, -1))
        else:
            sides.append((1, -1) if rows[target] > rows[source] else (-1, 1))
    port = _ports(x, sizes[:, 0], routes, sides)

    paths = []
    for number, (route, (leaves, enters)) in enumerate(zip(routes, sides, strict=True)):
        source, target = route[0], route[-1]
        depth = _CHANNEL * _DEPTHS[number % len(_DEPTHS)]
        back = depth if leaves == enters else _CHANNEL - depth
        points = [(port[source, number], middle[rows[source]] + leaves * sizes[source, 1] / 2)]
        for here, there in itertools.pairwise(route):
            x0, y0 = port.get((here, number), x[here]), middle[row_of[here]] + leaves * half[row_of[here]]
            x1, y1 = port.get((there, number), x[there]), middle[row_of[there]] + enters * half[row_of[there]]
            points += [(x0, y0), (x0, y0 + leaves * depth), (x1, y1 + enters * back), (x1, y1)]
        points.append((port[target, number], middle[rows[target]] + enters * sizes[target, 1] / 2))
        bends = [Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4] * (len(route) - 1)
        paths.append(Path(points, [Path.MOVETO, *bends, Path.LINETO]))
    return GraphLayout(np.column_stack([x[: len(rows)], middle[rows]]), paths)


def _ports(
    x: Floats, widths: Floats, routes: list[list[int]], sides: list[tuple[int, int]]
) -> dict[tuple[int, int], float]:
    """The x at which each (box, arrow) meet. Arrows spread along a side in the order of where they lead."""
    ends: dict[tuple[int, int], list[tuple[float, int]]] = {}
    for number, (route, (leaves, enters)) in enumerate(zip(routes, sides, strict=True)):
        ends.setdefault((route[0], leaves), []).append((x[route[1]], number))
        ends.setdefault((route[-1], enters), []).append((x[route[-2]], number))
    port = {}
    for (box, _), arrows in ends.items():
        for place, (_, number) in enumerate(sorted(arrows), start=1):
            port[box, number] = x[box] + widths[box] * (place / (len(arrows) + 1) - 0.5)
    return port


def _across(rows: Ints, widths: Floats, routes: list[list[int]]) -> Floats:
    """The x of each box and lane: as near to the mean of its neighbours as it can be with no overlap."""
    linked = np.zeros((len(rows), len(rows)))
    for route in routes:
        for here, there in itertools.pairwise(route):
            linked[here, there] = linked[there, here] = rows[here] != rows[there]
    x = np.zeros(len(rows))
    downwards = list(range(rows.max() + 1))
    for turn in range(_PASSES):
        for row in downwards[:: -1 if turn % 2 else 1]:
            members = np.flatnonzero(rows == row)
            pull = linked[members] * (rows < row if turn == 0 else 1)
            wanted = pull @ x / np.maximum(pull.sum(axis=1), 1)
            order = np.argsort(wanted, kind="stable")
            packed = np.cumsum(widths[members[order]]) - widths[members[order]] / 2
            x[members[order]] = packed + isotonic_regression(wanted[order] - packed).x
    return x

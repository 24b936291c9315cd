"""Sets of Bell-diagonal pairs, as the corners of their convex hulls.

Distilling and swapping are linear in each input before normalising. So the outputs of two sets lie in the hull of the
outputs of their corners, and the best success probability and fidelity are found at corners.
"""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem

ANY_PAIR = np.eye(4)
HULL_TOLERANCE = 1e-9
"""Qhull nudges its input by about 1e-11, so a corner that it drops may lie that far outside. Tests allow for it."""
_FEW = 8
"""Up to this many points are all kept, without computing their hull."""


def corners(points: Floats) -> Floats:
    """The points that are corners of their hull."""
    points = np.unique(points, axis=0)
    if len(points) <= _FEW:
        return points
    from scipy.spatial import ConvexHull

    centred = points - points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    flat = centred @ axes[sizes > HULL_TOLERANCE / 1000].T  # a set that is flat has its hull in fewer dimensions
    if flat.shape[1] < 2:
        return points[[flat.argmin(), flat.argmax()]] if flat.size else points[:1]
    return points[ConvexHull(flat / np.abs(flat).max(axis=0), qhull_options="QJ").vertices]


def distilled(problem: Problem, first: Floats, second: Floats, section: int = 1) -> tuple[float, Floats]:
    """The best success probability of two sets, and points whose hull holds all their outputs.

    With readout errors it matters which pair is kept, so both ways count wherever the sets' fidelities overlap.
    """
    ways = [(first, second)] if first[:, 0].max() >= second[:, 0].min() else []
    if not ways or (route_of(problem).distil_noise(section)[1] < 1 and second[:, 0].max() > first[:, 0].min()):
        ways.append((second, first))
    results = [bell.distil(problem, kept[:, None], measured[None, :], section) for kept, measured in ways]
    return max(float(success.max()) for success, _ in results), np.vstack([made.reshape(-1, 4) for _, made in results])


def swapped(problem: Problem, first: Floats, second: Floats, node: int = 1) -> Floats:
    """Points whose hull holds all that swapping two sets at this node makes."""
    return bell.swap(problem, first[:, None], second[None, :], node).reshape(-1, 4)


def combined(
    problem: Problem, sets: tuple[Floats, Floats], sections: tuple[int, int], swap: bool
) -> tuple[int, float, Floats]:
    """Swap or distil two sets over these sections. Returns the output's section, the best chance, and its points."""
    route = route_of(problem)
    if not swap:
        return sections[0], *distilled(problem, *sets, sections[0])
    points = swapped(problem, *sets, route.meeting_node(*sections))
    return int(route.joined(*sections)), float(route.swap_chance(*sections)), points


def at_any_age(problem: Problem, points: Floats, section: int = 1) -> Floats:
    """Points whose hull holds these pairs at every age.

    The two fractions of correlation that are lost trace a curve from (0, 0) to (1, 1). It lies in the triangle of its
    chord and its tangent at the start.
    """
    rates = np.array(route_of(problem).decay_rates(section))
    if not rates.any():
        return points
    return np.vstack([points, points - bell.loss(points, *rates / rates.max()), *([bell.MIXED] if rates[1] else [])])

"""Sets of Bell-diagonal pairs, as the corners of their convex hulls.

Distilling and swapping are linear in each input before normalising. So the outputs of two sets lie in the hull of the
outputs of their corners, and the best success probability and fidelity are found at corners.
"""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.problem.problem import Problem, decays, lifetimes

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


def distilled(problem: Problem, first: Floats, second: Floats) -> tuple[float, Floats]:
    """The best success probability of two sets, and points whose hull holds all their outputs.

    With readout errors it matters which pair is kept, so both ways count wherever the sets' fidelities overlap.
    """
    ways = [(first, second)] if first[:, 0].max() >= second[:, 0].min() else []
    if not ways or (problem.readout_fidelity < 1 and second[:, 0].max() > first[:, 0].min()):
        ways.append((second, first))
    results = [bell.distil(problem, kept[:, None], measured[None, :]) for kept, measured in ways]
    return max(float(success.max()) for success, _ in results), np.vstack([made.reshape(-1, 4) for _, made in results])


def swapped(problem: Problem, first: Floats, second: Floats) -> Floats:
    """Points whose hull holds all that swapping two sets makes."""
    return bell.swap(problem, first[:, None], second[None, :]).reshape(-1, 4)


def at_any_age(problem: Problem, points: Floats) -> Floats:
    """Points whose hull holds these pairs at every age.

    The two fractions of correlation that are lost trace a curve from (0, 0) to (1, 1). It lies in the triangle of its
    chord and its tangent at the start.
    """
    if not decays(problem):
        return points
    t1, t2 = lifetimes(problem)
    tangent = (min(t1 / t2, 1.0), min(t2 / t1, 1.0))
    return np.vstack([points, points - bell.loss(points, *tangent), *([bell.MIXED] if t1 < np.inf else [])])

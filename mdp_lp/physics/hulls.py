"""Sets of Bell-diagonal pairs, as the corners of their convex hulls.

Distilling and swapping are linear in each input before normalising. So the outputs of two sets lie in the hull of the
outputs of their corners, and the best success probability and fidelity are found at corners.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import (
    BETTER,
    DEJMPS,
    FLIPPED,
    KEPT,
    UNNAMED,
    chooses_circuits,
    chooses_kept_pair,
    first_free_weight,
    keeping_either,
    offered_circuits,
)
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.pairs import EQUAL, BellDiagonal
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import spend

ANY_PAIR = np.eye(4)
HULL_TOLERANCE = 1e-9
"""Qhull nudges its input by about 1e-11, so a corner that it drops may lie that far outside. Tests allow for it."""
_CIRCUIT_WORK, _POINT_WORK = 3e-5, 3e-7
"""The counted work of each circuit past the first, and more for each point that it makes."""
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


def _by_circuit(problem: Problem, first: Floats, second: Floats, section: int, circuits: Ints) -> tuple[Floats, Floats]:
    """For each circuit, the best success probability of two sets, and points whose hull holds all their outputs.

    With readout errors it matters which pair is kept. If that is the better one, both ways count wherever the sets'
    fidelities overlap.
    """
    if KEPT[circuits[0]] != BETTER:
        chances, made = BellDiagonal(problem).distil(first[:, None], second[None, :], section, circuits[:, None, None])
        return chances.reshape(len(circuits), -1).max(axis=1), made.reshape(len(circuits), -1, 4)
    ways = [(first, second, circuits)] if first[:, 0].max() >= second[:, 0].min() - EQUAL else []
    misreads = route_of(problem).distil_noise(section)[1] < 1
    if not ways or (misreads and second[:, 0].max() > first[:, 0].min() + EQUAL):
        ways.append((second, first, FLIPPED[circuits]))
    results = [
        bell.distil(problem, kept[:, None], measured[None, :], section, own[:, None, None] if len(own) > 1 else own[0])
        for kept, measured, own in ways
    ]
    success = np.hstack([chances.reshape(len(circuits), -1) for chances, _ in results]).max(axis=1)
    return success, np.hstack([made.reshape(len(circuits), -1, 4) for _, made in results])


def distilled(problem: Problem, first: Floats, second: Floats, section: int = 1) -> tuple[float, Floats]:
    """The best success probability of two sets under DEJMPS, and points whose hull holds all their outputs."""
    circuits = keeping_either(np.array([DEJMPS])) if chooses_kept_pair(problem) else np.array([UNNAMED])
    success, points = _by_circuit(problem, first, second, section, circuits)
    return float(success.max()), points.reshape(-1, 4)


def rotated(problem: Problem, points: Floats) -> Floats:
    """Points whose hull holds these pairs after any rotation that the protocol allows."""
    if not chooses_circuits(problem):
        return points
    return np.vstack([points[:, (0, *errors)] for errors in itertools.permutations((1, 2, 3))])


def in_one_order(problem: Problem, points: Floats) -> Floats:
    """A set with its errors in falling order of their mean, where their order is free. Sets so put overlap more."""
    free = first_free_weight(problem)
    return points[:, (*range(free), *(free + np.argsort(-points[:, free:].sum(axis=0))))] if free < 4 else points


def swapped(problem: Problem, first: Floats, second: Floats, node: int, circuits: Ints) -> Floats:
    """For each circuit, points whose hull holds all that swapping two sets at this node makes."""
    spend((len(circuits) - 1) * (_CIRCUIT_WORK + _POINT_WORK * len(first) * len(second)))
    own = circuits[:, None, None] if len(circuits) > 1 else circuits[0]
    return bell.swap(problem, first[:, None], second[None, :], node, own).reshape(len(circuits), -1, 4)


class Combined(NamedTuple):
    """What an operation makes of two sets. The arrays have an entry for each circuit."""

    section: int
    circuits: Ints
    success: Floats
    """The best chance of any two members."""
    points: Floats
    """Points whose hull holds all outputs, as [circuit, point, weight]."""


def combined(problem: Problem, sets: tuple[Floats, Floats], sections: tuple[int, int], swaps: Ints | None) -> Combined:
    """Swap two sets over these sections with each of the circuits `swaps`; or with None, distil them with each."""
    route = route_of(problem)
    if swaps is None:
        circuits = offered_circuits(problem)
        if len(circuits) > 1:
            spend((len(circuits) - 1) * (_CIRCUIT_WORK + _POINT_WORK * len(sets[0]) * len(sets[1])))
        return Combined(sections[0], circuits, *_by_circuit(problem, *sets, sections[0], circuits))
    points, chance = swapped(problem, *sets, route.meeting_node(*sections), swaps), route.swap_chance(*sections)
    return Combined(int(route.joined(*sections)), swaps, np.full(len(swaps), chance), points)


def at_any_age(problem: Problem, points: Floats, section: int = 1) -> Floats:
    """Points whose hull holds these pairs at every age.

    The two fractions of correlation that are lost trace a curve from (0, 0) to (1, 1). It lies in the triangle of its
    chord and its tangent at the start. Attempts may take either fraction on to 1 by itself.
    """
    rates, harm = np.array(memory_of(problem).rates(section)), memory_of(problem).harm_alone(section)
    if harm.any():
        transverse, longitudinal = (rates > 0) | (harm > 0)
        early = (0, 1) if harm[1] else rates / max(rates.max(), 1e-300)
        corners = [(transverse, 0), (transverse, longitudinal), early]
        return np.vstack([points, *(points - bell.loss(points, *np.array(lost, dtype=float)) for lost in corners)])
    if not rates.any():
        return points
    return np.vstack([points, points - bell.loss(points, *rates / rates.max()), *([bell.MIXED] if rates[1] else [])])

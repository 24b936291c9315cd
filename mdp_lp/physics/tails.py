"""Pairs in the order of majorisation, in which a pair is at least as good as any that noise can make of it.

Put a pair's weights in falling order. Its tails are the sums of the last three, the last two and the last one. A pair
with no larger tails than another's can be turned into that by random rotations and Pauli gates. A point is a row of
the three tails and a cost. docs/proofs.md says what follows.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.circuit_family import distinct
from mdp_lp.watch import checkpoint, spend

COST = 3
NEVER = 1e20
"""A point that costs more than this is the output of a circuit that cannot succeed."""
SLACK = 1e-12
"""A bound takes a pair that misses a target by no more than this to meet it, since that may be rounding error."""
_AT_ONCE, _OUTPUT_WORK, _CIRCUIT_WORK = 100_000, 1.1e-7, 5e-7
"""The outputs that are worked out together; the counted work of each; and that of giving a circuit its last input."""
_FEW_POINTS, _HULL_WORK = 12, 3e-6
_AIMS = np.random.default_rng(0).random((4, 10)).T ** 3
"""Some ways to weigh a point's columns. The best points by these beat most others."""
_ROUNDING_ERROR = 1e-13


def weights_of(points: Floats) -> Floats:
    """The pairs with these tails, their weights in falling order."""
    return -np.diff(points[..., :COST], axis=-1, prepend=1, append=0)


def points_of(outputs: Floats, cost: Floats | float) -> Floats:
    """The points of unnormalised outputs, whose inputs cost so much. A failure loses the inputs, so it raises that."""
    a, b, c, d = np.moveaxis(outputs, -1, 0)
    lows, highs = (np.minimum(a, b), np.minimum(c, d)), (np.maximum(a, b), np.maximum(c, d))
    least, lesser_high, greater_low = np.minimum(*lows), np.minimum(*highs), np.maximum(*lows)
    three = lows[0] + lows[1] + lesser_high
    chance = np.maximum(three + np.maximum(*highs), 1e-30)
    tails = three, least + np.minimum(greater_low, lesser_high), least
    return np.moveaxis(np.array([*(each / chance for each in tails), cost / chance]), 0, -1)


def work_of(outputs: float) -> float:
    """About the counted work of so many outputs."""
    return _OUTPUT_WORK * outputs


def outputs_of(tensors: Floats, inputs: Sequence[Floats], charge: float) -> Iterator[tuple[Floats, Ints, Ints]]:
    """What every circuit makes of every choice of one point from each of the `inputs`, a batch at a time.

    A batch is its points as [choice, circuit], each choice's place in each of the inputs, and the circuits' indices.
    """
    *others, last = inputs
    places = np.indices([len(each) for each in others]).reshape(len(others), -1).T
    for at, pair in enumerate(weights_of(last)):
        spend(_CIRCUIT_WORK * len(tensors))
        maps = (tensors.reshape(-1, 16) @ np.kron(pair[:, None], np.eye(4))).reshape(len(tensors), -1, 4)
        circuits = distinct(maps) if len(np.unique(pair.round(13))) < 4 else np.arange(len(maps))
        matrix, step = maps[circuits].transpose(1, 2, 0).reshape(maps.shape[1], -1), max(_AT_ONCE // len(circuits), 1)
        for chosen in np.split(places, range(step, len(places), step)):
            checkpoint()
            spend(_OUTPUT_WORK * len(chosen) * len(circuits))
            taken = [each[own] for each, own in zip(others, chosen.T, strict=True)]
            joint = functools.reduce(_joint, map(weights_of, taken))
            cost = sum(each[:, COST] for each in taken) + last[at, COST] + charge
            made = (joint @ matrix).reshape(len(chosen), 4, -1).transpose(0, 2, 1)
            yield points_of(made, cost[:, None]), np.column_stack([chosen, np.full(len(chosen), at)]), circuits


def _joint(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def unbeaten_by(points: Floats, others: Floats) -> Ints:
    """The places of the points that none of the others equals or beats in every column."""
    columns, left = points.T, np.arange(len(points))
    for other in others * (1 - _ROUNDING_ERROR):
        stays = (columns[0] < other[0]) | (columns[1] < other[1]) | (columns[2] < other[2]) | (columns[3] < other[3])
        if 4 * np.count_nonzero(stays) < 3 * len(left) or len(left) < _AT_ONCE // 100:
            columns, left = columns[:, stays], left[stays]
    return left


def best_corners(points: Floats) -> Ints:
    """The places of some points such that a mixture of them equals or beats each of the others in every column."""
    from scipy.spatial import ConvexHull

    left = np.arange(len(points))
    if len(left) > _FEW_POINTS:
        usual = np.maximum(np.median(points[:: len(points) // 500 + 1], axis=0), 1e-30)
        leaders = np.unique(np.argmin((_AIMS / usual) @ points.T, axis=1))
        left = np.union1d(leaders, unbeaten_by(points, points[leaders]))
    if len(left) > _FEW_POINTS:
        spend(_HULL_WORK * len(left))
        scaled = (points[left] - points[left].min(axis=0)) / np.maximum(np.ptp(points[left], axis=0), 1e-300)
        corners = ConvexHull(np.vstack([scaled, 1 + 10 * np.eye(4)]), qhull_options="QJ").vertices
        left = left[corners[corners < len(left)]]
    left = left[np.lexsort(points[left].T)]
    beaten = np.tril((points[left][:, None] >= points[left] * (1 - _ROUNDING_ERROR)).all(axis=2), -1).any(axis=1)
    return left[~beaten]


def cheapest_for_fidelity(points: Floats) -> Ints:
    """The places of the points that are cheaper than any of higher fidelity."""
    left = np.arange(len(points))
    if len(left) > 1000:  # a sample's front rules out nearly all
        known = points[::30][cheapest_for_fidelity(points[::30])]
        least = np.append(np.inf, known[:, COST])[np.searchsorted(known[:, 0], points[:, 0], side="right")]
        left = left[points[:, COST] <= least]
    order = left[np.lexsort((points[left, COST], points[left, 0]))]
    cost = points[order, COST]
    return order[cost < np.minimum.accumulate(np.append(np.inf, cost[:-1])) * (1 - _ROUNDING_ERROR)]


def least_cost_of_mixture(points: Floats, infidelity: float) -> float:
    """The least mean cost of a mixture of these points whose mean infidelity is no more than this."""
    good, poor = points[points[:, 0] <= infidelity], points[points[:, 0] > infidelity]
    share = (infidelity - good[:, None, 0]) / (poor[:, 0] - good[:, None, 0])
    mixed = good[:, None, COST] + share * (poor[:, COST] - good[:, None, COST])
    return float(min(good[:, COST].min(initial=np.inf), mixed.min(initial=np.inf)))

"""Checks a solver's claim that a linear program is infeasible or unbounded, on the matrix as it was written.

HiGHS drops tiny coefficients and works to a tolerance, so it can call a feasible model infeasible. Such a claim
comes with a ray. One that passes the check here is a proof, by Farkas's lemma, whatever the solver did to find it.
"""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.scaling import Scaling

_ROUNDING = 1e-11
"""The fraction of the size of its terms below which a sum counts as zero."""

_MARGIN = 1e-10
"""The fraction of the size of its terms that a contradiction must exceed."""


def proves_infeasible(matrix: Matrix, scaling: Scaling, ray: Floats) -> bool:
    """Whether the rows, weighted by a dual ray of the scaled model, add up to an inequality that nothing satisfies."""
    return any(_contradicts(matrix, scaling, sign * ray) for sign in (1.0, -1.0))


def _contradicts(matrix: Matrix, scaling: Scaling, ray: Floats) -> bool:
    """Whether the sum of the rows, weighted by this ray, contradicts the bounds on the variables.

    The rows demand that slope . v >= demanded. The variables' own bounds let it be at most `possible`.
    """
    bound = np.where(ray > 0, matrix.lower, matrix.upper)
    ray, bound = np.where(np.isfinite(bound), ray, 0.0), np.where(np.isfinite(bound), bound, 0.0)
    weights = ray * scaling.rows
    slope, terms = matrix.entries.T @ weights, matrix.sizes.T @ np.abs(weights)
    noise = np.max(np.abs(ray), where=~matrix.added, initial=0.0) / scaling.natural
    extreme = np.where(slope > 0, np.where(matrix.banned, 0.0, matrix.most), matrix.least)
    if (~np.isfinite(extreme) & (np.abs(slope) > _ROUNDING * np.maximum(terms, noise))).any():
        return False
    demanded, possible = weights * bound, slope * np.where(np.isfinite(extreme), extreme, 0.0)
    return bool(demanded.sum() - possible.sum() > _MARGIN * (np.abs(demanded).sum() + np.abs(possible).sum()))


def proves_unbounded(matrix: Matrix, scaling: Scaling, ray: Floats) -> bool:
    """Whether a primal ray of the scaled model is a direction that improves the objective and that no row stops."""
    blocked = np.where(ray > 0, np.isfinite(matrix.most) | matrix.banned, np.isfinite(matrix.least))
    direction = np.where(blocked, 0.0, ray) * scaling.columns
    change = matrix.entries @ direction
    terms = np.maximum(matrix.sizes @ np.abs(direction), np.abs(ray).max(initial=0.0) / scaling.rows)
    stopped = np.isfinite(np.where(change > 0, matrix.upper, matrix.lower)) & (np.abs(change) > _ROUNDING * terms)
    gain = -matrix.sign * matrix.cost * direction
    return not stopped.any() and bool(gain.sum() > _MARGIN * np.abs(gain).sum())

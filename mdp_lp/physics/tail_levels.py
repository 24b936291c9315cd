"""A finite set of pairs, of which some mixture is at least as good as any given pair. tails.py has the order."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.physics.tails import COST, weights_of
from mdp_lp.watch import checkpoint, spend

PERFECT, MIXED, SEPARABLE = np.zeros(COST), np.array([0.75, 0.5, 0.25]), np.array([0.5, 0.0, 0.0])
"""The tails of the best pair, the worst, and the best that is not entangled. They are every set's first levels."""
SEPARABLE_LEVEL, FIXED_LEVELS = 2, 3
_AT_ONCE, _CELL_WORK = 200_000, 1e-8
"""The pairs times simplices that are compared together, and the counted work of each."""
_THINNEST = 1e-13
_WORTH_OVER_ENTROPY, _MOST_WORTH = 5.0, 1e4
"""The weight of the levels' worths beside their entropies, and a cap that keeps the hull well conditioned."""


def order_in(tails: Floats) -> Floats:
    """Minus the entropy of each pair. It is convex, so that a mixture of pairs has more of it than their mean has."""
    weights = np.maximum(weights_of(tails), 1e-300)
    return np.asarray((weights * np.log(weights)).sum(axis=-1))


class TailLevels:
    """A set of levels, each given by its three tails, that splits any pair among four of them.

    Any mixture that is as good as the pair would be sound. It takes the one that flatters it least: that of most
    entropy and, if the `worths` of all the levels are given, of least worth.
    """

    def __init__(self, others: Floats, worths: Floats | None = None) -> None:
        from scipy.spatial import ConvexHull

        self.tails = np.vstack([PERFECT, MIXED, SEPARABLE, others])
        usual = others if len(others) else MIXED[None]
        self._unit = np.maximum(np.median(usual, axis=0), 1e-3 * usual[:, 0].max())
        order, count = order_in(self.tails), len(self.tails)
        if worths is not None and (best := worths[FIXED_LEVELS:].max(initial=0)) > 0:
            order = order + _WORTH_OVER_ENTROPY * np.minimum(worths / best, _MOST_WORTH)
        # A cone: the levels, a direction in which each tail may grow, and one in which the order may.
        rays = np.vstack([np.column_stack([self._lifted(self.tails), order - order.min()]), np.eye(5)[[0, 1, 2, 4]]])
        hull = ConvexHull((rays / rays.sum(axis=1, keepdims=True))[:, [0, 1, 2, 4]], qhull_options="QJ")
        simplices = hull.simplices[(hull.simplices != count + COST).all(axis=1)]
        bases = rays[simplices, :4]
        is_solid = np.abs(np.linalg.det(bases)) > _THINNEST
        self._simplices, self._inverses = simplices[is_solid], np.linalg.inv(bases[is_solid])

    def __len__(self) -> int:
        return len(self.tails)

    def _lifted(self, tails: Floats) -> Floats:
        return np.column_stack([tails / self._unit, np.ones(len(tails))])

    def split(self, tails: Floats) -> sparse.csr_array:
        """The shares of the levels for each of these pairs, as [pair, level]."""
        spend(_CELL_WORK * 4 * len(tails) * len(self._simplices))
        step, inverses = max(_AT_ONCE // len(self._simplices), 1), self._inverses.transpose(2, 1, 0)
        shares = np.zeros((len(tails), len(self) + COST))
        for first in range(0, len(tails), step):
            checkpoint()
            rows = np.arange(first, min(first + step, len(tails)))
            each = self._lifted(tails[rows]) @ inverses
            best = each.min(axis=0).argmax(axis=1)
            shares[rows[:, None], self._simplices[best]] = each[:, rows - first, best].T
        return sparse.csr_array(self._no_worse(shares[:, : len(self)], tails))

    def _no_worse(self, shares: Floats, tails: Floats) -> Floats:
        """The shares, with as much of a perfect pair as makes up for any rounding error in them."""
        shares = np.where(shares > 1e-11, shares, 0.0)
        shares[:, 0] += ~shares.any(axis=1)
        shares /= shares.sum(axis=1, keepdims=True)
        mixed = shares @ self.tails
        kept = np.minimum(((tails + 1e-14) / np.maximum(mixed, 1e-300)).min(axis=1), 1.0)
        shares *= kept[:, None]
        shares[:, 0] += 1 - kept
        return shares

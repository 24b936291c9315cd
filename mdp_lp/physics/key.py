"""The asymptotic secret fraction of a pair, in bits, with no factor for sifting. It is convex in the weights."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell


def _entropy(*chances: Floats) -> Floats:
    """The Shannon entropy, in bits, of these probabilities."""
    return -sum((np.log2(np.maximum(chance, 1e-300)) * np.maximum(chance, 0) for chance in chances), np.zeros(()))


def secret_balance(protocol: str, weights: Floats) -> Floats:
    """The secret fraction of each pair before it is clipped at 0.

    Six-state: 1 - H(weights). BB84: 1 - h(e1) - h(e2), on the two smallest of the error rates Z+X, Z+Y and X+Y.
    """
    fidelity, z, x, y = np.moveaxis(weights, -1, 0)
    if protocol == "six-state":
        return 1 - _entropy(fidelity, z, x, y)
    first, second, _ = np.sort([z + x, z + y, x + y], axis=0)
    return 1 - _entropy(first, 1 - first) - _entropy(second, 1 - second)


def secret_fraction(protocol: str, weights: Floats) -> Floats:
    """The secret bits that each pair gives: `secret_balance`, or 0 if that is negative."""
    return np.maximum(secret_balance(protocol, weights), 0.0)


def most_secret(protocol: str, corners: Floats) -> float:
    """A bound on the secret fraction of any mixture of these pairs.

    BB84's choice of bases is convex only while fidelities are over 1/2; the best over all choices always is.
    """
    if protocol == "six-state":
        return float(secret_fraction(protocol, corners).max())
    _, z, x, y = corners.T
    costs = np.sort([_entropy(rate, 1 - rate) for rate in (z + x, z + y, x + y)], axis=0)
    return max(float((1 - costs[0] - costs[1]).max()), 0.0)


@cache
def threshold(protocol: str) -> float:
    """The fidelity above which a Werner pair gives key."""
    low, high = 0.5, 1.0
    while not math.isclose(low, high, rel_tol=1e-15):
        middle = (low + high) / 2
        low, high = (low, middle) if secret_balance(protocol, bell.werner(middle)) > 0 else (middle, high)
    return high

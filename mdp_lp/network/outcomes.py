"""The chances of a step's outcomes that links and chains share: how many pairs arrive, and which are delivered."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats


def any_success(p: float, attempts: Any) -> Floats:
    """The chance that at least one of so many attempts succeeds."""
    return -np.expm1(attempts * np.log1p(-p)) if p < 1 else np.asarray(attempts > 0, dtype=float)


def any_arrival(chances: Floats, attempts: Any) -> Floats:
    """The same for attempts on several segments, which lie along the last axis, each with its own chance."""
    return -np.expm1(attempts @ np.log1p(-np.minimum(chances, 1 - 1e-16)))


@lru_cache(maxsize=4)
def binomials(p: float, m: int) -> Floats:
    """The binomial probabilities [g, k] of k successes in g attempts.

    Pascal's rule subtracts nothing, so small ones stay exact.
    """
    table = np.zeros((m + 1, m + 1))
    table[0, 0] = 1
    for g in range(1, m + 1):
        table[g] = (1 - p) * table[g - 1]
        table[g, 1:] += p * table[g - 1, :-1]
    return table


@lru_cache(maxsize=4)
def tails(p: float, m: int) -> Floats:
    """The probabilities [g, k] of more than k successes in g attempts."""
    at_least = np.cumsum(binomials(p, m)[:, ::-1], axis=1)[:, ::-1]
    return np.column_stack([at_least[:, 1:], np.zeros(m + 1)])


def delivery(success: Floats, output: Floats, long_run: bool) -> tuple[Floats, Floats, Floats]:
    """For each action: the expected pairs delivered, the sum of their fidelities, and the chance that the run goes on.

    In the long run every output counts. Otherwise the best ends the run.
    """
    if long_run:
        return success.sum(axis=1), (success * output).sum(axis=1), np.ones(len(success))
    deliver, fidelity, none = np.zeros(len(success)), np.zeros(len(success)), np.ones(len(success))
    rows = np.arange(len(success))
    for column in np.argsort(-output, axis=1).T:
        first = none * success[rows, column]
        deliver += first
        fidelity += first * output[rows, column]
        none = none * (1 - success[rows, column])
    return deliver, fidelity, none

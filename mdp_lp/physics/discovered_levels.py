"""The discretisation that rounds nothing: each pair becomes a level when it first arises."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.discretisation import Discretisation, Placement, certain_placement
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import Problem

_DIGITS = 13
"""Pairs that agree to so many decimals are one."""


class DiscoveredLevels(Discretisation):
    """A set of levels that grows whenever a new pair is placed.

    The cached properties of `Discretisation` are therefore of use only once it is complete.
    """

    rounding = "exact"

    def __init__(self, problem: Problem) -> None:
        self.fidelities: list[float] = []
        self._level: dict[tuple[float, ...], int] = {}
        self._pairs, self._spans = pair_model(problem).raw[None, :][:0], np.zeros(0, dtype=np.int64)
        self.place(pair_model(problem).raw[None, :], np.ones(1, dtype=np.int64))

    @property
    def pairs(self) -> Floats:
        return self._pairs

    @property
    def spans(self) -> Ints:
        return self._spans

    def place(self, pairs: Floats, spans: Ints) -> Placement:
        known, keys = len(self), np.column_stack([np.round(pairs, _DIGITS), spans]).tolist()
        levels = np.array([self._level.setdefault(tuple(key), len(self._level)) for key in keys], dtype=np.int64)
        different, first = np.unique(levels, return_index=True)
        new = first[different >= known]
        self._pairs, self._spans = np.vstack([self._pairs, pairs[new]]), np.append(self._spans, spans[new])
        self.fidelities += pairs[new, 0].tolist()
        return certain_placement(levels)

"""The discretisation that rounds nothing: each pair becomes a level when it first arises."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.discretisation import Discretisation, Placement, certain_placement
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem

_DIGITS = 13
"""Pairs that agree to so many decimals are one."""


class DiscoveredLevels(Discretisation):
    """A set of levels that grows whenever a new pair is placed.

    The cached properties of `Discretisation` are therefore of use only once it is complete.
    """

    rounding = Rounding.EXACT

    def __init__(self, problem: Problem) -> None:
        self.fidelities: list[float] = []
        self._level: dict[tuple[float, ...], int] = {}
        sections = np.array(route_of(problem).raw_sections)
        raw = np.array([pair_model(problem).raw(segment) for segment in range(len(sections))])
        self._pairs, self._sections = raw[:0], sections[:0]
        self.place(raw, sections)

    @property
    def pairs(self) -> Floats:
        return self._pairs

    @property
    def sections(self) -> Ints:
        return self._sections

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        known, keys = len(self), np.column_stack([np.round(pairs, _DIGITS), sections]).tolist()
        levels = np.array([self._level.setdefault(tuple(key), len(self._level)) for key in keys], dtype=np.int64)
        different, first = np.unique(levels, return_index=True)
        new = first[different >= known]
        self._pairs, self._sections = np.vstack([self._pairs, pairs[new]]), np.append(self._sections, sections[new])
        self.fidelities += pairs[new, 0].tolist()
        return certain_placement(levels)

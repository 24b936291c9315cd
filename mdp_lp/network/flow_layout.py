"""A route as its flows see it: its sections, and the marks by which a pair is made to wait for its partner.

A mark says that a raw pair has arrived since this pair's own did: on the segment to its left, on that to its right, or
on its own. Of two pairs that meet, the earlier has that mark. docs/proofs.md has the argument.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, listed_fields

Ends = tuple[int, int]
"""A section's two nodes."""
_NEARLY_SURE = 0.9
"""If an attempt is likelier than this to succeed, every pair beside it is taken to be born with its mark."""


class Mark(NamedTuple):
    """How fast a stored pair gets a mark, and the chance that a raw pair is born with it."""

    rate: float
    at_birth: float


class FlowLayout:
    """A route's sections and how fast pairs arrive there. If all its parts are alike, sections of one span are one."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.route = problem, route_of(problem)
        route, self.is_pooled = self.route, not listed_fields(problem)
        every = itertools.combinations(range(problem.nodes), 2)
        self.sections = sorted({self.section(*ends) for ends in every}, key=lambda ends: ends[1] - ends[0])
        self.pools = 1 if self.is_pooled else route.segments
        """The groups of segments whose memories are counted together."""
        self.unit = problem.t_gen / float((route.most_attempts * route.step_chance).max())
        """The unit of time, in l/c."""
        self._hazard = -np.log1p(-np.minimum(route.step_chance, _NEARLY_SURE)) * self.unit / problem.t_gen
        distils = [section for section in route.sections if route.may_distil(section)]
        self._chance = route.arrival_chance(max([problem.t_gen, *map(route.distil_time, distils)]))
        self._chance = np.where(route.step_chance < _NEARLY_SURE, self._chance, 1.0)

    def section(self, left: int, right: int) -> Ends:
        """The section between two nodes."""
        return (0, right - left) if self.is_pooled else (left, right)

    def splits(self, ends: Ends) -> Iterator[tuple[Ends, Ends, int]]:
        """Each way to swap two sections into this one, with the node."""
        return (
            (self.section(ends[0], node), self.section(node, ends[1]), node) for node in range(ends[0] + 1, ends[1])
        )

    def number(self, ends: Ends) -> int:
        """The section as the route knows it."""
        return int(self.route.section(*ends))

    def may_distil(self, ends: Ends) -> bool:
        """Whether two pairs over a section can be distilled."""
        return bool(self.route.may_distil(self.number(ends)))

    def marks(self, ends: Ends) -> list[Mark | None]:
        """A section's marks for its left, its right and its own segment; None for each that it has no use for."""
        (left, right), route = ends, self.route
        is_inner = self.is_pooled and right < route.segments
        sides = [0 if is_inner else left - 1, 0 if is_inner else right]
        found: list[Mark | None] = []
        for segment in sides:
            found.append(
                self._arrivals(segment, route.most_attempts[segment]) if 0 <= segment < route.segments else None
            )
        if right - left > 1 or not self.may_distil(ends):
            return [*found, None]
        most = route.most_attempts[left]
        if self._chance[left] == 1:
            return [*found, Mark(0.0, 1.0)]
        return [*found, Mark(self._arrivals(left, min(most, route.m[left] - 1))[0], self._arrivals(left, most - 1)[1])]

    def _arrivals(self, segment: int, attempts: int) -> Mark:
        return Mark(float(attempts * self._hazard[segment]), float(1 - (1 - self._chance[segment]) ** attempts))

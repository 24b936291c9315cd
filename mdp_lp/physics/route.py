"""The hardware along a route, as arrays, and the sections of it that a pair can lie over.

A section runs from one node to a later one. It is kept as one number: its span in segments, plus `PLACES` times its
left node. Where pairs fare alike all along the route, their place does not matter, and a section is just its span.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.problem.lists import OneOrEach, values
from mdp_lp.problem.problem import Problem, listed_fields

PLACES = 64
"""More than any span."""
_UNFELT_BY_PAIRS = {"p", "p_swap", "max_generate", "emitters", "t_swap", "t_gen_shares"}
"""These may differ along a route, and a pair is still the same wherever it lies."""
_NO_LIMIT = 10**6


def span_of(section: Any) -> Any:
    """The number of segments in a section, or in each of an array of them."""
    return section % PLACES


def ends_of(section: Any) -> tuple[Any, Any]:
    """The left and the right node of a section. Where its place does not matter, it starts at node 0."""
    return section // PLACES, section // PLACES + section % PLACES


def at_nodes(by_segment: Any) -> Any:
    """For amounts with an entry for each segment along the last axis, the sum over both sides of each node."""
    none = np.zeros_like(by_segment, shape=(*np.shape(by_segment)[:-1], 1))
    return np.concatenate([by_segment, none], axis=-1) + np.concatenate([none, by_segment], axis=-1)


def _for_each(value: OneOrEach, count: int, unset: float = 0) -> Any:
    """An option as an array with an entry for each of so many parts."""
    return np.resize([unset if each is None else each for each in values(value)], count)


@dataclass(frozen=True, kw_only=True)
class Window(Problem):
    """Some segments of a longer chain, as a chain of their own."""

    open_ends: tuple[bool, bool]
    """Whether the longer chain goes on to the left, and to the right. A pair at such an end may truly end further out,
    so it takes no memory there.
    """
    losses: tuple[float, ...] = ()
    """If given, for each node: a qubit that is stored there survives a step with the chance exp(-this)."""


@dataclass(frozen=True, kw_only=True)
class RelaxedProblem(Problem):
    """A problem in which a distillation over any section lasts `t_distill`. It is bounded, and never simulated."""


class Route:
    """One problem's hardware by segment and by node. Any method takes one section, or an array of them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, nodes, listed = problem, problem.nodes, listed_fields(problem)
        self.segments = self.whole = nodes - 1
        """The number of segments, which is also the section between the ends."""
        self.by_place = nodes > 2 and not _UNFELT_BY_PAIRS.issuperset(listed)
        """Whether sections of one span differ."""
        self.open_ends = problem.open_ends if isinstance(problem, Window) else (False, False)
        """Whether a pair takes no memory at the first node, and at the last."""
        self.losses = problem.losses if isinstance(problem, Window) else ()
        lists = [self.open_ends, self.losses, *(getattr(problem, name) for name in listed)]
        self.is_symmetric = not self.by_place and all(each == each[::-1] for each in lists)
        """Whether a state and its mirror image can be taken for one."""
        self.m: Ints = _for_each(problem.m, nodes - 1)
        self.p: Floats = _for_each(problem.p, nodes - 1)
        self.emitters: Ints = _for_each(problem.emitters, nodes, _NO_LIMIT)
        self.most_attempts: Ints = np.min(
            [self.m, _for_each(problem.max_generate, nodes - 1, _NO_LIMIT), self.emitters[:-1], self.emitters[1:]],
            axis=0,
        )
        """The memories that may be tried in one step, on each segment, if none is tried beside it."""
        self.shares_emitters = bool((at_nodes(self.most_attempts) > self.emitters).any())
        """Whether some node has too few emitters for both its sides, and so must choose."""
        lengths = _for_each(problem.distance_km, nodes - 1, 1.0)
        self.length: Floats = lengths / lengths.max()
        """Each segment's length over the longest one's."""
        self.attempt_share: Floats = _for_each(problem.t_gen_shares or tuple(self.length), nodes - 1)
        """With `repeat_attempts`, the duration of each segment's attempt over `t_gen`: as listed, or else by length."""
        self.position: Floats = np.append(0.0, np.cumsum(self.length))
        """Each node's distance from the first, on the same scale."""
        self.max_distill: Ints = _for_each(problem.max_distill, nodes, _NO_LIMIT)
        self.p_swap: Floats = np.concatenate([[1.0], _for_each(problem.p_swap, nodes - 2), [1.0]])
        self.t_swap: Floats = np.concatenate([[0.0], _for_each(problem.t_swap, nodes - 2), [0.0]])
        self.gate: Floats = _for_each(problem.gate_fidelity, nodes)
        self.readout: Floats = _for_each(problem.readout_fidelity, nodes)

    def section(self, left: Any, right: Any) -> Any:
        """The section between two nodes."""
        return right - left + PLACES * self.by_place * left

    @functools.cached_property
    def sections(self) -> list[int]:
        """Every section, the shortest first."""
        nodes = self.segments + 1
        return sorted(
            {self.section(left, right) for right in range(nodes) for left in range(right)},
            key=lambda section: (span_of(section), section),
        )

    @property
    def raw_sections(self) -> list[int]:
        """The sections over one segment, from the left."""
        return self.sections[: self.segments if self.by_place else 1]

    def joined(self, first: Any, second: Any) -> Any:
        """The section that swapping pairs over these two makes, in either order; 0 if they cannot meet."""
        (left, right), (other_left, other_right) = ends_of(first), ends_of(second)
        if not self.by_place:
            return (first + second) * (first + second <= self.whole)
        onward, back = right == other_left, other_right == left
        return onward * (first + span_of(second)) + back * (second + span_of(first))

    def meeting_node(self, first: Any, second: Any) -> Any:
        """The node at which pairs over two sections are swapped; any inner node, if their place does not matter."""
        return np.maximum(ends_of(first)[0], ends_of(second)[0]) if self.by_place else 1

    def swap_chance(self, first: Any, second: Any) -> Any:
        """The chance of that swap; the best of any inner node, if the pairs' place is not known."""
        return self.p_swap[self.meeting_node(first, second)] if self.by_place else max(values(self._problem.p_swap))

    def splits(self, section: int) -> list[tuple[int, int]]:
        """Every way to cut one section in two, the most even first."""
        left, right = ends_of(section)
        inner = sorted(range(left + 1, right), key=lambda node: abs(2 * node - left - right))
        return [(self.section(left, node), self.section(node, right)) for node in inner]

    def memories(self, section: Any) -> tuple[Any, Any]:
        """The memories that can hold a pair over a section, at its left end and at its right."""
        left, right = ends_of(section)
        return self.m[left], self.m[right - 1]

    def may_distil(self, section: Any) -> Any:
        """Whether two pairs over a section can be stored and distilled."""
        left, right = ends_of(section)
        allowed = np.minimum(self.max_distill[left], self.max_distill[right]) > 0
        return allowed & (np.minimum(*self.memories(section)) > 1) & (not self._problem.swaps_only)

    def distil_time(self, section: Any) -> Any:
        """The duration of a distillation: `t_distill` times the pair's length over the longest segment's."""
        left, right = ends_of(section)
        length = self.position[right] - self.position[left]
        return self._problem.t_distill * (np.ones_like(length) if isinstance(self._problem, RelaxedProblem) else length)

    def distil_noise(self, section: Any) -> tuple[Any, Any]:
        """G = g_i g_j, and the chance s = h_i h_j + (1 - h_i)(1 - h_j) that the two readouts err alike."""
        left, right = ends_of(section)
        first, second = self.readout[left], self.readout[right]
        return self.gate[left] * self.gate[right], first * second + (1 - first) * (1 - second)

    def arrival_chance(self, duration: Any) -> Floats:
        """The chance that a memory which is tried in a step of this duration gets a pair, as [..., segment].

        With `repeat_attempts` it makes n = duration / (t_gen * attempt_share) attempts: 1 - (1 - p)^n.
        It then counts as that chance over p attempts.
        """
        if not self._problem.repeat_attempts:
            return np.broadcast_to(self.p, (*np.shape(duration), self.segments))
        attempts = np.maximum(np.asarray(duration) / self._problem.t_gen, 1.0)[..., None] / self.attempt_share
        with np.errstate(divide="ignore"):
            return -np.expm1(attempts * np.log1p(-self.p))

    @functools.cached_property
    def step_chance(self) -> Floats:
        """That chance on each segment in a step that only generates. No other step brings pairs faster."""
        return self.arrival_chance(self._problem.t_gen)

    def most_in_a_step(self, gains: Floats) -> float:
        """The most that one step's attempts can bring, if each on a segment brings so much."""
        best = np.zeros(1)  # by the most attempts on the last segment
        for segment, gain in enumerate(gains.tolist()):
            counts = np.arange(self.most_attempts[segment] + 1)
            left_over = np.minimum(self.emitters[segment] - counts, len(best) - 1)
            best = np.maximum.accumulate(best[left_over] + gain * counts)
        return float(best[-1])

    @functools.cached_property
    def slowest_first(self) -> list[int]:
        """The segments in rising order of that chance; among equals, from the left."""
        return list(np.argsort(self.step_chance, kind="stable").tolist())


@functools.lru_cache(maxsize=256)
def route_of(problem: Problem) -> Route:
    """A problem's route."""
    return Route(problem)


def with_attempts_as_long_as_distilling(problem: Problem) -> Problem:
    """The problem in which a step of generation lasts as long as a distillation between the ends.

    With `repeat_attempts`, such a step brings pairs just as often as one that distils does.
    """
    route = route_of(problem)
    length = float(route.distil_time(route.whole))
    repeats = max(length / problem.t_gen, 1.0) if problem.repeat_attempts else 1.0
    with np.errstate(divide="ignore"):
        p = -np.expm1(repeats * np.log1p(-route.p))
    return replace(problem, t_gen=length, p=p.tolist())

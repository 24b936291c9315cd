"""Plans for a chain's protocol: the order of its swaps, and its rounds of distillation at each level.

A dynamic program over the route's sections keeps, for each, the ways to make a pair that no quicker way beats. It
leaves decay out, and so keeps plans with ever more fidelity to spare.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.recipes import pareto_front
from mdp_lp.physics.route import route_of
from mdp_lp.policy.protocol import Stage
from mdp_lp.policy.waiting import queue_places, time_to_distil, time_to_swap
from mdp_lp.problem.problem import Problem, listed_fields
from mdp_lp.watch import checkpoint, spend

Plan = tuple[Stage, ...]
"""A stage for every section of a tree of swaps, the whole route's first."""

_KEPT, _KEPT_IF_UNEQUAL = 48, 20
"""The ways that are kept for each section."""
_MOST_ROUNDS = 7
_EVERY_ORDER = 4
"""Up to so many segments, every order of swaps is tried."""
_WAY_WORK, _SECTION_WORK = 2.5e-6, 2e-3


class _Ways(NamedTuple):
    """The ways to make a pair over one section: each one's pair, rough time, memories at its ends, and stages."""

    weights: Floats
    time: Floats
    memories: Ints
    plans: list[Plan]
    """With nodes counted from the section's left end."""


def plans(problem: Problem, count: int) -> list[Plan]:
    """Up to so many plans that meet the goal without decay: the most rewarding, and some with more to spare."""
    ways = _Planner(problem).ways(0, problem.nodes - 1)
    spare = margin(problem, ways.weights)
    reward = objective_for(problem).value_of(spare) / ways.time
    ranked = [index for index in np.argsort(-reward, kind="stable").tolist() if reward[index] > 0]
    better = [index for at, index in enumerate(ranked) if spare[index] > spare[ranked[:at]].max(initial=-1) * 1.05]
    spread = np.unique(np.geomspace(1, len(better) or 1, count).round().astype(int) - 1)[: len(better)]
    chosen = dict.fromkeys([*(better[at] for at in spread), *ranked])
    return [ways.plans[index] for index in list(chosen)[:count]]


def best_planned_pair(problem: Problem) -> Floats:
    """The pair between the ends, without decay, that has the widest margin of any plan's."""
    weights = _Planner(problem).ways(0, problem.nodes - 1).weights
    return weights[np.argmax(margin(problem, weights))]


class _Planner:
    """The dynamic program that finds the best ways to make each section's pair from those of shorter ones."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._route, self._equal = problem, route_of(problem), not listed_fields(problem)
        self._raw_time = problem.t_gen / (self._route.most_attempts * self._route.step_chance)
        self._known, self._quickest = functools.cache(self._ways), functools.cache(self._quickest_order)

    def ways(self, left: int, right: int) -> _Ways:
        """The ways that are kept for a section."""
        return self._known(0, right - left) if self._equal else self._known(left, right)

    def _quickest_order(self, left: int, right: int) -> tuple[float, int]:
        """The least rough time of a pair over a section by swaps alone, and the node of its last swap."""
        if right - left == 1:
            return self._raw_time[left], left
        return min(
            (self._swap_time((left, node, right), self._quickest(left, node)[0], self._quickest(node, right)[0]), node)
            for node in range(left + 1, right)
        )

    def _swap_time(self, nodes: tuple[int, int, int], first: Any, second: Any) -> Any:
        """The rough time of a pair that is swapped at the middle one of these nodes, from the times of its parts."""
        places = queue_places(self._problem, nodes[1])
        return time_to_swap(self._problem, nodes, first, second, places) / self._route.p_swap[nodes[1]]

    def _ways(self, left: int, right: int) -> _Ways:
        checkpoint()
        if right - left == 1:
            raw = bell.raw(self._problem, left)[None, :]
            return self._distilled(
                left, right, _Ways(raw, self._raw_time[[left]], np.ones((1, 2), dtype=np.int64), [()])
            )
        nodes = [(left + right) // 2 if self._equal else self._quickest(left, right)[1]]
        if self._route.segments <= _EVERY_ORDER and not self._equal:
            nodes = list(range(left + 1, right))
        swapped = _together([self._swapped(left, node, right) for node in nodes])
        return self._distilled(left, right, swapped)

    def _swapped(self, left: int, node: int, right: int) -> _Ways:
        first, second = self.ways(left, node), self.ways(node, right)
        a, b = np.indices((len(first.time), len(second.time))).reshape(2, -1)
        weights = bell.swap(self._problem, first.weights[a], second.weights[b], node)
        time = self._swap_time((left, node, right), first.time[a], second.time[b])
        memories = np.column_stack([first.memories[a, 0], second.memories[b, 1]])
        kept, shift = self._front(weights, time, memories), node - left
        made = [
            first.plans[a[at]]
            + tuple(Stage(each.left + shift, each.right + shift, *each[2:]) for each in second.plans[b[at]])
            for at in kept
        ]
        return _Ways(weights[kept], time[kept], memories[kept], made)

    def _distilled(self, left: int, right: int, ways: _Ways) -> _Ways:
        """The best of these ways with any number of rounds that the memories allow."""
        route, section = self._route, self._route.section(left, right)
        found = [ways._replace(plans=[(Stage(0, right - left), *plan) for plan in ways.plans])]
        for pumps in (False, True) if route.may_distil(section) else ():
            weights, time = ways.weights, ways.time
            for rounds in range(1, _MOST_ROUNDS + 1):
                partner, partner_time = (ways.weights, ways.time) if pumps else (weights, time)
                success, weights = BellDiagonal(self._problem).distil(weights, partner, section)
                time = time + partner_time
                time = (time + time_to_distil(self._problem, section, time)) / np.maximum(success, 1e-9)
                memories = ways.memories + (1 if pumps else rounds)
                fits = np.flatnonzero((memories <= route.memories(section)).all(axis=1) & (rounds > pumps))
                made = [(Stage(0, right - left, rounds, pumps), *ways.plans[at]) for at in fits]
                found.append(_Ways(weights[fits], time[fits], memories[fits], made))
        weights, time, memories, made = _together(found)
        kept = self._front(weights, time, memories * (right - left < route.segments))
        return _Ways(weights[kept], time[kept], memories[kept], [made[at] for at in kept])

    def _front(self, weights: Floats, time: Floats, memories: Ints) -> list[int]:
        spend(_SECTION_WORK + _WAY_WORK * len(time))
        useful = np.flatnonzero((weights[:, 0] > 0.5) | (time == time.min()))
        most = _KEPT if self._equal or self._route.segments <= 2 * _EVERY_ORDER else _KEPT_IF_UNEQUAL
        memories = memories * (self._route.m.min() <= 2 * _MOST_ROUNDS)  # with more, any good plan fits
        return useful[pareto_front(weights[useful], time[useful], memories[useful], most)].tolist()


def _together(several: list[_Ways]) -> _Ways:
    weights, time, memories = (np.concatenate([ways[column] for ways in several]) for column in range(3))
    return _Ways(weights, time, memories, [plan for ways in several for plan in ways.plans])

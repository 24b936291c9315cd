"""The best pairs that so many raw pairs can make with every circuit on two or three pairs, and what each costs.

A front is worked out for each section, number of raw pairs, and number of memories that other pairs hold meanwhile.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, tails
from mdp_lp.physics.circuit_family import CircuitFamily, circuit_family
from mdp_lp.physics.circuits import EVERY_ROTATION, ORDERS, is_plain, own_circuits
from mdp_lp.physics.prices import prices_of
from mdp_lp.physics.route import ends_of, route_of, span_of
from mdp_lp.physics.tails import COST
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.watch import spend

COUNTED_MEMORIES = 5
"""With more than this, memories are taken to be unlimited, which is quicker and no less true."""
_MOST_LISTED, _MOST_WAITING = 60_000, 30_000
"""The most distinct pairs in a list of all; and the points that gather before they are sifted."""
_FEW, _SMALL_INPUT = (6, 3, 2), 4
"""In a quick search: the points that are taken of each input, and the most raw pairs in the smallest of three."""
_SIEVE, _FEW_SEGMENTS, _SOURCE_WORK = 16, 3, 3e-3
_AIMS = np.array([
    (1, 0, 0, 0), (1, 1, 1, 1), (1, 0, 0, 4), (0.2, 1, 0, 0), (0, 0, 0, 1), (1, 0, 0, 1), (0.2, 0, 1, 0),
    (1, 1, 1, 6), (0.2, 1, 0, 2),
])  # fmt: skip
"""Some ways to weigh the logarithms of a point's tails and cost."""


class Keeping(Enum):
    """What a front keeps of the pairs that it finds."""

    CORNERS = auto()
    """Enough that a mixture of them beats every true pair, decayed or not. That proves a bound."""
    ALL = auto()
    """Every true pair, as long as those are few. That proves an optimum."""
    FEW = auto()
    """Some good true pairs, which is quick at any depth."""


class Place(NamedTuple):
    """A front's section, its number of raw pairs, and the memories at its ends that other pairs hold meanwhile."""

    section: int
    raw_pairs: int
    held: int = 0


class Front(NamedTuple):
    """Some points, and how each is made."""

    points: Floats
    origins: Ints
    """For each point: its source's place among `Fronts.sources`; 1 if it is a true pair; and its inputs' places."""
    inputs: int
    """So many of the first points are used as inputs. Those after them are the cheapest for each fidelity."""
    is_whole: bool = True
    """False if it was to hold every pair, and they were too many."""


class Fronts:
    """The fronts of one problem's hardware without decay, each worked out when it is first asked for."""

    def __init__(self, problem: Problem, keeping: Keeping) -> None:
        self.problem, self._route, self._keeping = problem, route_of(problem), keeping
        self.prices, own = prices_of(problem), own_circuits(problem) * (keeping is Keeping.CORNERS)
        self.widest = max([problem.circuit_pairs, *(each.width for each in own if is_plain(each))])
        self._others = [each for each in own if not is_plain(each)]
        """The user's circuits that are in no family."""
        self._known: dict[Place, Front] = {}
        self.sources = functools.cache(self._sources)

    def _free(self, place: Place) -> float:
        memories = min(self._route.memories(place.section))
        return math.inf if memories > COUNTED_MEMORIES else memories - place.held

    def _place(self, section: int, raw_pairs: int, held: int) -> Place:
        """A front's place, with no memory counted as held that it could not miss."""
        place = Place(section, raw_pairs, held)
        return place if self._free(place) < raw_pairs else place._replace(held=0)

    def _sources(self, place: Place) -> list[tuple[Place, ...]]:
        """The inputs of each swap and distillation that can make a front's pairs, those with the most raw pairs first.

        The inputs of a circuit are made one after another, each while the earlier ones are held. Over several segments
        they may each lack a memory at a different end, so a bound counts none as held there.
        """
        (section, count, held), route, found = place, self._route, list[tuple[Place, ...]]()
        is_counted = span_of(section) == 1 or self._keeping is Keeping.FEW
        is_even = self._keeping is Keeping.FEW and route.segments > _FEW_SEGMENTS
        for first, second in route.splits(section)[: 1 if is_even else None]:
            for share in [count // span_of(section) * span_of(first)] if is_even else range(1, count):
                found.append((self._place(first, share, held), self._place(second, count - share, held)))
        widest = min(self.widest, self._free(place)) if route.may_distil(section) else 1
        step = 1 if self._is_tried(Place(section, span_of(section) + 1)) else span_of(section)
        for width in range(2, int(widest) + 1):
            for cuts in itertools.combinations(range(step, count, step), width - 1):
                shares = np.diff([0, *cuts, count]).tolist()
                if self._keeping is not Keeping.FEW or width == 2 or min(shares) <= _SMALL_INPUT * span_of(section):
                    inputs = (
                        self._place(section, each, (held + turn) * is_counted) for turn, each in enumerate(shares)
                    )
                    found.append(tuple(sorted(inputs, key=lambda each: (-each.raw_pairs, each.held))))
        return [each for each in dict.fromkeys(found) if all(map(self._is_tried, (place, *each)))]

    def _is_tried(self, place: Place) -> bool:
        """On a chain, a quick search gives every segment as many raw pairs, unless the route is short and unequal."""
        route, span = self._route, span_of(place.section)
        is_any = self._keeping is not Keeping.FEW or (route.by_place and route.segments <= _FEW_SEGMENTS)
        return bool(place.raw_pairs >= span and (is_any or place.raw_pairs % span == 0))

    def family(self, source: Sequence[Place]) -> CircuitFamily:
        """The circuits that distil these inputs."""
        return circuit_family(len(source), *map(float, self._route.distil_noise(source[0].section)))

    def operation(self, section: int, source: Sequence[Place]) -> tuple[Floats, float]:
        """The tensors of every way to make a section's pair of these inputs, and what that adds to its cost."""
        if source[0].section == section:
            family = self.family(source)
            return (
                family.with_every_outcome if self._keeping is Keeping.CORNERS else family.tensors,
                self.prices.charges[len(source)],
            )
        sections, pure = (source[0].section, source[1].section), np.eye(4)
        first, second = (pure[:, ORDERS[EVERY_ROTATION, side]].transpose(1, 0, 2) for side in (0, 1))
        made = bell.swap(self.problem, first[:, :, None], second[:, None, :], self._route.meeting_node(*sections))
        return made.reshape(-1, 16, 4) * self._route.swap_chance(*sections), 0.0

    def inputs(self, source: Sequence[Place]) -> list[Floats]:
        """The points of each of a source's inputs."""
        most = _FEW if self._keeping is Keeping.FEW else [None] * 3
        return [each.points[: each.inputs][:own] for each, own in zip(map(self.front, source), most, strict=False)]

    def front(self, place: Place) -> Front:
        """The front at a place."""
        if place not in self._known:
            self._known[place] = self._worked_out(place)
        return self._known[place]

    def _worked_out(self, place: Place) -> Front:
        if place.raw_pairs == 1:
            raw = bell.raw(self.problem, ends_of(place.section)[0])
            return Front(tails.points_of(raw[None], self.prices.raw[place.section]), np.array([[-1, 1, 0, 0, 0]]), 1)
        front = Front(np.zeros((0, 4)), np.zeros((0, 5), dtype=np.int64), 0)
        waiting = [(points, np.zeros((1, 5), dtype=np.int64)) for points in self._by_other_circuits(place)]
        for number, source in enumerate(self.sources(place)):
            inputs, (tensors, charge) = self.inputs(source), self.operation(place.section, source)
            spend(_SOURCE_WORK)
            true_circuits = len(self.family(source).tensors) if source[0].section == place.section else len(tensors)
            for points, places, circuits in tails.outputs_of(tensors, inputs, charge) if min(map(len, inputs)) else ():
                kept = self._unbeaten(points.reshape(-1, 4), front)
                choice, circuit = np.divmod(kept, len(circuits))
                origins = np.zeros((len(kept), 5), dtype=np.int64)
                origins[:, 0], origins[:, 1] = number, circuits[circuit] < true_circuits
                for at, part in enumerate(source):
                    origins[:, 2 + at] = places[choice, at]
                    origins[:, 1] &= self.front(part).origins[places[choice, at], 1]
                waiting.append((points[choice, circuit], origins))
                if sum(len(points) for points, _ in waiting) > _MOST_WAITING or not len(front.points):
                    front, waiting = self._sifted(place, front, waiting), []
        return self._sifted(place, front, waiting)

    def _by_other_circuits(self, place: Place) -> Iterator[Floats]:
        """A point for each circuit that is in no family. Unless its inputs are new raw pairs, it counts as perfect."""
        problem, (section, count, _) = self.problem, place
        cost = count * min(self.prices.raw.values()) + self.prices.charges[2]
        for circuit in self._others * bool(self._route.may_distil(section)):
            if circuit.width <= self._free(place) and circuit.width * span_of(section) <= count:
                made = np.eye(4)[0]
                if count == circuit.width and not decays(problem):
                    raw = bell.raw(problem, ends_of(section)[0])
                    made = circuit.applied([raw] * count, *self._route.distil_noise(section))
                yield tails.points_of(made[None], cost)

    def _unbeaten(self, points: Floats, front: Front) -> Ints:
        """The places of the new points that a quick test does not rule out."""
        if self._keeping is not Keeping.ALL:
            corners = front.points[: front.inputs]
            return tails.unbeaten_by(points, corners[:: len(corners) // _SIEVE + 1])
        if front.is_whole:
            return np.flatnonzero(points[:, COST] < tails.NEVER)
        known = front.points  # by rising infidelity, and so by falling cost
        cheapest = np.append(np.inf, known[:, COST])[np.searchsorted(known[:, 0], points[:, 0], side="right")]
        return np.flatnonzero(points[:, COST] < cheapest)

    def _sifted(self, place: Place, front: Front, more: Sequence[tuple[Floats, Ints]]) -> Front:
        """The front with more points, of which it keeps what it needs."""
        points, origins = (np.concatenate(each) for each in zip(front[:2], *more, strict=True))
        is_whole = front.is_whole
        inputs: Ints
        if self._keeping is Keeping.ALL:
            inputs = np.unique(points.round(13) @ np.sqrt([2, 3, 5, 7]), return_index=True)[1]
            is_whole &= len(inputs) <= _MOST_LISTED
            inputs = inputs[: None if is_whole else 0]
        elif self._keeping is Keeping.FEW:  # a pair that is delivered is never an input
            stored = np.flatnonzero((1 - points[:, 0] < target(self.problem)) | (place.section != self._route.whole))
            inputs = stored[_leaders(points[stored])]
        else:
            inputs = tails.best_corners(points)
        true = np.flatnonzero(origins[:, 1])
        cheapest = true[tails.cheapest_for_fidelity(points[true])]
        kept = np.append(inputs, cheapest[~np.isin(cheapest, inputs)])
        return Front(points[kept], origins[kept], len(inputs), is_whole)

    def is_listed(self, place: Place, work: float) -> bool:
        """Whether all the inputs of a front are known in full, and it can be worked out with about this much work.

        Most circuits do alike on pairs with equal errors, so the estimate may be several times too high.
        """
        parts = sorted({part for source in self.sources(place) for part in source})
        if not all(self.is_listed(part, work) and self.front(part).is_whole for part in parts):
            return False
        sizes = ((self.operation(place.section, each)[0], self.inputs(each)) for each in self.sources(place))
        return tails.work_of(sum(len(tensors) * math.prod(map(len, inputs)) for tensors, inputs in sizes)) <= 4 * work

    def least_cost_past(self, raw_pairs: int, enough: float) -> float:
        """A lower bound on the cost of any pair between the ends of more raw pairs than this; at most `enough`."""

        @functools.cache
        def least(place: Place) -> float:
            if place in self._known or place.raw_pairs == 1:
                return float(self.front(place).points[:, COST].min(initial=math.inf))
            return min((of_source(place, each) for each in self.sources(place)), default=math.inf)

        def of_source(place: Place, source: tuple[Place, ...]) -> float:
            if source[0].section == place.section:
                return sum(map(least, source)) + self.prices.charges[len(source)]
            return float(sum(map(least, source)) / self._route.swap_chance(source[0].section, source[1].section))

        # The first subtree of a distillation to pass that count has at most three times as many; a swap's has no limit.
        cheapest, most = min(self.prices.raw.values()), 3 * max(raw_pairs, self._route.segments)
        enough = min(enough, (most + 1) * cheapest) if self._route.splits(self._route.whole) else enough
        enough = min(enough, (raw_pairs + 1) * cheapest) if self._others else enough
        for count in range(raw_pairs + 1, most + 1):
            if count * cheapest < enough:
                enough = min(enough, least(Place(self._route.whole, count)))
        return enough


def _leaders(points: Floats) -> Ints:
    """The places of a few points that are good in different ways, the most useful first."""
    best = np.argmin(_AIMS @ np.log(np.maximum(points.T, 1e-300)), axis=1).tolist() if len(points) else []
    return np.array(list(dict.fromkeys(best)), dtype=np.int64)

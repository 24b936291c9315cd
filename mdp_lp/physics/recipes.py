"""Recipes for Bell-diagonal pairs: trees of distillations and swaps, and a search for cheap ones without an MDP."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.circuit_names import goes_by_name
from mdp_lp.physics.circuits import (
    BASIC_CIRCUITS,
    CIRCUITS,
    DEJMPS,
    FLIPPED,
    UNNAMED,
    chooses_circuits,
    chooses_kept_pair,
    keeping_either,
    number_of,
    offered_circuits,
    own_circuits,
)
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal, signatures
from mdp_lp.physics.route import ends_of, route_of, span_of
from mdp_lp.physics.swaps import aligning_is_enough, chooses_swaps, distinct_swaps, purest_swap
from mdp_lp.problem.problem import Problem, may_distil, most_memories
from mdp_lp.watch import checkpoint, spend_once

FEW_SECTIONS = 10
"""With no more sections than this, recipes are quick to find."""
_SECTION_WORK, _DISTILLING_SLOWER = 3e-3, 40
"""With more, the counted work of the search for each section; and the factor on that where pairs may be distilled."""
_POOL = 48
"""The number of recipes kept for each section. Every two are combined in each round."""
_MOST_ROUNDS, _SPARE_ROUNDS = 60, 2
"""The most rounds of combining, and the few that follow once the goal is met, to find cheaper ways to it."""
_PUREST_CIRCUITS = 3
"""Where circuits are chosen, so many are tried for each couple: those that make the highest fidelities."""
_OWN_INPUTS, _OWN_CIRCUIT_WORK = 4100, 0.05
"""The most choices of inputs for a user's circuit in one round, and the counted work of all its rounds."""
_NO_BETTER = 0.995
"""A dearer recipe is kept only if one of its errors is below this share of each cheaper one's."""


@dataclass(frozen=True)
class Recipe:
    """A pair and one way to make it. Two recipes for the same pair are equal."""

    section: int
    weights: tuple[float, ...]
    parts: tuple[Recipe, ...] = field(default=(), compare=False, repr=False)
    raw_pairs: int = field(default=1, compare=False)
    """How many raw pairs go into it."""
    circuit: int = field(default=UNNAMED, compare=False)
    """The circuit that distils its parts, or rotates them before their swap, where circuits are chosen."""

    @classmethod
    def raw(cls, problem: Problem) -> list[Recipe]:
        """The recipe of a newly generated pair, or where segments differ, of one on each."""
        sections = route_of(problem).raw_sections
        return [cls(section, tuple(bell.raw(problem, segment).tolist())) for segment, section in enumerate(sections)]

    @classmethod
    def of(cls, problem: Problem, parts: Sequence[Recipe], *, swap: bool = False, circuit: int = UNNAMED) -> Recipe:
        """The recipe that swaps any number of pairs in a row, or distils them by a circuit."""
        if swap or not goes_by_name(circuit):
            return functools.reduce(
                lambda made, other: made.combined(problem, other, swap=swap, circuit=circuit), parts
            )
        made = bell.through(problem, CIRCUITS[circuit], [np.array(part.weights) for part in parts], parts[0].section)[1]
        return cls(parts[0].section, tuple(made.tolist()), tuple(parts), sum(each.raw_pairs for each in parts), circuit)

    @property
    def span(self) -> int:
        """The number of segments that the pair crosses."""
        return span_of(self.section)

    @property
    def swapped(self) -> bool:
        """Whether its last step is a swap."""
        return bool(self.parts) and self.parts[0].span < self.span

    def combined(self, problem: Problem, other: Recipe, *, swap: bool = False, circuit: int = UNNAMED) -> Recipe:
        """The recipe that distils or swaps this pair with another, with no time to decay."""
        first, second = np.array(self.weights), np.array(other.weights)
        if swap:
            return self.swapped_by(problem, other, np.array([circuit]))[0]
        if chooses_circuits(problem) and circuit == UNNAMED:
            circuit = int(BellDiagonal(problem).purest_circuit(first, second, self.section))
        return self.distilled(problem, other, np.array([circuit]))[0]

    def swapped_by(self, problem: Problem, other: Recipe, circuits: Ints) -> list[Recipe]:
        """The recipe that swaps this pair with another after the rotations of each of these circuits."""
        route, sections = route_of(problem), (self.section, other.section)
        first, second = np.array([self.weights]), np.array([other.weights])
        made = bell.swap(problem, first, second, route.meeting_node(*sections), circuits)
        is_left = ends_of(self.section)[0] <= ends_of(other.section)[0]
        parts, circuits = ((self, other), circuits) if is_left else ((other, self), FLIPPED[circuits])
        return [
            Recipe(int(route.joined(*sections)), tuple(weights), parts, self.raw_pairs + other.raw_pairs, circuit)
            for weights, circuit in zip(made.tolist(), circuits.tolist(), strict=True)
        ]

    def swaps(self, problem: Problem, other: Recipe) -> list[Recipe]:
        """The recipes that swap this pair with another, the purest first, without those that can do no more."""
        first, second = np.array([self.weights]), np.array([other.weights])
        purest = purest_swap(problem, first, second, route_of(problem).meeting_node(self.section, other.section))
        circuits = purest if aligning_is_enough(problem) else distinct_swaps(problem, first, second, purest.tolist())
        return self.swapped_by(problem, other, circuits)

    def distilled(self, problem: Problem, other: Recipe, circuits: Ints) -> list[Recipe]:
        """The recipe that distils this pair with another by each of these circuits."""
        made = BellDiagonal(problem).distil(np.array([self.weights]), np.array([other.weights]), self.section, circuits)
        return [
            Recipe(self.section, tuple(weights), (self, other), self.raw_pairs + other.raw_pairs, circuit)
            for weights, circuit in zip(made[1].tolist(), circuits.tolist(), strict=True)
        ]

    def distillations(self, problem: Problem, other: Recipe) -> list[Recipe]:
        """The recipes that distil this pair with another, without those that are equivalent to an earlier one."""
        made = self.distilled(problem, other, offered_circuits(problem))
        if len(made) == 1:
            return made
        first = np.unique(signatures(problem, np.array([each.weights for each in made])), axis=0, return_index=True)[1]
        return [made[at] for at in np.sort(first)]


def with_parts(recipes: Iterable[Recipe]) -> list[Recipe]:
    """These recipes and all that go into them, each after its parts."""
    found: dict[Recipe, None] = {}

    def add(recipe: Recipe) -> None:
        if recipe not in found:
            for part in recipe.parts:
                add(part)
            found.setdefault(recipe)

    for recipe in recipes:
        add(recipe)
    return list(found)


def last_step(problem: Problem, recipe: Recipe, inputs: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The chance and the output of a recipe's last operation, on these pairs in place of its own parts."""
    route, sections = route_of(problem), [part.section for part in recipe.parts]
    if recipe.swapped:
        made = bell.swap(problem, inputs[0], inputs[1], route.meeting_node(*sections), recipe.circuit)
        return route.swap_chance(*sections), made
    if goes_by_name(recipe.circuit):
        return bell.through(problem, CIRCUITS[recipe.circuit], inputs, recipe.section)
    return BellDiagonal(problem).distil(inputs[0], inputs[1], recipe.section, recipe.circuit)


def expected_raw_pairs(problem: Problem, recipe: Recipe) -> float:
    """The raw pairs that a recipe takes on average, with those that are lost in failures."""
    if not recipe.parts:
        return 1.0
    chance = last_step(problem, recipe, [np.array(part.weights) for part in recipe.parts])[0]
    return sum(expected_raw_pairs(problem, part) for part in recipe.parts) / float(chance)


@dataclass(frozen=True)
class CheapRecipes:
    """The recipes that meet the goal, the most promising first, and the pair of the widest margin that was seen."""

    recipes: list[Recipe]
    best: Recipe | None


@dataclass(frozen=True)
class _Pool:
    """Some recipes of one section, with the raw pairs that each takes on average, and the memories at its two ends."""

    recipes: list[Recipe]
    weights: Floats
    cost: Floats
    memories: Ints


def cheap_recipes(problem: Problem, count: int = 8, *, with_own: bool = False) -> CheapRecipes:
    """Search for the cheapest recipes that meet the goal within m perfect memories.

    They use circuits on two pairs, and `with_own` the user's too.

    It is a beam search, so finding none proves nothing. Where circuits are chosen, the best of DEJMPS is among them.
    """
    route = route_of(problem)
    if len(route.sections) > FEW_SECTIONS:
        each = _SECTION_WORK * (_DISTILLING_SLOWER if may_distil(problem) else 1) * (1 + 3 * chooses_circuits(problem))
        spend_once((problem, count), each * len(route.sections))
    if with_own:
        spend_once((problem, count, with_own), _OWN_CIRCUIT_WORK * len(own_circuits(problem)) * len(route.sections))
    return _cheap_recipes(problem, count, tuple(map(number_of, own_circuits(problem))) * with_own)


@functools.lru_cache(maxsize=16)
def _cheap_recipes(problem: Problem, count: int, own: tuple[int, ...]) -> CheapRecipes:
    if not chooses_circuits(problem):
        return _beam_search(problem, count, np.array([UNNAMED]), own)
    basic = keeping_either(BASIC_CIRCUITS) if chooses_kept_pair(problem) else BASIC_CIRCUITS
    found, plain = (_beam_search(problem, count, circuits, own) for circuits in (basic, np.array([DEJMPS])))
    widest = filter(None, (found.best, plain.best))
    best = max(widest, key=lambda recipe: float(margin(problem, np.array(recipe.weights))), default=None)
    return CheapRecipes(list(dict.fromkeys([*found.recipes[: max(count - 1, 1)], *plain.recipes]))[:count], best)


def _beam_search(problem: Problem, count: int, circuits: Ints, own: Sequence[int]) -> CheapRecipes:
    route = route_of(problem)
    costs = route.step_chance.max() / route.step_chance if route.by_place else [1.0]  # a slow segment's pairs are dear
    pools = {
        raw.section: _Pool([raw], np.array([raw.weights]), np.array([cost]), np.ones((1, 2), dtype=np.int64))
        for raw, cost in zip(Recipe.raw(problem), costs, strict=True)
    }
    ends, key = problem.nodes - 1, not objective_for(problem).has_target
    scores: dict[Recipe, float] = {}
    best, spare = None, _SPARE_ROUNDS
    for _ in range(_MOST_ROUNDS):
        before = [pool.recipes for pool in pools.values()]
        for section in route.sections:
            checkpoint()
            candidates = _Candidates(problem, pools, section, circuits, own)
            keep = np.ones(len(candidates.cost), dtype=bool)
            if section == ends and len(keep):
                margins = margin(problem, candidates.weights)
                best = candidates.recipe(int(np.argmax(margins)))
                score = objective_for(problem).value_of(margins) / candidates.cost
                for index in np.argsort(-score, kind="stable")[:count].tolist():
                    if score[index] > 0:
                        scores.setdefault(candidates.recipe(index), float(score[index]))
                keep = (margins < 0) | key
            pools[section] = candidates.front(keep)
        spare -= bool(scores)
        if spare < 0 or before == [pool.recipes for pool in pools.values()]:
            break
    return CheapRecipes(sorted(scores, key=lambda recipe: -scores[recipe])[:count], best)


def _memories_to_distil(first: _Pool, second: _Pool, a: Ints, b: Ints, m: Ints) -> Ints:
    """The memories that each couple takes at its two ends, if the first pair is made and held while the second is.

    If the second is a swap with a pair over one end segment, that part can be made before all else. At that end the
    first pair is then the one that is short of a memory.
    """
    own, other = first.memories[a], second.memories[b]
    in_turn = np.maximum(own, other + 1)
    for end in (0, 1):
        early = np.array([recipe.swapped and recipe.parts[end].span == 1 for recipe in second.recipes], dtype=bool)
        crossed = np.maximum(own + (np.arange(2) == end), other + (np.arange(2) != end))
        in_turn = np.where((early[b] & (in_turn > m).any(axis=1))[:, None], crossed, in_turn)
    return in_turn


def _purest(problem: Problem, first: Floats, second: Floats, section: int, circuits: Ints) -> tuple[Ints, Ints]:
    """For each couple, the few circuits that make the highest fidelities, as (the couple's place, the circuit)."""
    fidelity = BellDiagonal(problem).distil(first[:, None], second[:, None], section, circuits)[1][..., 0].round(12)
    order = np.argsort(-fidelity, axis=1, kind="stable")
    distinct = np.diff(np.take_along_axis(fidelity, order, axis=1), axis=1, prepend=2) != 0
    couple, rank = np.nonzero(distinct & (np.cumsum(distinct, axis=1) <= _PUREST_CIRCUITS))
    return couple, circuits[order[couple, rank]]


class _Candidates:
    """The candidate recipes for one section: those already kept, and all that one more operation makes of the pools."""

    def __init__(
        self, problem: Problem, pools: dict[int, _Pool], section: int, circuits: Ints, own: Sequence[int]
    ) -> None:
        self._problem, route = problem, route_of(problem)
        self._swaps_plainly = len(circuits) == 1 and chooses_swaps(problem)
        """Whether pairs could be rotated for their swaps and are not, as in the search for the recipes of DEJMPS."""
        m = np.array(route.memories(section))
        self._sources: list[tuple[list[_Pool], Ints, Ints, bool]] = []
        """For each source: its inputs' pools; each candidate's places in them, and its circuit; and if it swaps."""
        parts = []
        for first, second, swap in self._operations(pools, section):
            a, b = np.indices((len(first.cost), len(second.cost) if second else 1)).reshape(2, -1)
            circuit = np.full(len(a), circuits[0])
            if second is None:
                weights, cost, memories = first.weights, first.cost, first.memories
            elif swap:
                couples = first.weights[a], second.weights[b], route.meeting_node(*swap)
                circuit = np.full(len(a), UNNAMED) if self._swaps_plainly else purest_swap(problem, *couples)
                weights = bell.swap(problem, *couples, circuit)
                cost = (first.cost[a] + second.cost[b]) / route.swap_chance(*swap)
                memories = np.column_stack([first.memories[a, 0], second.memories[b, 1]])
            else:  # the first is made, and held while the second is
                if len(circuits) > 1:
                    couple, circuit = _purest(problem, first.weights[a], second.weights[b], section, circuits)
                    a, b = a[couple], b[couple]
                success, weights = BellDiagonal(problem).distil(first.weights[a], second.weights[b], section, circuit)
                cost = (first.cost[a] + second.cost[b]) / np.maximum(success, 1e-9)
                memories = _memories_to_distil(first, second, a, b, m)
            fits = (memories <= m).all(axis=1)
            inputs = [first, second] if second else [first]
            self._sources.append((inputs, np.column_stack([a, b])[fits], circuit[fits], bool(swap)))
            parts.append((weights[fits], cost[fits], memories[fits]))
        if section in pools and route.may_distil(section):
            parts += [self._through(pools[section], section, circuit) for circuit in own]
        self.weights, self.cost, self.memories = (np.concatenate(column) for column in zip(*parts, strict=True))

    def _through(self, pool: _Pool, section: int, circuit: int) -> tuple[Floats, Floats, Ints]:
        """The weights, costs and memories of what a user's circuit makes of a spread of the pool, in every order."""
        width, m = CIRCUITS[circuit].width, route_of(self._problem).memories(section)
        count = min(len(pool.cost), int(_OWN_INPUTS ** (1 / width)))
        ranks = np.arange(count) + (np.linspace(0, 1, count) ** 3 * (len(pool.cost) - count)).astype(int)
        chosen = np.argsort(pool.cost, kind="stable")[ranks]
        places = chosen[np.indices((count,) * width).reshape(width, -1).T]
        memories = (np.sort(pool.memories[places], axis=1) + np.arange(width)[::-1, None]).max(axis=1)
        places, memories = (each[(memories <= m).all(axis=1)] for each in (places, memories))
        success, weights = bell.through(self._problem, CIRCUITS[circuit], list(pool.weights[places.T]), section)
        self._sources.append(([pool] * width, places, np.full(len(places), circuit), False))
        return weights, pool.cost[places].sum(axis=1) / np.maximum(success, 1e-9), memories

    def _operations(
        self, pools: dict[int, _Pool], section: int
    ) -> Iterator[tuple[_Pool, _Pool | None, tuple[int, int] | None]]:
        """The sources of candidates, as (first pool, second pool, their sections if swapped). One alone is kept."""
        route = route_of(self._problem)
        if section in pools:
            yield pools[section], None, None
            if route.may_distil(section):
                yield pools[section], pools[section], None
        for left, right in route.splits(section)[:3]:
            yield pools[left], pools[right], (left, right)

    def recipe(self, index: int) -> Recipe:
        """Build the recipe of the candidate with this index."""
        for pools, places, circuit, swap in self._sources:
            if index < len(places):
                parts = [pool.recipes[at] for pool, at in zip(pools, places[index], strict=False)]
                return Recipe.of(self._problem, parts, swap=swap, circuit=int(circuit[index]))
            index -= len(places)
        raise IndexError(index)

    def front(self, among: Bools) -> _Pool:
        """The Pareto front of the candidates in `among`."""
        few = self.memories * (most_memories(self._problem) < _AMPLE_MEMORIES)
        in_any_order = chooses_circuits(self._problem) and not self._swaps_plainly
        weights = signatures(self._problem, self.weights) if in_any_order else self.weights
        kept = np.flatnonzero(among)[pareto_front(weights[among], self.cost[among], few[among], _POOL)].tolist()
        return _Pool([self.recipe(index) for index in kept], self.weights[kept], self.cost[kept], self.memories[kept])


def pareto_front(weights: Floats, cost: Floats, memories: Ints, most: int) -> list[int]:
    """The pairs that no cheaper one beats in every error and in memories; if too many, a spread of about `most`."""
    errors = weights[:, 1:] / weights[:, :1]
    left, kept = np.argsort(cost, kind="stable"), []
    columns = np.ascontiguousarray(np.column_stack([errors, memories])[left].T)
    shares, stays = np.append([_NO_BETTER] * 3, [1] * memories.shape[1]), np.ones(len(left), dtype=bool)
    while stays.any():
        first = int(stays.argmax())
        kept.append(int(left[first]))
        stays &= (columns < (shares * columns[:, first])[:, None]).any(axis=0)
        if 2 * np.count_nonzero(stays) < len(stays):
            left, columns, stays = left[stays], columns[:, stays], stays[stays]
    if len(kept) <= most:
        return kept
    cheapest, others = kept[: most // 2], np.array(kept[most // 2 :])
    extremes = others[np.argmin(np.column_stack([errors[others], errors[others].sum(axis=1)]), axis=0)]
    records = others[weights[others, 0] >= np.maximum.accumulate(weights[others, 0])]
    spread = [each[np.linspace(0, len(each) - 1, most // 4).astype(int)] for each in (records, others)]
    return list(dict.fromkeys([*cheapest, *np.concatenate([*spread, extremes]).tolist()]))


_AMPLE_MEMORIES = 12
"""The number of memories from which they hold back no recipe worth having."""

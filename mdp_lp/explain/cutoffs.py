"""A policy's cut-offs: for how long it keeps each kind of pair while no other is stored.

A table is asked as the simulator asks it, about a true pair that ages, so the times are those of real runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.explain.kinds import RAW_KIND, pair_kinds, pairs_age
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import RuleCutoff
from mdp_lp.policy.table import TablePolicy
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, unit_seconds
from mdp_lp.step.action import Action, attempts_of
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.step.words import duration_words, sections_words

_RARE = 1e-3
"""A pair that is not raw is left out if it waits alone for less than this share of the time. A cut-off is rare if
fewer waits than this share last so long.
"""
_MOST_FOLLOWED = 4
"""Of one kind's youngest levels, so many that wait the most are followed as they age."""
_LOOKS = 600
"""The number of ages, in equal ratios, at which a table is asked before the search narrows to one step."""
_SETTLED = 10
"""After so many of its longest lifetime, a pair no longer changes enough to be read differently."""
_KIND_WORDS = {
    RAW_KIND: "a raw pair",
    "swapped": "a pair",
    "any": "any pair",
    "distilled": "a distilled pair",
    "unfinished": "an unfinished pair",
}
_AGE_WORDS = {"pair": "", "parts": ", counting its parts' storage", "oldest part": ", counted from its oldest part"}


@dataclass(frozen=True)
class Cutoff:
    """A policy's cut-off for one kind of pair: when it lets go of it, if no other pair is stored."""

    kind: str
    span: int
    left_nodes: tuple[int, ...]
    """The nodes at which such a pair starts."""
    time: float | None
    """Its age in l/c when it is let go; None if it never is."""
    fidelity: float | None
    """Its fidelity then."""
    then: str | None = None
    """What is done with it then: "drop", "use" for key, or "replace", which drops it once the next pair comes."""
    age_of: str = "pair"
    """What `time` measures: a key of `_AGE_WORDS`. A swapped pair's parts are the pairs that it was made of."""
    is_rare: bool = False
    """Whether another pair nearly always comes first."""

    def to_dict(self, problem: Problem) -> dict[str, Any]:
        """Its fields as `--json` prints them."""
        unit = unit_seconds(problem)
        return {
            "pair": self.kind,
            "span": self.span,
            "nodes": [[left, left + self.span] for left in self.left_nodes],
            "time": self.time,
            "seconds": self.time * unit if unit and self.time is not None else None,
            "fidelity": self.fidelity,
            "then": self.then,
            "age_of": self.age_of,
            "is_rare": self.is_rare,
            "words": self.in_words(problem),
        }

    def limit_words(self, problem: Problem) -> str:
        """For how long the pair is kept, such as "for at most 31 ms"."""
        if self.time is None:
            return "however long it waits"
        words = f"for at most {duration_words(problem, self.time)}"
        if problem.dephasing_attempts is not None:
            steps = round(self.time / problem.t_gen)
            words += f", or {steps:,} step{'s' * (steps != 1)} of attempts"
        return words + _AGE_WORDS[self.age_of] + ", then use it" * (self.then == "use")

    def in_words(self, problem: Problem) -> str:
        """The cut-off as an instruction, such as "keep a raw pair for at most 31 ms (down to fidelity 0.7892)"."""
        pair = _KIND_WORDS.get(self.kind, f"pair {self.kind}")
        pair += f" over {self.span} segments" * (self.span > 1)
        if len(self.left_nodes) < problem.nodes - self.span:
            places = sections_words((left, left + self.span) for left in self.left_nodes)
            pair += " on " + " or ".join(places.rsplit(", ", 1) if "..." not in places else [places])
        has_one_fidelity = self.fidelity is not None and decays(problem) and self.kind not in ("any", "unfinished")
        worn = f" (down to fidelity {fidelity_text(self.fidelity or 0)})" if has_one_fidelity else ""
        notes = "; from that age it is dropped when the next pair comes" * (self.then == "replace")
        return f"keep {pair} {self.limit_words(problem)}{worn}{notes}" + "; it hardly ever waits so long" * self.is_rare


def cutoffs(policy: Policy) -> list[Cutoff]:
    """A rule's cut-offs, or those of the pairs that wait alone under a table; the shortest pairs' first."""
    table, problem = network_policy_of(policy), policy.problem
    if not isinstance(table, TablePolicy):
        return _of_rule(table.cutoffs())
    if not table.levels or not pairs_age(problem):
        return []
    places: dict[Cutoff, list[int]] = {}
    for levels, left in _lone_pairs(table):
        each = [_cutoff(table, level, left) for level in levels]
        cutoff = max(each, key=lambda cutoff: np.inf if cutoff.time is None else cutoff.time)
        if cutoff.time != 0:
            places.setdefault(cutoff, []).extend(
                [left, problem.nodes - 1 - cutoff.span - left][: 1 + table.model.mirror]
            )
    found = [replace(cutoff, left_nodes=tuple(sorted(set(lefts)))) for cutoff, lefts in places.items()]
    return sorted(found, key=lambda cutoff: (cutoff.span, cutoff.kind != RAW_KIND, cutoff.kind, cutoff.left_nodes))


def _of_rule(listed: list[RuleCutoff]) -> list[Cutoff]:
    """A rule's cut-offs, with those that differ only in their place given once."""
    places: dict[Cutoff, list[int]] = {}
    for left, right, time, fidelity, kind in listed:
        rounded = float(f"{time:.4g}"), round(fidelity, 9)
        cutoff = Cutoff(kind, right - left, (), *rounded, "drop", "parts" if right - left > 1 else "pair")
        places.setdefault(cutoff, []).append(left)
    found = [replace(cutoff, left_nodes=tuple(lefts)) for cutoff, lefts in places.items()]
    return sorted(found, key=lambda cutoff: (cutoff.span, cutoff.left_nodes, cutoff.kind == "distilled"))


def _lone_pairs(table: TablePolicy) -> list[tuple[list[int], int]]:
    """For each kind of pair and each place where it waits alone: its youngest levels there, and its left node."""
    actions, chain = table.mdp_policy.actions, table.mdp_policy.markov_chain
    kinds, stored, lefts = (
        pair_kinds(table.problem, table.levels),
        table.model.stored(actions),
        table.model.places(actions)[0],
    )
    time = chain.occupancy * chain.table.quantities["elapsed"]
    alone = (np.count_nonzero(stored != NOWHERE, axis=1) == 1) & (time > 0)
    level, left, share = stored[alone].max(axis=1), lefts[alone].max(axis=1), time[alone] / time.sum()
    kind, found = kinds.of_level[level], list[tuple[list[int], int]]()
    for own_kind, own_left in sorted(set(zip(kind.tolist(), left.tolist(), strict=True))):
        own = (kind == own_kind) & (left == own_left)
        if own_kind == kinds.of_level[raw := table.levels.raw_level(table.problem, own_left)]:
            found.append(([raw], own_left))
        elif share[own].sum() >= _RARE:
            ages = kinds.ages[level[own]] if decays(table.problem) else np.zeros(np.count_nonzero(own))
            # A distilled Werner pair has no age. It decays through the raw pair's fidelities, and shares its fate.
            waited = np.bincount(level[own], share[own] * (ages == ages.min()))
            if youngest := np.argsort(-waited)[: min(np.count_nonzero(waited), _MOST_FOLLOWED)].tolist():
                found.append((youngest, own_left))
    return found


def _cutoff(table: TablePolicy, level: int, left: int) -> Cutoff:
    """The cut-off of a pair that starts at this level and node."""
    problem, pair = table.problem, _LonePair(table, level, left)
    kinds = pair_kinds(problem, pair.levels)
    kept = Cutoff(kinds.names[kinds.of_level[level]], pair.span, (), None, None)
    let_go = pair.let_go_at()
    steps, then = problem.max_age if let_go is None else let_go, "drop"
    if let_go is not None and all(action.use for action in pair.actions_at(let_go)):
        then = "use"
    # With a memory to spare, a pair that is too old costs nothing until the next one comes.
    replaced = None if let_go == 0 else pair.replaced_from(steps and steps - 1)
    if replaced and (steps is None or replaced + pair.hold < steps):
        steps, then = replaced, "replace"
    if steps is None:
        return kept
    by_exposure = isinstance(pair.levels, ExposureGrid) and decays(problem) and steps != problem.max_age
    age_of = "parts" if by_exposure else "pair" if problem.max_age is None else "oldest part"
    chances = route_of(problem).step_chance
    in_vain = max(math.prod(map(pow, 1 - chances, attempts_of(action))) for action in pair.at_first)
    return replace(
        kept,
        time=float(np.nan_to_num(kinds.ages[level])) + steps * problem.t_gen if steps else 0.0,
        fidelity=float(pair.aged(np.array([steps]))[0, 0]),
        then=then,
        age_of=age_of if pair.span > 1 else "pair",
        is_rare=bool(in_vain**steps < _RARE),
    )


class _LonePair:
    """A pair that starts at one level and one node. Its ages are the steps since then."""

    def __init__(self, table: TablePolicy, level: int, left: int) -> None:
        self.problem, self.levels, self.level, self.left = table.problem, table.levels, level, left
        self.span, self._table = int(self.levels.spans[level]), table
        self._section = int(self.levels.sections[level])
        self._age_unit = table.reader(self.problem).age_unit
        self._harm = np.zeros(2)
        """What the attempts that are first made beside it add to its exponents in a step."""
        choices = table.decide(Observation(self.problem, tuple(self._seen(np.array([0])))))
        self.at_first, self.hold = [each.action for each in choices], max(1, *(each.hold for each in choices))
        """The steps between two looks at it."""
        if attempts := attempts_of(self.at_first[0]):
            made = np.array([attempts]) * route_of(self.problem).step_chance / route_of(self.problem).p
            self._harm = np.ravel(memory_of(self.problem).harm(left, left + self.span, made))

    def aged(self, steps: Ints) -> Floats:
        """The true pair at these ages."""
        pairs = np.tile(self.levels.pairs[self.level], (len(steps), 1))
        pairs = self.levels.pair_model_for(self.problem).age(pairs, steps * self.problem.t_gen, self._section)
        return bell.harmed(pairs, *np.outer(self._harm, steps)) if self._harm.any() else pairs

    def actions_at(self, steps: int) -> list[Action]:
        """What the table does with it at this age."""
        return self._actions(self._seen(np.array([steps])))

    def _actions(self, pairs: list[Pair], swapping: bool = False) -> list[Action]:
        return [choice.action for choice in self._table.decide(Observation(self.problem, tuple(pairs), swapping))]

    def let_go_at(self) -> int | None:
        """The age at which the table is sure to drop or use it; None if it never is."""

        def lets_go(pair: Pair) -> bool:
            return all(action.drop or action.use for action in self._actions([pair]))

        if lets_go(self._seen(np.array([0]))[0]):
            return 0
        look = _first(lambda looks: self._asked(lets_go, looks * self.hold), self._oldest() // self.hold)
        return None if look is None else look * self.hold

    def replaced_from(self, latest: int | None) -> int | None:
        """The age from which, up to `latest`, it is dropped as soon as any other pair comes; None if there is none."""
        segments = {at for action in self.at_first for at, count in enumerate(attempts_of(action)) if count}

        def always_from(steps: Ints) -> Bools:
            dropped = self._asked(lambda pair: all(self._is_replaced(pair, at) for at in segments), steps)
            return np.logical_and.accumulate(dropped[::-1])[::-1]

        return _first(always_from, self._oldest() if latest is None else latest) if segments else None

    def _is_replaced(self, pair: Pair, segment: int) -> bool:
        """Whether the pair is dropped, and not swapped first, if a new one comes on this segment."""
        raw = self.levels.raw_level(self.problem, segment)
        new = Pair(segment, segment + 1, float(self.levels.array[raw]), min(self._age_unit, 1), raw)
        place = int(self.levels.rank[pair.level] <= self.levels.rank[raw])  # the best pair comes first
        pairs = [new, pair] if place else [pair, new]
        if new.left == pair.right or new.right == pair.left:
            at_swaps = [each._replace(age=max(each.age - 1, 0)) for each in pairs]
            if any(action.swap for action in self._actions(at_swaps, swapping=True)):
                return False
        return all(place in action.drop for action in self._actions(pairs))

    def _oldest(self) -> int:
        if self.problem.max_age is not None:
            return self.problem.max_age - 1
        slowest = max((2 / rate for rate in memory_of(self.problem).usual_rates(self._section) if rate), default=1.0)
        return int(min(_SETTLED * slowest / self.problem.t_gen, 1e18))

    def _seen(self, steps: Ints) -> list[Pair]:
        """The pair as the table sees it at the start of a step, at each of these ages."""
        levels = np.full(len(steps), self.level)
        if decays(self.problem):
            levels = self.levels.read(self.aged(steps), np.full(len(steps), self._section))
        ages = -(-steps // self._age_unit) + 1 if self._age_unit else 0 * steps
        columns = zip(self.levels.array[levels].tolist(), ages.tolist(), levels.tolist(), strict=True)
        return [Pair(self.left, self.left + self.span, *each) for each in columns]

    def _asked(self, question: Callable[[Pair], bool], steps: Ints) -> Bools:
        """The answer at each of these ages. It is asked once for those that look alike."""
        seen = self._seen(steps)
        answers = {pair: question(pair) for pair in set(seen)}
        return np.array([answers[pair] for pair in seen])


def _first(holds: Callable[[Ints], Bools], most: int) -> int | None:
    """The least whole number up to `most` at which something holds; None if it holds at none that is tried."""
    tried = np.unique(np.geomspace(1, max(most, 0) + 1, _LOOKS).round().astype(np.int64)) - 1
    found = np.flatnonzero(holds(tried))
    if not len(found):
        return None
    low, high = int(tried[max(found[0] - 1, 0)]), int(tried[found[0]])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(np.array([middle]))[0] else (middle, high)
    return high

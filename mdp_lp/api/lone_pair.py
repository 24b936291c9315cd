"""Follows one true pair as it ages alone, and asks a table what it does with it, just as the simulator would."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import decays
from mdp_lp.simulator.policy import PolicyChoice, SeenPair

_LOOKS = 600
"""The number of ages, in equal ratios, at which a table is asked before the search narrows to one step."""
_SETTLED = 10
"""After so many of its longest lifetime, a pair no longer changes enough to be read differently."""


class LonePair:
    """A pair that starts at one level and one node. Its ages are the steps since then."""

    def __init__(self, table: NetworkPolicy, level: int, left: int) -> None:
        assert table.levels is not None
        self.problem, self.levels, self.level, self.left = table.problem, table.levels, level, left
        self.span, self._lookup = int(self.levels.spans[level]), table.simulator(self.problem).lookup
        self._section = int(self.levels.sections[level])
        self._age_unit = self._lookup.reader.age_unit
        self.at_first = self.choices(0)
        self.hold = max(1, *(choice.hold for choice in self.at_first))
        """The steps between two looks at it."""

    def aged(self, steps: Ints) -> Floats:
        """The true pair at these ages."""
        pairs = np.tile(self.levels.pairs[self.level], (len(steps), 1))
        return self.levels.pair_model_for(self.problem).age(pairs, steps * self.problem.t_gen, self._section)

    def choices(self, steps: int) -> list[PolicyChoice]:
        """What the table does with it at this age."""
        return self._lookup.choices(self._seen(np.array([steps])), False)

    def let_go_at(self) -> int | None:
        """The age at which the table is sure to drop or use it; None if it never is."""

        def lets_go(pair: SeenPair) -> bool:
            return all(choice.drop or choice.use for choice in self._lookup.choices([pair], False))

        if lets_go(self._seen(np.array([0]))[0]):
            return 0
        look = _first(lambda looks: self._asked(lets_go, looks * self.hold), self._oldest() // self.hold)
        return None if look is None else look * self.hold

    def replaced_from(self, latest: int | None) -> int | None:
        """The age from which, up to `latest`, it is dropped as soon as any other pair comes; None if there is none."""
        segments = {at for choice in self.at_first for at, attempts in enumerate(choice.generate) if attempts}

        def always_from(steps: Ints) -> Bools:
            dropped = self._asked(lambda pair: all(self._is_replaced(pair, at) for at in segments), steps)
            return np.logical_and.accumulate(dropped[::-1])[::-1]

        return _first(always_from, self._oldest() if latest is None else latest) if segments else None

    def _is_replaced(self, pair: SeenPair, segment: int) -> bool:
        """Whether the pair is dropped, and not swapped first, if a new one comes on this segment."""
        raw = self.levels.raw_level(self.problem, segment)
        new = SeenPair(segment, segment + 1, raw, float(self.levels.array[raw]), min(self._age_unit, 1))
        place = int(self.levels.rank[pair.level] <= self.levels.rank[raw])  # the best pair comes first
        pairs = [new, pair] if place else [pair, new]
        if new.left == pair.right or new.right == pair.left:
            at_swaps = [each._replace(age=max(each.age - 1, 0)) for each in pairs]
            if any(choice.couples for choice in self._lookup.choices(at_swaps, True)):
                return False
        return all(place in choice.drop for choice in self._lookup.choices(pairs, False))

    def _oldest(self) -> int:
        if self.problem.max_age is not None:
            return self.problem.max_age - 1
        slowest = max((2 / rate for rate in route_of(self.problem).decay_rates(self._section) if rate), default=1.0)
        return int(min(_SETTLED * slowest / self.problem.t_gen, 1e18))

    def _seen(self, steps: Ints) -> list[SeenPair]:
        """The pair as the table sees it at the start of a step, at each of these ages."""
        levels = np.full(len(steps), self.level)
        if decays(self.problem):
            levels = self.levels.read(self.aged(steps), np.full(len(steps), self._section))
        ages = -(-steps // self._age_unit) + 1 if self._age_unit else 0 * steps
        columns = zip(levels.tolist(), self.levels.array[levels].tolist(), ages.tolist(), strict=True)
        return [SeenPair(self.left, self.left + self.span, *each) for each in columns]

    def _asked(self, question: Callable[[SeenPair], bool], steps: Ints) -> Bools:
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

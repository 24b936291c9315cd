"""The Markov chain of a rule on true fidelities, found by following the rule from the empty state.

No set of levels is fixed beforehand, so nothing is rounded. Past the pumping limit a rule may meet ever new
fidelities; then the likeliest states are followed, and the chance of leaving them is reported.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import Table
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.baselines import LinkBaseline
from mdp_lp.link.decision import Rule, ask, encode
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import tabulate
from mdp_lp.network.model import criterion_of
from mdp_lp.physics.discovered_levels import DiscoveredLevels
from mdp_lp.physics.discretisation import RAW
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint, spend

NEGLIGIBLE = 1e-10
"""Exploration stops once a run is no likelier than this to leave the known states."""

_FOLLOW_ALL, _MOST_STATES, _MOST_FINITE = 2_000, 15_000, 300_000
"""Limits on the states followed: without choosing the likeliest; in all; and in all where the levels are finite."""
_MOST_WORK = 10**10
"""Following a state takes work that grows about as the cube of m. This is some seconds."""
_STATE_WORK = 1e-4
"""The counted work of following one state of a small link."""

_MANY_MEMORIES = 64
"""With more, and more than two levels, a rule reaches far more states than can be followed."""
_SHARED_MEMORIES, _FEW_LEVELS = 12, 20
"""Up to these, a rule's chain is small enough to keep."""


class DiscoveredStates:
    """A set of states that are numbered as they are first reached. Each is its levels, best first."""

    def __init__(self, m: int, levels: DiscoveredLevels) -> None:
        self._m, self._levels = m, levels
        self.states: list[tuple[int, ...]] = [()]
        self._number = {self.states[0]: 0}
        self._rows = np.zeros((0, m), dtype=np.int32)

    def __len__(self) -> int:
        return len(self.states)

    @property
    def pairs(self) -> Ints:
        """A padded row of levels for each state."""
        if len(self._rows) < len(self):
            new = [[*state, *[NO_PAIR] * (self._m - len(state))] for state in self.states[len(self._rows) :]]
            self._rows = np.vstack([self._rows, np.array(new, dtype=np.int32)])
        return self._rows

    def index(self, rows: Ints) -> Ints:
        """The number of each padded row of levels."""
        return np.array([self._state([level for level in row if level != NO_PAIR]) for row in rows.tolist()])

    def add(self, states: Ints, levels: Ints) -> Ints:
        """The number of each state once a pair of the given level is added."""
        return self._extended(states, levels, lambda level: [level])

    def add_raw(self, states: Ints, count: Ints) -> Ints:
        """The number of each state once `count` raw pairs are added."""
        return self._extended(states, count, lambda count: [RAW] * count)

    def stored(self, state: int) -> tuple[float, ...]:
        """A state's fidelities, best first."""
        return tuple(self._levels.fidelities[level] for level in self.states[state])

    def _extended(self, states: Ints, numbers: Ints, added: Callable[[int], list[int]]) -> Ints:
        """The number of each state once the levels `added(number)` are added, for its entry of `numbers`."""
        checkpoint()
        different, which = np.unique(states.astype(np.int64) << 32 | numbers, return_inverse=True)
        grown = [self._state([*self.states[key >> 32], *added(key & 0xFFFFFFFF)]) for key in different.tolist()]
        return np.array(grown, dtype=np.int64)[which]

    def _state(self, levels: list[int]) -> int:
        """The number of the state that holds these levels, which is registered if it is new."""
        state = tuple(sorted(sorted(levels), key=self._levels.fidelities.__getitem__, reverse=True))
        if state not in self._number:
            self._number[state] = len(self.states)
            self.states.append(state)
        return self._number[state]


@dataclass(frozen=True)
class ExploredRule:
    """A rule's Markov chain, with its levels, states and actions.

    `unknown` lists states that it reaches but that were not followed; there the run is cut short.
    """

    levels: DiscoveredLevels
    space: DiscoveredStates
    actions: LinkActions
    markov_chain: MarkovChain
    unknown: Ints
    deadlock: Ints | None

    @property
    def escape(self) -> float:
        """The chance that a run is cut short."""
        return float(np.maximum(self.markov_chain.arrivals[self.unknown], 0).sum())


def worth_exploring(problem: Problem) -> bool:
    """Whether a rule's whole Markov chain may be small enough to follow."""
    return problem.m <= _MANY_MEMORIES or exact_levels(problem, most=2) is not None


def explore(problem: Problem, rule: Rule) -> ExploredRule:
    """Build a rule's Markov chain, until it is closed, or what is left is negligible, or there is too much of it."""
    if (
        not isinstance(rule, LinkBaseline)
        or problem.p == 1
        or problem.repeat_attempts
        or objective_for(problem).long_run
    ):
        return _follow(problem, rule)
    # Which states a rule reaches does not depend on p, so problems that differ only in p share the search.
    shared = _closed_chain(replace(problem, p=0.5), rule)
    if shared is None:
        return _follow(problem, rule)
    return replace(shared, markov_chain=MarkovChain(tabulate(problem, shared.levels, shared.space, shared.actions)))


@lru_cache(maxsize=32)
def _closed_chain(problem: Problem, rule: LinkBaseline) -> ExploredRule | None:
    """A baseline's complete Markov chain, cached; None unless it is small and finite."""
    if problem.m > _SHARED_MEMORIES or not _finite(problem):
        return None
    explored = _follow(problem, rule)
    return None if len(explored.unknown) else explored


def _finite(problem: Problem) -> bool:
    """Whether only a few fidelities can arise, so that any rule has finitely many states."""
    return exact_levels(problem, most=_FEW_LEVELS) is not None


def _follow(problem: Problem, rule: Rule) -> ExploredRule:
    """Build a rule's Markov chain breadth first, and from the likeliest states once there are many."""
    levels, finite, long_run = DiscoveredLevels(problem), _finite(problem), objective_for(problem).long_run
    space = DiscoveredStates(problem.m, levels)
    most = min(_MOST_FINITE if finite else _FOLLOW_ALL if long_run else _MOST_STATES, _MOST_WORK // problem.m**3 + 1)
    actions: list[LinkActions] = []
    tables: list[Table] = []
    waiting, followed = {0}, set[int]()
    batch = [0]
    while batch:
        checkpoint(f"following a policy: {len(followed):,} states" if len(followed) > _FOLLOW_ALL else None)
        spend(len(batch) * _STATE_WORK * (1 + (problem.m / 20) ** 3))
        decisions = [(space.states[state], ask(rule, problem, space.stored(state))) for state in batch]
        actions.append(encode(problem.m, decisions, space.index))
        tables.append(tabulate(problem, levels, space, actions[-1]))
        followed.update(batch)
        waiting = (waiting | set(tables[-1].moves.indices.tolist())) - followed
        batch = sorted(waiting)
        if len(followed) + len(batch) > 2 * most or len(followed) > most:
            break
        if batch and not finite and len(followed) > _FOLLOW_ALL:
            tables = [Table.join(tables)]
            batch = _likeliest(MarkovChain(tables[0]), np.array(batch), len(followed) // 5)

    joined = actions[0].then(*actions[1:])
    order = np.argsort(joined.state)
    chain = criterion_of(problem).markov_chain(Table.join(tables)[order])
    deadlock = None if long_run and waiting else chain.deadlock()
    return ExploredRule(levels, space, joined[order], chain, np.array(sorted(waiting), dtype=np.int64), deadlock)


def _likeliest(chain: MarkovChain, waiting: Ints, count: int) -> list[int]:
    """The waiting states that are worth following next; none if the answer is settled."""
    if chain.deadlock() is not None or not chain.computable or chain.arrivals[waiting].sum() < NEGLIGIBLE:
        return []
    return waiting[np.argsort(-chain.arrivals[waiting])[:count]].tolist()

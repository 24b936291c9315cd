"""The link on true fidelities, as far as a rule takes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.core.table import Table
from mdp_lp.errors import ModelTooLarge
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.decision import encode
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import tabulate
from mdp_lp.network.network import OpenModel
from mdp_lp.physics.discovered_levels import DiscoveredLevels
from mdp_lp.physics.discretisation import RAW
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.problem.problem import Problem
from mdp_lp.step.action import Action
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.watch import checkpoint

_MOST_STATES, _FEW_LEVELS = 300_000, 20
_MOST_WORK = 10**10
"""Following a state takes work that grows about as the cube of m. This is some seconds."""
_STATE_WORK = 1e-4
"""The counted work of following one state of a small link."""


class OpenLink(OpenModel):
    """A link's states, numbered as they are first reached. Each is its levels, best first."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._m, self._levels = problem, problem.m, DiscoveredLevels(problem)
        m, self.has_few_pairs = problem.m, exact_levels(problem, most=_FEW_LEVELS) is not None
        self.most_followed = min(_MOST_STATES, _MOST_WORK // m**3 + 1)
        self.most_known = self.most_at_once = 2 * self.most_followed
        self.work_per_state = _STATE_WORK * (1 + (m / 20) ** 3)
        self.states: list[tuple[int, ...]] = [()]
        self._number = {self.states[0]: 0}
        self._pairs: list[Pair] = []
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

    def seen(self, state: int) -> Observation:
        self._pairs += [Pair(0, 1, fidelity) for fidelity in self._levels.fidelities[len(self._pairs) :]]
        return Observation(self._problem, tuple(self._pairs[level] for level in self.states[state]))

    def encoded(self, states: Sequence[int], actions: Sequence[Action]) -> LinkActions:
        if any(action._circuits for action in actions):
            raise ModelTooLarge("A link's model holds only distillations of two pairs.")
        return encode(self._m, zip(map(self.states.__getitem__, states), actions, strict=True), self.index)

    def tabulate(self, problem: Problem, actions: LinkActions) -> Table:
        return tabulate(problem, self._levels, self, actions)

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

"""A policy as a look-up table: for every state, its actions and their probabilities."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.chain import Chain
from mdp_lp.core.table import Table
from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.link.actions import Actions
from mdp_lp.link.decision import Action, action_words, decode, digits_to_tell, state_words
from mdp_lp.link.model import Mdp
from mdp_lp.link.states import NO_PAIR
from mdp_lp.problem.problem import Problem

_NEAR = 1e-3
"""A fidelity that a user types may be this far from its level."""


def decisions(mdp: Mdp, actions: Actions) -> Iterator[tuple[tuple[int, ...], Action]]:
    """Each row of `actions` as its state's levels, best first, and the action on them."""
    pairs, fidelities = mdp.states.pairs, mdp.levels.fidelities
    columns = (pairs[actions.state], pairs[actions.idle], actions.couples, actions.generate)
    for held, idle, couples, generate in zip(*(column.tolist() for column in columns), strict=True):
        levels = tuple(sorted((level for level in held if level != NO_PAIR), key=fidelities.__getitem__, reverse=True))
        yield levels, decode(levels, idle, couples, generate)


def in_words(mdp: Mdp, actions: Actions) -> list[tuple[str, str]]:
    """Each row of `actions` as (its state, its action), in a physicist's words."""
    digits, worded = digits_to_tell(mdp.levels.fidelities), []
    for levels, action in decisions(mdp, actions):
        pairs = [mdp.levels.fidelities[level] for level in levels]
        worded.append((state_words(pairs, digits), action_words(pairs, action, digits)))
    return worded


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What to do in every state. Get one from `solve` or `load_policy`.

    Its public members are `problem`, `levels`, `randomised`, `choices` and `save`.
    """

    _mdp: Mdp
    _actions: Actions
    """In order of state."""
    _probability: Floats
    _known_table: Table | None = field(default=None)

    def __repr__(self) -> str:
        return f"<Policy on {len(self._mdp.states):,} states{', randomised' if self.randomised else ''}>"

    @property
    def problem(self) -> Problem:
        """The problem that it was made for."""
        return self._mdp.problem

    @property
    def levels(self) -> tuple[float, ...]:
        """The fidelities that it tells apart, in rising order."""
        return tuple(sorted(self._mdp.levels.fidelities))

    @property
    def randomised(self) -> bool:
        """Whether some state has more than one action."""
        return len(self._actions) > len(self._mdp.states)

    def choices(self, pairs: Iterable[float]) -> list[tuple[float, Action]]:
        """(probability, action) for these stored fidelities. An action's positions count from the best pair."""
        given = np.array(list(pairs), dtype=float)
        if (
            len(given) > self.problem.m
            or not np.all((given >= 0) & (given < self.problem.ft))
            or (len(given) and not self.levels)
        ):
            raise BadInput(f"Give at most {self.problem.m} stored fidelities, each below the target {self.problem.ft}.")
        levels = self._level_of(given) if len(given) else np.zeros(0, dtype=int)
        if self._mdp.levels.rounding != "split":
            offset = given - self._mdp.levels.array[levels]
            if np.any(offset < -_NEAR) or (self._mdp.levels.rounding == "exact" and np.any(offset > _NEAR)):
                raise BadInput(f"The fidelities {given.tolist()} do not all arise in this problem; see `levels`.")
        if not self._mdp.states.occurs(levels[None, :])[0]:
            raise BadInput("That state never occurs: a node fills up only by generating, so it then holds a raw pair.")
        return self._choices_at(levels)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON that `load_policy` reads, or a CSV look-up table for a controller."""
        from mdp_lp.formats.policies import save_policy

        save_policy(self, path)

    def _level_of(self, fidelities: Floats) -> Ints:
        """A policy whose time is an upper bound rounds down, which the bound needs; others take the nearest level."""
        levels = self._mdp.levels
        return levels.bracket(fidelities)[0] if levels.rounding == "down" else levels.nearest(fidelities)

    def _choices_at(self, levels: Ints) -> list[tuple[float, Action]]:
        state = self._mdp.states.index(levels[None, :])[0]
        rows = slice(*np.searchsorted(self._actions.state, [state, state + 1]))
        actions = (action for _, action in decisions(self._mdp, self._actions[rows]))
        return list(zip(self._probability[rows].tolist(), actions, strict=True))

    @cached_property
    def _chain(self) -> Chain:
        table = self._mdp.tabulate(self._actions) if self._known_table is None else self._known_table
        return Chain(table, self._probability)

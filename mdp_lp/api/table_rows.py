"""The rows of a look-up table in one form for links and chains, each pair with its nodes and its level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mdp_lp.arrays import Bools, Ints
from mdp_lp.chain.model import ChainMdp
from mdp_lp.chain.move import ChainAction, Pair, move_words, pair_words, state_words
from mdp_lp.core.process import MdpPolicy
from mdp_lp.link import wording
from mdp_lp.link.decision import Action
from mdp_lp.link.model import LinkMdp
from mdp_lp.network.model import NetworkMdp
from mdp_lp.network.wording import counted


@dataclass(frozen=True)
class TableRow:
    """One row of a table: the stored pairs, their levels, and what is done with them."""

    pairs: list[Pair]
    levels: Sequence[int]
    action: ChainAction

    def mirrored(self, nodes: int) -> TableRow:
        """The row as it is seen from the other end of the chain."""
        pairs = [pair._replace(left=nodes - 1 - pair.right, right=nodes - 1 - pair.left) for pair in self.pairs]
        return TableRow(pairs, self.levels, replace(self.action, generate=self.action.generate[::-1]))

    def in_order(self, order: Sequence[int]) -> TableRow:
        """The row with its pairs listed in this order."""
        action, place = self.action, order.index
        swap = sorted((place(a), place(b)) for a, b in action.swap)
        distil = sorted(
            ((place(a), place(b)), own) if place(a) < place(b) else ((place(b), place(a)), own[::-1])
            for (a, b), own in zip(action.distil, action.rotations or [("", "")] * len(action.distil), strict=True)
        )
        drop, use, keep = (tuple(sorted(map(place, each))) for each in (action.drop, action.use, action.keep))
        rotations = tuple(own for _, own in distil if action.rotations)
        couples = tuple(couple for couple, _ in distil)
        moved = ChainAction(couples, action.generate, drop, use, tuple(swap), rotations, keep)
        return TableRow([self.pairs[at] for at in order], [self.levels[at] for at in order], moved)


class TableRows(Protocol):
    """The rows of a table, read and put into words."""

    policy: MdpPolicy
    mirror: bool
    """Whether a state stands for its mirror image too."""

    @property
    def model(self) -> NetworkMdp:
        """The table's finite model."""

    def left_nodes(self) -> Ints:
        """The left node of each stored pair, as [row, position]."""

    def swapping(self) -> Bools:
        """Whether each row is a choice of swaps."""

    def read(self, rows: Ints) -> Iterator[TableRow]:
        """Some of the rows, one by one."""

    def pair_words(self, pair: Pair, name: str) -> str:
        """One pair in words, with this name."""

    def state_words(self, pairs: Sequence[Pair], names: Sequence[str]) -> str:
        """Some stored pairs in words."""

    def action_words(self, move: ChainAction, pairs: Sequence[Pair], names: Sequence[str]) -> str:
        """An action on those pairs in words."""


class _LinkRows:
    """The rows of a link's table."""

    def __init__(self, policy: MdpPolicy, link: LinkMdp) -> None:
        self.policy, self.model, self.mirror = policy, link, False

    def left_nodes(self) -> Ints:
        return np.zeros_like(self.model.stored(self.policy.actions))

    def swapping(self) -> Bools:
        return np.zeros(len(self.policy.actions), dtype=bool)

    def read(self, rows: Ints) -> Iterator[TableRow]:
        for levels, action in wording.decisions(self.model, self.policy.actions[rows]):
            pairs = [Pair(0, 1, self.model.levels.array[level]) for level in levels]
            move = ChainAction(tuple(action.distil), (action.generate,), tuple(action.drop), tuple(action.use))
            yield TableRow(pairs, levels, replace(move, rotations=tuple(action.rotations), keep=tuple(action.keep)))

    def pair_words(self, pair: Pair, name: str) -> str:
        return name

    def state_words(self, pairs: Sequence[Pair], names: Sequence[str]) -> str:
        return counted(names) or "empty"

    def action_words(self, move: ChainAction, pairs: Sequence[Pair], names: Sequence[str]) -> str:
        action = Action(move.distil, sum(move.generate), move.drop, move.use, move.rotations, move.keep)
        return wording.action_words(names, action)


class _ChainRows:
    """The rows of a chain's table."""

    def __init__(self, policy: MdpPolicy, chain: ChainMdp) -> None:
        self.policy, self.model, self.mirror = policy, chain, chain.space.mirror

    def left_nodes(self) -> Ints:
        space = self.model.space
        return space.coding.left(space.rows[self.model.moves.state[self.policy.actions.row]])

    def swapping(self) -> Bools:
        return self.model.moves.swapping[self.policy.actions.row]

    def read(self, rows: Ints) -> Iterator[TableRow]:
        for pairs, levels, _, move in self.model.decisions(self.policy.actions[rows]):
            yield TableRow(pairs, levels, move)

    def pair_words(self, pair: Pair, name: str) -> str:
        return pair_words(pair, name)

    def state_words(self, pairs: Sequence[Pair], names: Sequence[str]) -> str:
        return state_words(self.model.problem.nodes, pairs, names)

    def action_words(self, move: ChainAction, pairs: Sequence[Pair], names: Sequence[str]) -> str:
        return move_words(move, pairs, names, swapping=False)


def rows_of(policy: MdpPolicy) -> TableRows:
    """The reader of a table's rows."""
    model: Any = policy.process
    return _ChainRows(policy, model) if isinstance(model, ChainMdp) else _LinkRows(policy, model)

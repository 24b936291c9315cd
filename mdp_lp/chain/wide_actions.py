"""The ways in which a chain's states can use the wide operations of their levels."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from mdp_lp.arrays import Ints, expand
from mdp_lp.chain.states import NO_PAIR, PairCoding
from mdp_lp.errors import ModelTooLarge
from mdp_lp.physics.discretisation import WideOperation
from mdp_lp.step.action import IDLE, Operation
from mdp_lp.watch import checkpoint, spend

_MOST_CHOICES, _CHOICE_WORK = 20_000, 4e-6
"""The most choices in one state, and the counted work of each."""

_Pattern = tuple[tuple[int, int, int], ...]
"""For each stored pair: its kind, its left node, and the first position that holds just the same pair."""


def wide_choices(coding: PairCoding, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """Every choice of wide operations on different pairs, even of none, as (the row, the fates, the circuits)."""
    kind = np.where(rows == NO_PAIR, -1, coding.levels.kinds[coding.level(rows)])
    first_alike = np.maximum.accumulate((np.diff(rows, axis=1, prepend=-1) != 0) * np.arange(rows.shape[1]), axis=1)
    patterns, which = np.unique(np.stack([kind, coding.left(rows), first_alike], axis=2), axis=0, return_inverse=True)
    found = [_as_arrays(coding.levels.wide, tuple(map(tuple, each))) for each in patterns.tolist()]
    counts = np.array([len(each) for each in found], dtype=np.int64)
    spend(_CHOICE_WORK * counts.sum())
    row, choice = expand(counts[which.ravel()])
    chosen = np.concatenate([np.zeros((0, 2, rows.shape[1]), dtype=np.int16), *found])
    chosen = chosen[(np.cumsum(counts) - counts)[which.ravel()[row]] + choice]
    return row, chosen[:, 0], chosen[:, 1]


@functools.lru_cache(maxsize=4096)
def _as_arrays(offered: tuple[WideOperation, ...], pattern: _Pattern) -> Ints:
    """The choices for one pattern, as [choice, fates or circuits, position]."""
    checkpoint()
    free = tuple(at for at, (kind, _, _) in enumerate(pattern) if kind >= 0)
    different = {}
    for choice in _choices(offered, pattern, free):
        different[tuple(sorted((circuit, *(pattern[at][2] for at in pairs)) for pairs, circuit in choice))] = choice
        if len(different) > _MOST_CHOICES:
            raise ModelTooLarge("The model is too large: its pairs can be distilled in too many ways. Lower `m`.")
    arrays = np.zeros((len(different), 2, len(pattern)), dtype=np.int16)
    arrays[:, 0] = IDLE
    for own, choice in zip(arrays, different.values(), strict=True):
        for pairs, circuit in choice:
            own[0, list(pairs[:-1])], own[1, pairs[0]] = pairs[1:], circuit
    return arrays


def _choices(offered: tuple[WideOperation, ...], pattern: _Pattern, free: tuple[int, ...]) -> Iterator[list[Operation]]:
    """Every list of these operations, in their order, on the pairs at the free positions."""
    yield []
    for index, operation in enumerate(offered):
        for pairs in _inputs(operation.kinds, pattern, free):
            others = tuple(at for at in free if at not in pairs)
            yield from (
                [Operation(pairs, operation.circuit), *more] for more in _choices(offered[index:], pattern, others)
            )


def _inputs(kinds: tuple[int, ...], pattern: _Pattern, free: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Every way to take pairs of these kinds that join the same two nodes. Of identical pairs, the first is taken."""
    if not kinds:
        yield ()
    firsts = {pattern[at]: at for at in reversed(free) if pattern[at][:1] == kinds[:1]}
    for (_, left, _), first in firsts.items():
        others = tuple(at for at in free if at != first and pattern[at][1] == left)
        yield from ((first, *more) for more in _inputs(kinds[1:], pattern, others))

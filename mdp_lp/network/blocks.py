"""Waiting in blocks: one action, which lasts until a pair arrives or until a number of steps have passed.

A model on levels that are a block apart then rounds once for each event, and not once for each step. This file makes
the relaxation, in which pairs keep their levels on an arrival. docs/proofs.md has the argument.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints, expand
from mdp_lp.core.criterion import Criterion
from mdp_lp.core.table import Table
from mdp_lp.core.tabular import TabularProcess

_NEGLIGIBLE = 1e-9
"""If a block is less likely than this to pass in vain, pairs do not age in it. That can only lower a bound, and it
spares the linear solves states that take for ever to reach.
"""


def block_of(arrives: Floats, steps: float | Ints) -> tuple[Floats, Floats]:
    """The mean steps of a block, and the chance that nothing arrives in it, from the chance of an arrival in a step."""
    with np.errstate(divide="ignore"):
        hazard = -steps * np.log1p(-np.minimum(arrives, 1.0))
    return -np.expm1(-hazard) / arrives, np.exp(-hazard)


def _blocks_with_choice(arrives: Floats, owner: Ints, steps: int | Ints) -> tuple[Floats, Floats]:
    """The same for each of several ways to wait in a state, between which a true policy may change within the block.

    If way a, with the chance h_a in a step, ends the block with the chance w_a, then both
        sum w_a / (steps h_a) <= 1        sum w_a / W <= 1,  where W = 1 - (1 - the largest h)^steps
    A way gets the largest w_a that a weighted mean of those allows. The first has the most weight that keeps w_a <= 1.
    """
    fastest, slowest = np.zeros(owner.max(initial=0) + 1), np.ones(owner.max(initial=0) + 1)
    np.maximum.at(fastest, owner, arrives)
    np.minimum.at(slowest, owner, arrives)
    fastest, is_choice = fastest[owner], (fastest > slowest * (1 + 1e-12))[owner]
    length, nothing = block_of(fastest, steps)
    most, surely = length * fastest, 1 / (steps * fastest)
    weight = np.where(surely >= 1, 1.0, (1 / most - 1) / np.maximum(1 / most - surely, 1e-300))
    ends = np.minimum(1 / (weight / (steps * arrives) + (1 - weight) / most), 1.0)
    return np.where(is_choice, ends / arrives, length * fastest / arrives), np.where(is_choice, 1 - ends, nothing)


class Waiting(NamedTuple):
    """The two kinds of row in a model whose pairs do not age in a single step."""

    rows: Ints
    """The rows that only try generation, in order of state. A state has several if it has a choice of attempts."""
    older: Ints
    """For each of those, its state with every pair a block older."""
    acts: Bools
    """Whether each row drops, uses, swaps or distils some pair."""
    steps: Ints | None = None
    """For each row that only tries generation, the length of its state's block, if states differ in that."""


@dataclass(frozen=True)
class BlockRelaxation:
    """A model that waits in blocks, and the rows of the step-by-step model that make up each of its own."""

    process: TabularProcess
    parts: sparse.csr_array
    """How often each of its rows takes each row of the step-by-step model."""


def in_blocks(table: Table, waiting: Waiting, steps: int, criterion: Criterion) -> BlockRelaxation:
    """The relaxation in which a state may act at once, wait for a block, or wait for a block and then act.

    Only the second makes the pairs older. The third stands for a true policy that acts within a block.
    """
    acts, waiter = np.flatnonzero(waiting.acts), table.owner[waiting.rows]
    first, last = (np.searchsorted(waiter, table.owner[acts], side) for side in ("left", "right"))
    act, choice = expand(last - first)
    late, before = acts[act], first[act] + choice
    length, nothing = _blocks_with_choice(
        table.leave[waiting.rows], waiter, steps if waiting.steps is None else waiting.steps
    )
    late, before = late[nothing[before] > 0], before[nothing[before] > 0]

    owner = table.owner[np.concatenate([waiting.rows, acts, late])]
    place = np.argsort(np.argsort(owner, kind="stable"))  # the new rows are in order of state
    blocks, at_once, delayed = np.split(place, np.cumsum([len(waiting.rows), len(acts)]))
    parts = sparse.csr_array(
        (
            np.concatenate([length, np.ones(len(acts)), length[before], nothing[before]]),
            (
                np.concatenate([blocks, at_once, delayed, delayed]),
                np.concatenate([waiting.rows, acts, waiting.rows[before], late]),
            ),
        ),
        shape=(len(owner), len(table)),
    )
    ages = (waiting.older != table.owner[waiting.rows]) & (nothing > _NEGLIGIBLE)
    ageing = sparse.csr_array((nothing[ages], (blocks[ages], waiting.older[ages])), shape=(len(owner), table.states))
    stay = parts @ (table.stay * waiting.acts)
    stay[blocks] = nothing * ~ages
    amounts = {name: parts @ amount for name, amount in table.quantities.items()}
    joined = Table(np.sort(owner), (parts @ table.moves + ageing).tocsr(), stay, parts @ table.deliver, amounts)
    return BlockRelaxation(TabularProcess(joined, criterion), parts)

"""States that a chain's model needs beyond those that its own transitions reach."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Bools, Ints
from mdp_lp.chain.actions import ChainActions
from mdp_lp.chain.states import NO_PAIR, ChainStates, PairCoding
from mdp_lp.chain.transitions import a_block_older
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.problem.problem import decays


def add_lone_pairs(space: ChainStates) -> None:
    """Add each pair alone at every exposure, which spares a search that goes one step deeper at a time."""
    coding, levels, nodes = space.coding, space.coding.levels, space.coding.problem.nodes
    if isinstance(levels, ExposureGrid) and coding.oldest is None and not coding.problem.swaps_only:
        fits = levels.may_start_at(coding.problem, np.arange(len(levels))[:, None], np.arange(nodes))
        level, left = np.nonzero(~levels.finished[:, None] & fits)
        rows = np.full((len(level), coding.width), NO_PAIR, dtype=np.int32)
        rows[:, 0] = coding.code(level, left, 0)
        space.index(rows, np.zeros(len(rows), dtype=bool))


def add_neighbours(space: ChainStates, states: Ints, waits: ChainActions) -> None:
    """Add what a model in blocks needs beside these states, which have these ways to wait.

    A relaxation needs each state that may wait a block older. A policy that rounds down reads true pairs as no worse
    than its model says, and often as better, so it needs each state with one pair a block younger.
    """
    coding, levels, rows, swapping = space.coding, space.coding.levels, space.rows[states], space.swapping[states]
    if levels.relaxes_in_blocks:
        a_block_older(space, waits)
    elif isinstance(levels, ExposureGrid) and levels.block_steps > 1:
        for less_exposed, younger in ((1, 0), (0, 1), (1, 1))[: 1 if coding.oldest is None else 3]:
            level, age = coding.level(rows) - less_exposed, coding.age(rows) - younger
            exposure = levels.exposure[coding.level(rows)] - less_exposed
            state, at = np.nonzero((rows != NO_PAIR) & _can_be_read(coding, rows, swapping, exposure, age))
            better = rows[state]
            better[np.arange(len(state)), at] = coding.code(level, coding.left(rows), age)[state, at]
            space.index(better, swapping[state])


def _can_be_read(coding: PairCoding, rows: Ints, swapping: Bools, exposure: Ints, age: Ints) -> Bools:
    """Whether a true pair can be read with this exposure and age. A raw pair's two are the same, in blocks."""
    if coding.oldest is None:
        return exposure >= 0
    waited = age - ~swapping[:, None]
    assert isinstance(coding.levels, ExposureGrid)
    if not (decays(coding.problem) and coding.levels.has_one_pace):
        return (exposure >= 0) & (waited >= 0)
    own = np.minimum(waited, coding.levels.count + 1)
    return (waited >= 0) & np.where(coding.right(rows) - coding.left(rows) == 1, exposure == own, exposure >= own)

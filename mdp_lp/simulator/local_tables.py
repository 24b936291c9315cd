"""A local protocol as the numbers that its nodes run on. Times are in whole steps, each as long as an attempt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.simulator.layout import Record

NODE_RULE = np.dtype(
    [
        ("memories", "i8", 2),  # by side
        ("most_attempts", "i8", 2),
        ("emitters", "i8"),
        ("emitters_beside_pair", "i8"),  # those that it uses while it stores a pair
        ("first_side", "i8"),  # the side that its emitters go to first
        ("wear", "i8"),  # the exposure that a qubit gains here in a step
        ("swap_steps", "i8"),
        ("word_steps", "i8"),  # until word of its swap has reached both nodes that next distil the pair or deliver it
    ],
    align=True,
)

SECTION_RULE = np.dtype(
    [
        ("delay", "i8"),  # light's time between the two nodes
        ("share", "f8"),
        ("may_swap", "?"),  # whether the first of the two nodes swaps a finished pair over this section
        ("pumps", "?"),
        ("cutoff", "i8", 2),  # the most exposure of a pair that is still to be distilled, and of a finished one
        ("rounds", "i8"),
        ("first_round", "i8"),  # its rows of `LocalRules.rounds` start here
        ("distil_steps", "i8"),
        ("most_pumped", "i8"),  # the most pairs that are pumped side by side
        ("at_once", "i8"),  # the most distillations in progress
        ("period", "i8"),  # distillations start only at steps that leave the remainder `offset` on division by this
        ("offset", "i8"),
    ],
    align=True,
)


class LocalRules(NamedTuple):
    """A local protocol as numbers. Every node has all of it before the run begins."""

    nodes: Record
    sections: Record
    """As [own node, far node]."""
    rounds: Ints
    """For each round of distillation: the rotations of the pair that is kept and of the one that is measured, as
    places in ROTATIONS; and the percentage of their exposures that the output has.
    """
    age_limit: int
    stock: int
    short_pair_ratio: float
    one_at_a_time: bool
    waits_for_word: bool
    announces: bool
    finishes_first: bool
    holds_back: bool

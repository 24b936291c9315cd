"""The distribution of the waiting time under a policy of a link's or a chain's model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import Table, scale_rows
from mdp_lp.core.waiting import WaitingTime
from mdp_lp.problem.problem import Problem
from mdp_lp.shown import Drawn
from mdp_lp.wording import brief_figure, distribution, distribution_facts, facts_html

if TYPE_CHECKING:
    pass


class NetworkWaitingTime(WaitingTime, Drawn):
    """A waiting time that knows its problem, and so can be shown and drawn in that problem's units."""

    def __init__(self, problem: Problem, chain: MarkovChain, counts_last_step: bool, exact_chain: bool) -> None:
        super().__init__(chain, counts_last_step, exact_chain)
        self.problem = problem

    def __repr__(self) -> str:
        basis = "exact" if self.exact else "estimate"
        return f"<WaitingTime: mean {brief_figure(self.problem, self.mean)}, std {self.std:.6g} l/c, {basis}>"

    def _repr_html_(self) -> str:
        spread = distribution_facts(distribution(self, None) or {})
        return facts_html(self.problem, [("Mean time", brief_figure(self.problem, self.mean)), *spread])


def memoryless_wait(problem: Problem, mean: float) -> NetworkWaitingTime:
    """The geometric distribution with this mean, which the wait for a rare delivery nearly has."""
    chance, step = np.array([min(problem.t_gen / mean, 1.0)]), np.array([problem.t_gen])
    table = Table(
        np.zeros(1, dtype=np.int64), sparse.csr_array((1, 1)), 1 - chance, chance, {"elapsed": step, "time": step}
    )
    return NetworkWaitingTime(problem, MarkovChain(table), True, False)


def waiting_time_of(problem: Problem, chain: MarkovChain, *, exact: bool) -> NetworkWaitingTime:
    """The distribution on the problem's clock.

    An action that waits for a block is taken apart into a geometric number of steps with the same mean. That is right
    where arrivals end the block, and nearly so where a pair passes through many blocks.
    """
    table = chain.table
    share = 1 / np.maximum(table.quantities.get("steps", np.ones(len(table))), 1.0)
    if (share < 1).any():
        amounts = {name: amount * share for name, amount in table.quantities.items()}
        amounts["elapsed"] = np.where(share < 1, problem.t_gen, amounts["elapsed"])
        stay = np.where(share < 1, 1 - share * table.leave, table.stay)
        in_steps = Table(table.owner, scale_rows(table.moves, share), stay, table.deliver * share, amounts)
        chain, exact = MarkovChain(in_steps, chain.probability), False
    return NetworkWaitingTime(problem, chain, problem.clock == "elapsed", exact)

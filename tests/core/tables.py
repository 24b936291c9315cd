"""Small transition tables for the tests of the core."""

import numpy as np
from scipy import sparse

from mdp_lp.core.table import DELIVERED, TIME, Table


def table_from(owner, transitions, **quantities):
    """A table from dense rows. Whatever a row lacks of 1 is its chance to deliver."""
    owner, moves, rows = np.array(owner), np.array(transitions, dtype=float), np.arange(len(owner))
    deliver, stay = np.round(1 - moves.sum(axis=1), 14), moves[rows, owner]
    moves[rows, owner] = 0
    amounts = {name: np.array(amount, dtype=float) for name, amount in quantities.items()}
    amounts = {TIME: np.ones(len(owner)), DELIVERED: deliver, **amounts}
    return Table(owner, sparse.csr_array(moves), stay, deliver, amounts)


def random_table(seed, *, ends=True, states=4, actions=2):
    """A table with positive times and rewards, and its dense transition matrix."""
    rng, count = np.random.default_rng(seed), states * actions
    dense = rng.dirichlet(np.ones(states + ends), count)[:, :states]
    time, reward = rng.uniform(0.5, 2, (2, count))
    return table_from(np.repeat(np.arange(states), actions), dense, time=time, reward=reward), dense

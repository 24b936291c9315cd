"""A relaxation for decay at small p, which rounds once for each event and not once for each step.

Werner levels lie a whole number of steps apart. Waiting is one action, a block, which lasts until a pair arrives or
until that many steps have passed; only then does each pair go down a level. A true policy may act inside a block, so
after a whole one the model may also act on the levels that it had. docs/bounds.md has the argument.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.table import START, Table, scale_rows
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import tabulate
from mdp_lp.network.outcomes import any_success
from mdp_lp.problem.problem import without_decay


def in_blocks(mdp: LinkMdp, steps: int, lowest: int) -> TabularProcess:
    """States come twice: as they are, and again as the places from which the model must act and may not wait.

    The quantity `immortal` counts the steps that distil a pair of the level `lowest`, which cannot decay.
    """
    problem, (actions, table), count = mdp.problem, mdp.listed, mdp.state_count
    only_generates = (actions.distillations == 0) & (actions.generate > 0)
    immortal = (actions.couples == lowest).any(axis=(1, 2)).astype(float)
    acts = replace(table, quantities={**table.quantities, "immortal": immortal})[~only_generates]
    stored = mdp.states.stored
    waiting = np.flatnonzero(stored < problem.m)
    tried = np.minimum(problem.m - stored[waiting], mdp.rules.max_generate)
    waits = LinkActions(waiting, waiting, np.full((len(waiting), 0, 2), NO_PAIR, dtype=np.int16), tried)
    step = tabulate(without_decay(problem), mdp.levels, mdp.states, waits)
    step = replace(step, quantities={**step.quantities, "immortal": np.zeros(len(step))})

    arrives = any_success(problem.p, tried * steps)
    length = arrives / any_success(problem.p, tried)  # the mean steps of a block
    older = np.append(mdp.levels.aged(problem, steps * problem.t_gen)[0][0], NO_PAIR).astype(np.int16)
    aged = mdp.states.index(older[mdp.states.pairs[waiting]])
    held = waiting != START
    everywhere = np.arange(1, count)
    parts = [
        _block(step, length, 1 - arrives, aged, 2 * count),
        _block(step[held], length[held], 1 - arrives[held], count + waiting[held], 2 * count),
        _instant(acts, np.append(everywhere, count + START), np.append(count + everywhere, START), 2 * count),
        replace(acts, owner=count + acts.owner),
    ]
    joined = Table.join([parts[-1], *parts[:-1]])
    return TabularProcess(joined[np.argsort(joined.owner, kind="stable")], mdp.criterion)


def _block(step: Table, length: Floats, nothing: Floats, then: Ints, states: int) -> Table:
    """Steps repeated, which lead to `then` if nothing arrives in any."""
    stays = then == step.owner
    rows = np.flatnonzero(~stays & (nothing > 0))
    arrivals = scale_rows(step.moves, length)
    arrivals = sparse.csr_array((arrivals.data, arrivals.indices, arrivals.indptr), shape=(len(step), states))
    moves = arrivals + sparse.csr_array((nothing[rows], (rows, then[rows])), shape=arrivals.shape)
    amounts = {name: amount * length for name, amount in step.quantities.items()}
    return Table(step.owner, moves, nothing * stays, np.zeros(len(step)), amounts)


def _instant(like: Table, owner: Ints, then: Ints, states: int) -> Table:
    zeros = np.zeros(len(owner))
    moves = sparse.csr_array((zeros + 1, then, np.arange(len(owner) + 1)), shape=(len(owner), states))
    return Table(owner, moves, zeros, zeros, dict.fromkeys(like.quantities, zeros))

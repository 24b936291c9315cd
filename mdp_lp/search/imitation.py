"""The actions that a relaxation needs beyond a network's own, so that it can imitate every true run.

docs/proofs.md has the arguments, under "Blocks rounded up" and "A pair that is delivered early".
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.table import Table
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.errors import CheckFailed, ModelTooLarge
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.generation import generate
from mdp_lp.lp.optimum import Optimum, slack_of
from mdp_lp.network.blocks import in_blocks
from mdp_lp.network.model import ModelUse, NetworkMdp
from mdp_lp.search.flows import model_of
from mdp_lp.watch import spend

_SLOWER = 0.7
"""A model with these actions takes this much more work than the network's own, as a share of that."""
_MOST_LISTED, _LISTING_WORK = 2e6, 3e-6
"""The most actions of a link that are listed for this alone, and the counted work of listing each."""


def solved_with_more_actions(model: NetworkMdp) -> Optimum:
    """The optimum of a relaxation with the blocks and the steps that it needs, as a flow on the model's own actions."""
    if model.is_factored:
        if model.action_count > _MOST_LISTED:
            raise ModelTooLarge("The model is too large to bound a rate under `repeat_attempts`; lower `m`.")
        spend(_LISTING_WORK * model.action_count)
    spend(_SLOWER * model.solving_cost(ModelUse()))
    (actions, table), blocks = model.listed, model.levels.blocks if model.levels.relaxes_in_blocks else None
    own, waiting = np.arange(len(table)), model.waiting(blocks.steps) if blocks else None
    if model.lacks_a_length_of_step:
        like, steps = model.empty_distillations()
        own, table = np.append(own, like), Table.join([table, steps])
        waiting = waiting and waiting._replace(acts=np.append(waiting.acts, np.ones(len(like), bool)))
    if blocks and waiting:
        relaxation = in_blocks(table, waiting, blocks.steps, model.criterion)
        process, parts = relaxation.process, relaxation.parts
    else:
        order = np.argsort(table.owner, kind="stable")
        process = TabularProcess(table[order], model.criterion, model.budgets)
        parts = sparse.eye_array(len(table), format="csr")[order]
    optimum = generate(process, chosen_form(None, budgets=bool(process.budgets)))
    flow = optimum.occupancy @ parts[optimum.policy.actions.row]
    rows = np.flatnonzero(flow > 0)
    rows = rows[np.argsort(table.owner[rows], kind="stable")]
    shares = flow[rows] / np.bincount(table.owner, flow)[table.owner[rows]]
    return replace(optimum, policy=MdpPolicy(model, actions[own[rows]], shares, table[rows]), occupancy=flow[rows])


def require_delivery_is_best(optimum: Optimum) -> None:
    """Raise `CheckFailed` if a link's model that rounds down values some stored pair above its delivery.

    True pairs may be delivered where the model's are kept, and only this shows that its rate is still achieved.
    """
    model = model_of(optimum)
    is_plain = not model.budgets and optimum.constraint_check is None
    if is_plain and model.most_worth_of_a_pair(optimum.values) > 1 + slack_of(optimum.policy):
        raise CheckFailed("A model keeps a pair for the length of its distillation, so its rate is not proven.")

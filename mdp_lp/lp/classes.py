"""The best long-run rate of a multichain process, whose states do not all communicate.

A run must then choose which set of states to end up in.

Each end component is solved alone. Getting to the best of them is then a run that ends, whose cost is the rate forgone.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST, Criterion
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.reachability import end_components
from mdp_lp.core.table import DELIVERED, REWARD, TIME, Table
from mdp_lp.core.tabular import RowActions, TabularProcess, pruned, restricted
from mdp_lp.errors import BadInput, CheckFailed, NeverDelivers
from mdp_lp.lp.optimum import Optimum


def best_classes(
    table: Table, solved: Callable[[Table, Criterion], Optimum], *, budgets: bool
) -> tuple[MdpPolicy, Floats, float] | None:
    """Solve a multichain process in the long run, using `solved` for each part.

    Returns the best policy, minus the best rate from each state, and the largest residual. Returns None if there is
    only one end component, and so no choice.
    """
    label, inner = end_components(table)
    components = np.unique(label[table.owner[inner]])
    if len(components) == 1 and table.quantities[TIME][inner].any():
        return None
    if budgets:
        raise BadInput(
            "A run can end up in separate sets of states that it never leaves, and a budget in the long run would "
            "tie those together. Solve each set alone, or leave out `budgets`."
        )
    chosen, rate, residuals = np.zeros(table.states, dtype=np.int64), np.full(table.states, np.nan), [0.0]
    chosen[table.owner] = np.arange(len(table))
    for component in components:
        part, rows, states = restricted(table, inner & (label[table.owner] == component))
        if part.quantities[TIME].any() or (part.quantities[REWARD] > 0).any():
            optimum = solved(part, AVERAGE_REWARD)
            best_actions, rate[states] = optimum.policy.actions, optimum.figure
            chosen[states[best_actions.state]] = rows[best_actions.row]
            residuals.append(optimum.residual)
    homes = np.flatnonzero(~np.isnan(rate))
    if not len(homes):
        raise NeverDelivers("No policy lets time pass for ever, so there is no rate.")

    # Settling costs 1 more than the rate forgone, so that no value is zero.
    best, spread, zeros = float(rate[homes].max()), float(np.ptp(rate[homes])) or 1.0, np.zeros(len(table))
    travel = Table(table.owner, table.moves, table.stay, zeros, {TIME: zeros, DELIVERED: zeros})
    ones = np.ones(len(homes))
    settle = Table(
        homes,
        sparse.csr_array((len(homes), table.states)),
        0 * ones,
        ones,
        {TIME: 1 + (best - rate[homes]) / spread, DELIVERED: ones},
    )
    journey, rows, states = pruned(Table.join([travel, settle]), TOTAL_COST)
    route = solved(journey, TOTAL_COST)
    attained = np.full(table.states, np.nan)
    attained[states] = best - (route.values - 1) * spread
    taken = rows[route.policy.actions.row]
    settled = np.isclose(attained, rate, rtol=0, atol=1e-11 * spread)
    moving = ~settled[states[route.policy.actions.state]] & (taken < len(table))
    chosen[table.owner[taken[moving]]] = taken[moving]

    policy = MdpPolicy(
        TabularProcess(table, AVERAGE_REWARD), RowActions(np.arange(table.states), chosen), np.ones(table.states)
    )
    if abs(policy.markov_chain.total(REWARD) - attained[0]) > 10 * policy.markov_chain.tolerance * (abs(best) + spread):
        raise CheckFailed("The policy's rate by a linear solve is not the LP's; no result is shown.")
    return policy, -attained, max(*residuals, route.residual)

"""Solves a user's table, and gives a value and an action to every state that has one.

The LP covers the states that a run from the start can reach. The others are solved afterwards, so that nothing in them
can change or spoil the optimum. Under budgets they are solved with each quantity charged at its multiplier.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST, Criterion
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.long_run import LongRunChain
from mdp_lp.core.policy_iteration import PolicyIteration, Unbounded
from mdp_lp.core.process import Budget
from mdp_lp.core.reachability import end_components, graph_of, reached, reaching
from mdp_lp.core.table import DELIVERED, REWARD, TIME, Prices, Table
from mdp_lp.core.tabular import TabularProcess, pruned, restricted, usable, with_start
from mdp_lp.errors import MdpLpError, OutOfTime
from mdp_lp.lp.classes import best_classes
from mdp_lp.lp.optimum import Optimum, lagrangian

Solver = Callable[[TabularProcess], Optimum]


@dataclass
class Solved:
    """What is known of a table, by its own rows and states. Values are costs, and are NaN where there are none.

    costs: the expected cost from each state, or in the long run the cost for a unit of time.
    bellman: the values that satisfy the Bellman equations, with the budgets' quantities charged.
    """

    frequency: Floats
    policy: Floats
    costs: Floats
    bellman: Floats
    residual: float
    multipliers: Mapping[str, float] = field(default_factory=dict)
    shadow_prices: Mapping[str, float] = field(default_factory=dict)
    has_biases: bool = False


def solve_every_state(table: Table, criterion: Criterion, budgets: tuple[Budget, ...], solver: Solver) -> Solved:
    """The optimum from the start, with a policy and values that extend to the states that the start cannot reach."""
    solved = _from_start(table, criterion, budgets, solver)
    prices = lagrangian(criterion.goal, budgets, solved.multipliers, criterion.long_run)[0]
    outside = np.isnan(solved.costs)
    if not criterion.long_run:
        _extend_totals(table, solved, outside, prices, solver)
        solved.costs = solved.bellman
    elif outside.any():
        _extend_rates(table, solved, prices, solver)
    if budgets:
        solved.costs = _costs_of_policy(table, criterion, solved.policy)
    return solved


def _from_start(whole: Table, criterion: Criterion, budgets: tuple[Budget, ...], solver: Solver) -> Solved:
    table, rows, states = pruned(whole, criterion)
    nothing = np.full(whole.states, np.nan)
    solved = Solved(np.zeros(len(whole)), np.zeros(len(whole)), nothing, nothing.copy(), 0.0)
    classes = None
    if criterion.long_run:
        classes = best_classes(
            table, lambda part, own_criterion: solver(TabularProcess(part, own_criterion)), budgets=bool(budgets)
        )
    elif np.isin(whole.owner[(whole.leave == 0) & (whole.quantities[TIME] < 0)], states).any():
        raise Unbounded("An action earns for ever without leaving its state.")
    if classes is not None:
        policy, values, solved.residual = classes
        frequency, costs = policy.markov_chain.occupancy, values
    else:
        optimum = solver(TabularProcess(table, criterion, budgets))
        policy, frequency, values = optimum.policy, optimum.occupancy, _charged_values(optimum)
        solved.residual, solved.has_biases = optimum.residual, criterion.long_run
        solved.multipliers, solved.shadow_prices = optimum.multipliers, optimum.shadow_prices
        costs = np.full(table.states, -optimum.figure) if criterion.long_run else values
    taken = rows[policy.actions.row]
    solved.frequency[taken], solved.policy[taken] = frequency, policy.probability
    solved.costs[states], solved.bellman[states] = costs, values
    solved.policy[np.isnan(solved.costs[whole.owner])] = 0
    return solved


def _charged_values(optimum: Optimum) -> Floats:
    """The values with the budgets' quantities charged. Generation finds those itself, and the full method does not."""
    process, criterion = optimum.process, optimum.process.criterion
    if optimum.method != "full" or not any(optimum.multipliers.values()):
        return optimum.values
    iteration = PolicyIteration(process)
    # A loop of negative amounts may cost exactly nothing at these prices, and seem to pay by rounding error.
    with contextlib.suppress(Unbounded):
        iteration.improve(lagrangian(criterion.goal, process.budgets, optimum.multipliers, criterion.long_run)[0])
    return iteration.values


def _extend_totals(table: Table, solved: Solved, pending: Bools, prices: Prices, solver: Solver) -> None:
    """Give the pending states their least total cost until the run ends or enters a state whose value is known."""
    known = ~np.isnan(solved.bellman)
    rows = np.flatnonzero(pending[table.owner] & (table.moves @ ~(known | pending) == 0))
    if not len(rows):
        return
    part = table[rows].within(~known, np.nan_to_num(solved.bellman), prices)
    if solved.has_biases:  # there, staying in a state is written as a move to it
        entries = part.moves.tocoo()
        entries.data *= entries.col != part.owner[entries.row]
        entries.eliminate_zeros()
        part = replace(part, moves=entries.tocsr())
    part = replace(part, quantities={**part.quantities, DELIVERED: part.deliver})
    for piece in _solved_pieces(part, TOTAL_COST, solver):
        new = ~np.isnan(piece.costs) & np.isnan(solved.bellman)
        solved.policy[new[table.owner]] = 0
        solved.policy[rows[new[part.owner]]] = piece.policy[new[part.owner]]
        solved.bellman[new], solved.residual = piece.costs[new], max(solved.residual, piece.residual)


def _extend_rates(table: Table, solved: Solved, prices: Prices, solver: Solver) -> None:
    """Give the other states their best rates; and biases too, where the best rate is that of the start."""
    outside, cost = np.isnan(solved.costs), table.cost(prices)
    gain, lasting = float(solved.frequency @ cost), usable(table, AVERAGE_REWARD)
    if not (lasting & outside[table.owner]).any():
        return
    label, inner = end_components(table[lasting])
    if solved.has_biases and len(np.unique(label[table.owner[lasting][inner]])) == 1:
        like_start = outside  # every run ends up in the same set of states, so there is only one best rate
    else:
        charged = replace(table, quantities={**table.quantities, REWARD: -cost})
        for piece in _solved_pieces(charged, AVERAGE_REWARD, solver, outside):
            new = ~np.isnan(piece.costs) & np.isnan(solved.costs)
            solved.policy[new[table.owner]] = piece.policy[new[table.owner]]
            solved.costs[new], solved.residual = piece.costs[new], max(solved.residual, piece.residual)
        size = max(float(solved.frequency @ np.abs(cost)), float(np.nanmax(np.abs(solved.costs))))
        like_start = outside & np.isclose(solved.costs, gain, rtol=0, atol=1e-9 * size)
    if solved.has_biases:
        _extend_totals(table, solved, like_start, {**prices, TIME: -gain}, solver)
        solved.costs[outside & ~np.isnan(solved.bellman)] = gain
    else:
        solved.bellman = solved.costs


def _solved_pieces(table: Table, criterion: Criterion, solver: Solver, wanted: Bools | None = None) -> list[Solved]:
    """Optima that together cover each wanted state that has a value.

    One run that may start in any of them usually covers all. If that fails, as when some can earn without limit, they
    are tried one at a time, and those that can reach a failure are left without a value.
    """
    allowed = usable(table, criterion)
    graph, pieces = graph_of(table, allowed), []
    pending = np.bincount(table.owner[allowed], minlength=table.states) > 0
    pending &= True if wanted is None else wanted
    sources = pending.copy()
    while sources.any():
        try:
            piece = _from_start(with_start(table, sources / np.count_nonzero(sources)), criterion, (), solver)
        except OutOfTime:
            raise
        except MdpLpError:
            if np.count_nonzero(sources) == 1:
                pending &= ~reaching(graph, sources)
        else:
            pieces.append(replace(piece, policy=piece.policy[:-1], costs=piece.costs[1:]))
            pending &= ~reached(graph, np.flatnonzero(sources))
        sources = pending & (np.cumsum(pending) == 1)
    return pieces


def _costs_of_policy(whole: Table, criterion: Criterion, policy: Floats) -> Floats:
    """What a policy costs from each state in which it has an action, with no quantity charged."""
    table, rows, states = restricted(whole, policy > 0)
    chain, cost = criterion.markov_chain(table, policy[rows]), table.cost(criterion.goal)
    costs = np.full(whole.states, np.nan)
    if not isinstance(chain, LongRunChain):
        costs[states] = chain.values(cost)
        return costs
    totals, lengths = chain.class_totals(cost), chain.class_totals(table.quantities[TIME])
    rates = np.append(np.divide(totals, lengths, out=np.full(len(totals), np.nan), where=lengths > 0), 0)[chain.classes]
    passing = chain.classes < 0
    if passing.any():
        leaving = chain.jumps[passing]
        rates[passing] = JumpSystem(leaving[:, passing]).solve(leaving @ rates)
    costs[states] = rates
    return costs

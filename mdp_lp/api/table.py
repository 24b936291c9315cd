"""Anyone's decision process, given as arrays, through the same LP, solver and checks as a link."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdp_lp.api.arrays import table_from
from mdp_lp.api.solve import METHODS, optimum_by
from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.listed import Listed, pruned
from mdp_lp.core.objective import DELIVERY, LONG_RUN
from mdp_lp.core.process import Budget
from mdp_lp.core.table import TIME, Table
from mdp_lp.errors import BadInput
from mdp_lp.frozen import FrozenMap
from mdp_lp.lp.classes import best_classes
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.optimum import Optimum
from mdp_lp.problem.effort import Effort
from mdp_lp.watch import watched


@dataclass(frozen=True, eq=False)
class Certificate:
    """Why no policy does better: no action's Bellman inequality is broken by more than `residual`, relatively.

    With each budget's quantity charged its multiplier, `values` are the expected costs from each state, or in the long
    run the biases. They are NaN for a state that a run cannot enter without risking a dead end.
    """

    values: Floats = field(repr=False)
    multipliers: Mapping[str, float]
    residual: float


@dataclass(frozen=True, eq=False)
class TableSolution:
    """The optimum of `solve_table`. Arrays have an entry for each action, as it was given.

    occupancy: the expected number of times that a run takes each; in the long run, its share of the time.
    frequency: in the long run, how often each is taken in a unit of time; otherwise the occupancy.
    policy: the probability of each in its state; 0 throughout a state whose value is NaN.
    used: the total of each quantity over a run, or in the long run over a unit of time.
    shadow_prices: the change in `expected_time`, or in `rate`, for a unit rise of each budget.
    """

    status: str
    expected_time: float | None
    rate: float | None
    occupancy: Floats = field(repr=False)
    frequency: Floats = field(repr=False)
    policy: Floats = field(repr=False)
    used: Mapping[str, float]
    shadow_prices: Mapping[str, float]
    certificate: Certificate


def solve_table(
    *,
    state: Any,
    transitions: Any,
    time: Any,
    quantities: Mapping[str, Any] | None = None,
    budgets: Mapping[str, float] | None = None,
    rewards: Any = None,
    form: str | None = None,
    method: str = "auto",
    effort: Effort | None = None,
) -> TableSolution:
    """The least expected time until a run from state 0 ends; or with `rewards`, the most reward per unit of time.

    There is one row for each action. An action may take no time, and a state with no action is a dead end.

    state: the number of each action's state.
    transitions: a dense or SciPy sparse matrix of actions by states. What a row lacks of 1 is the chance that the run
        ends; with `rewards`, it then starts again.
    time: each action's duration.
    quantities: by name, what each action uses.
    budgets: by the name of a quantity, the most of it that a run may use on average; with `rewards`, in a unit of time.
    """
    effort, objective = effort or Effort(), DELIVERY if rewards is None else LONG_RUN
    if method not in METHODS:
        raise BadInput(f"`method` is {method!r}; choose from {', '.join(METHODS)}.")
    given, limits = table_from(state, transitions, time, quantities or {}, budgets or {}, rewards)
    chosen = chosen_form(form, budgets=bool(limits))

    def solved(table: Table, aim: Any = objective, held: tuple[Budget, ...] = limits) -> Optimum:
        # Pricing a negative amount could make a loop pay, and only the whole model can weigh that.
        signed = any((table.quantities[budget.quantity] < 0).any() for budget in held)
        return optimum_by(Listed(table, aim, held), chosen, "full" if signed else method, None, effort)

    with watched(effort.time_limit, effort.progress):
        table, rows, states = pruned(given, objective)
        if objective.long_run and (classes := best_classes(table, solved, budgets=bool(limits))) is not None:
            plan, values, residual = classes
            taken, x, multipliers, prices = plan.actions.row, plan.chain.occupancy, {}, {}
        else:
            optimum = solved(table)
            plan, values, residual, taken, x = (
                optimum.plan,
                optimum.values,
                optimum.residual,
                optimum.plan.actions.row,
                optimum.occupancy,
            )
            multipliers, prices = dict(optimum.multipliers), optimum.shadow_prices
    frequency, names = (
        _spread(x, rows[taken], len(given)),
        {budget.name: budget.quantity.partition(" ")[2] for budget in limits},
    )
    figure = objective.sign * float(frequency @ given.cost(objective.goal))
    certificate = Certificate(
        _spread(objective.sign * values, states, given.states, math.nan),
        FrozenMap({names[name]: price for name, price in multipliers.items()}),
        residual,
    )
    return TableSolution(
        status="optimal",
        expected_time=None if objective.long_run else figure,
        rate=figure if objective.long_run else None,
        occupancy=_frozen(frequency * given.quantities[TIME]) if objective.long_run else frequency,
        frequency=frequency,
        policy=_spread(plan.probability, rows[taken], len(given)),
        used=FrozenMap({name: float(frequency @ given.quantities[f"quantity {name}"]) for name in quantities or {}}),
        shadow_prices=FrozenMap({names[name]: price for name, price in prices.items()}),
        certificate=certificate,
    )


def _spread(amounts: Floats, places: Ints, length: int, elsewhere: float = 0.0) -> Floats:
    whole = np.full(length, elsewhere)
    whole[places] = amounts
    return _frozen(whole)


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array

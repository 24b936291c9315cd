"""Solves any Markov decision process that is given as arrays, through the same LP, solver and checks as a link."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdp_lp.api.solve import METHODS, optimum_by
from mdp_lp.api.tables.process import UserProcess, process_from
from mdp_lp.api.tables.solution import Certificate, TableSolution, table_solution_of
from mdp_lp.api.tables.values import solve_every_state
from mdp_lp.core.blas import one_blas_thread
from mdp_lp.core.markov_chain import MOST_JUMPS
from mdp_lp.core.policy_iteration import Unbounded
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.errors import BadInput, BeyondPrecision, NeverDelivers, named
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.optimum import Optimum
from mdp_lp.problem.effort import Effort
from mdp_lp.watch import watched

__all__ = ["Certificate", "TableSolution", "solve_table"]


def solve_table(
    *,
    transitions: Any,
    state: Any = None,
    time: Any = 1,
    rewards: Any = None,
    start: Any = None,
    goal: Any = None,
    discount: float | None = None,
    quantities: Any = None,
    budgets: Mapping[str, float] | None = None,
    form: str | None = None,
    method: str = "auto",
    effort: Effort | None = None,
) -> TableSolution:
    """The best policy of a finite Markov decision process, with its value from the start and from every state.

    Without `rewards`, it has the least `expected_time` until the run ends. With `rewards`, it has the greatest `rate`,
    the reward per unit of time in the long run. With `rewards` and `discount`, it has the greatest `expected_reward`.
    pandas objects are matched by their labels.

    transitions: the probability of each next state, dense, sparse or as a DataFrame. Give an array shaped (actions,
        states, states), a list or dict of one matrix for each action, or one matrix with a row for each action of each
        state. What a row lacks of 1 is the chance that the run ends; for a rate, it then starts again.
    state: with one matrix, the state of each row. By default that is the row's label, or its number if the matrix is
        square. A state with no action is a dead end, which the policy avoids.
    time: each action's duration or cost, 0 or more. It is one number, or one for each row or each transition; with a
        matrix for each action, it may be shaped (states,) or (states, actions). inf removes an action.
    rewards: what each action earns, shaped like `time`. -inf removes an action.
    start: the state in which a run begins, or a probability for each state. By default it is state 0.
    goal: the states that end a run when it enters them: one, a list, or True or False for each state.
    discount: a factor from 0 to 1 on all that follows each step; with `rewards`, each unit of `time`. With 1,
        `expected_reward` is the plain total until the run ends.
    quantities: by name, what each action uses, shaped like `time`.
    budgets: by the name of a quantity, the most of it that a run may use on average; for a rate, in a unit of time.
    form: "value" or "occupancy". By default the value form, unless there are budgets.
    method: "full" gives HiGHS every action, and "generate" only those that matter. "auto" takes the quicker.
    effort: its `time_limit` and `progress` apply.

    A machine is working or broken. It can be run, which earns 1 if it works, or be repaired at a cost of 2:

    >>> run, repair = [[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]
    >>> best = solve_table(transitions=[run, repair], rewards=[[1, -2], [0, -2]], discount=0.9)
    >>> best.values.round(3).tolist(), best.policy.argmax(axis=1).tolist()
    ([7.523, 4.771], [0, 1])
    """
    effort = _checked_effort(effort)
    if method not in METHODS:
        raise BadInput(f"`method` is {method!r}; choose from {', '.join(METHODS)}.")
    process = process_from(
        state=state,
        transitions=transitions,
        time=time,
        rewards=rewards,
        start=start,
        goal=goal,
        discount=discount,
        quantities=quantities,
        budgets=budgets,
    )
    chosen = chosen_form(form, budgets=bool(process.budgets))

    def solver(listed: TabularProcess) -> Optimum:
        # Pricing a negative amount could make a loop pay, and only the whole model can weigh that.
        signed = any((listed.table.quantities[budget.quantity] < 0).any() for budget in listed.budgets)
        return optimum_by(listed, chosen, "full" if signed else method, None, effort)

    try:
        with watched(effort.time_limit, effort.progress), one_blas_thread():
            solved = solve_every_state(process.table, process.criterion, process.budgets, solver)
    except NeverDelivers:
        raise NeverDelivers(_why_no_policy(process)) from None
    except Unbounded:
        raise BadInput(_why_unbounded(process)) from None
    except BeyondPrecision:
        raise BeyondPrecision(
            f"A run changes state over {MOST_JUMPS:.0e} times on average, too often to compute in double precision. "
            "Check for rows of `transitions` that were meant to sum to 1, or give a `discount` further below 1."
        ) from None
    return table_solution_of(process, solved)


def _checked_effort(effort: Effort | None) -> Effort:
    if effort is None:
        return Effort()
    if not isinstance(effort, Effort):
        raise BadInput(f"`effort` is {effort!r}; give one such as Effort(time_limit=60).")
    for name in ("work_limit", "max_memory", "max_actions", "rel_gap", "bins"):
        if getattr(effort, name) != getattr(Effort(), name):
            warnings.warn(f"{named(name)} has no effect on solve_table, which solves the arrays exactly.", stacklevel=3)
    return effort


def _why_no_policy(process: UserProcess) -> str:
    table, states = process.table, process.layout.states
    added = table.states - states.size
    dead_ends = np.setdiff1d(np.arange(table.states), table.owner) - added
    dead_end = f" The state {states.label(dead_ends[0])!r} has no action" if len(dead_ends) else ""
    if process.criterion.long_run:
        remedy = (
            f"{dead_end}; give it one, or put it in `goal`." if dead_end else " Give some actions a `time` above 0."
        )
        return f"No policy is certain to let time pass for ever from the start, so there is no rate.{remedy}"
    absorbing = np.setdiff1d(table.owner, table.owner[table.leave > 0]) - added
    if dead_end:
        remedy = f"{dead_end}; if a run should end there, put it in `goal`."
    elif len(absorbing):
        remedy = (
            f" The state {states.label(absorbing[0])!r} is never left; if a run should end there, put it in `goal`."
        )
    elif not table.deliver.any():
        remedy = (
            " Every row of `transitions` sums to 1, at the precision that it was given in. Name the states that end "
            "a run in `goal`, or give a `discount` below 1."
        )
    else:
        remedy = " Give every state that a run may enter a way to the end, or give a `discount` below 1."
    return f"No policy is certain to end the run from the start.{remedy}"


def _why_unbounded(process: UserProcess) -> str:
    if process.maximises:
        return (
            "Some actions can be repeated for ever and earn more each time, so the total reward has no limit. Give "
            "them a `time` above 0 and a `discount` below 1, or leave out `discount` to find the best rate."
        )
    return (
        "Some actions can be repeated for ever and use a negative amount of a quantity each time, so its total has no "
        "limit. Change `quantities` so that no loop gains, or give a `discount` below 1."
    )

"""Reads a policy from a solved LP, and checks it independently before any result reaches the user."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, sum_by
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.process import Budget, MdpPolicy, Process
from mdp_lp.core.table import DELIVERED, Prices, Table
from mdp_lp.errors import CheckFailed
from mdp_lp.lp.constraint_check import ConstraintCheck
from mdp_lp.lp.form import NO_FLOW, LpSolution

_SLACK = 10
"""The allowed difference between the LP and the linear solve, in multiples of the latter's tolerance."""
_FLOW_SLACK = 100
"""The further factor allowed for single flows, which are less accurate than their total."""


class FlowMismatch(CheckFailed):
    """The error raised when the LP's flow is not the flow of the policy read from it."""


@dataclass(frozen=True)
class Optimum:
    """The checked optimum of one process."""

    policy: MdpPolicy
    occupancy: Floats
    """The LP's occupancy measure, for each row of the policy."""
    values: Floats
    """The value of every state. Under budgets it includes the budgets' prices."""
    residual: float
    multipliers: Mapping[str, float]
    """For each budget, the price of its quantity."""
    form: str
    method: str
    lp_actions: int
    """How many actions HiGHS saw."""
    own_goal: bool = True
    """Whether the objective is the process's own, and not one that a user put in its place."""
    constraint_check: ConstraintCheck | None = field(default=None, repr=False)
    """The user's own constraints, if there are any, in a form that can be checked."""
    complete: bool = True
    """Whether the process has every action that those constraints could make worth taking."""

    @property
    def process(self) -> Process:
        """The decision process that was solved."""
        return self.policy.process

    def total(self, quantity: str) -> float:
        """The expected total of a named quantity over a run, or over a unit of time, from the LP's occupancy."""
        return float(self.occupancy @ self.policy.markov_chain.table.quantities[quantity])

    @property
    def figure(self) -> float:
        """The expected time, or the long-run rate."""
        criterion = self.process.criterion
        return criterion.sign * float(self.occupancy @ self.policy.markov_chain.table.cost(criterion.goal))

    @property
    def time(self) -> float:
        """The expected time to delivery, or the time that a unit of reward takes. Less is better under either."""
        if not self.process.criterion.long_run:
            return self.figure
        return 1 / self.figure if self.figure > 0 else np.inf

    @property
    def used(self) -> dict[str, float]:
        """How much of each budget, and of each of a user's rows, the policy uses by a linear solve."""
        chain = self.policy.markov_chain
        own = {budget.name: budget.converted(chain.per_delivery(budget.quantity)) for budget in self.process.budgets}
        return own | dict(self.constraint_check.used if self.constraint_check else {})

    @property
    def shadow_prices(self) -> dict[str, float]:
        """The change in `figure` per unit rise of each bound."""
        if self.constraint_check and self.constraint_check.shadow_prices is None:
            return {}
        criterion, budgets = self.process.criterion, self.process.budgets
        scale = -criterion.sign * self.policy.markov_chain.total(DELIVERED) if criterion.long_run else -1
        own = {budget.name: scale * budget.slope * self.multipliers[budget.name] + 0.0 for budget in budgets}
        return own | dict((self.constraint_check.shadow_prices or {}) if self.constraint_check else {})


def lagrangian(
    goal: Prices, budgets: tuple[Budget, ...], multipliers: Mapping[str, float], long_run: bool
) -> tuple[Prices, float]:
    """The Lagrangian: the goal with each budget's quantity priced, and the cost of the full budgets at those prices.

    In the long run a budget is for each delivery, so that cost is refunded on delivery instead.
    """
    prices = dict(goal)
    for budget in budgets:
        prices[budget.quantity] = prices.get(budget.quantity, 0.0) + multipliers[budget.name]
    budget_cost = sum(multipliers[budget.name] * budget.ceiling for budget in budgets)
    if long_run and budgets:
        return prices | {DELIVERED: prices.get(DELIVERED, 0.0) - budget_cost}, 0.0
    return prices, budget_cost


def read_policy_from_flow(
    actions: Any, table: Table, flow: LpSolution, fallback: PolicyIteration
) -> tuple[MdpPolicy, Floats]:
    """Read the policy pi(a|s) = x(s,a) / sum_a x(s,a) from a flow, and return it with x for its rows.

    A state that has no flow takes the action of `fallback`.
    """
    carries = flow.carries
    visits = sum_by(table.owner[carries], flow.occupancy[carries], table.states)
    idle = visits == 0
    fallback.head_for(~idle)
    joined = actions[carries].then(fallback.actions[idle])
    occupancy = np.append(flow.occupancy[carries], np.zeros(np.count_nonzero(idle)))
    probability = np.divide(occupancy, visits[joined.state], out=np.ones(len(joined)), where=~idle[joined.state])
    policy = MdpPolicy.of(fallback.process, joined, probability, Table.join([table[carries], fallback.table[idle]]))
    return policy, occupancy[np.argsort(joined.state, kind="stable")]


def slack_of(policy: MdpPolicy) -> float:
    """The relative difference that checks allow."""
    return max(_SLACK * policy.markov_chain.tolerance, policy.process.precision)


def check(optimum: Optimum, cost: float) -> Optimum:
    """Evaluate the policy by a linear solve, and check the LP's flow, its cost and every limit against the result."""
    chain, criterion = optimum.policy.markov_chain, optimum.process.criterion
    if criterion.long_run and not chain.leave.all():
        raise FlowMismatch("The policy read from the LP has a state that it never leaves; no result is shown.")
    if (not criterion.long_run and chain.deadlock() is not None) or not chain.computable:
        raise FlowMismatch("The policy read from the LP does not deliver; no result is shown.")
    slack, costs = slack_of(optimum.policy), chain.table.cost(criterion.goal)
    achieved, size = float(chain.occupancy @ costs), float(chain.occupancy @ np.abs(costs))
    apart = np.abs(chain.occupancy - optimum.occupancy) @ chain.table.leave / chain.arrivals.sum()
    claims = [criterion.sign * optimum.figure] + ([cost] if optimum.own_goal else [])
    noise = NO_FLOW * (chain.arrivals.sum() if criterion.long_run else 1.0)
    allowed = slack * size + (0.0 if criterion.long_run and size else noise)  # a tiny rate is no rounding error
    if apart > _FLOW_SLACK * slack or any(abs(claim - achieved) > allowed for claim in claims):
        classes = " Its flow may be shared among separate recurrent classes, as no one run can be."
        raise FlowMismatch(
            f"The LP gives {abs(claims[-1]):.10g}, but its policy gives {abs(achieved):.10g} by a linear solve; no "
            f"result is shown.{classes if criterion.long_run else ''}"
        )
    # A long run that delivers nothing breaks no limit that is for each delivery. Its rate of 0 speaks for itself.
    for budget in optimum.process.budgets if chain.total(DELIVERED) or not criterion.long_run else ():
        used = chain.per_delivery(budget.quantity)
        gross = float(chain.occupancy @ np.abs(chain.table.quantities[budget.quantity])) / (chain.total(DELIVERED) or 1)
        if used - budget.ceiling > slack * max(abs(budget.bound), gross) + noise:
            raise CheckFailed(
                f"The LP's policy uses {budget.converted(used):.10g} of {budget.name} = {budget.bound:.10g}; no result "
                "is shown."
            )
    if optimum.constraint_check and (fault := optimum.constraint_check.fault(chain)):
        raise CheckFailed(fault)
    if not optimum.residual <= slack:
        raise CheckFailed(f"The LP's answer has a Bellman residual of {optimum.residual:.1e}; no result is shown.")
    return optimum

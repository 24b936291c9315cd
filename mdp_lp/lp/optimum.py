"""From a solved LP to a policy, with the checks that stand between the solver and the user."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mdp_lp.api.policy import Policy
from mdp_lp.arrays import Floats, sum_by
from mdp_lp.core.improvement import Improver
from mdp_lp.core.table import Table
from mdp_lp.errors import CheckFailed
from mdp_lp.link.actions import Actions
from mdp_lp.link.model import Mdp
from mdp_lp.lp.limits import SPENT, as_ceiling
from mdp_lp.lp.program import Flow

NO_FLOW = 1e-12
"""An action taken less often than this in a run is within the solver's noise."""


class Unrealised(CheckFailed):
    """The LP's flow is not the flow of the policy read from it."""


@dataclass(frozen=True)
class Optimum:
    """The checked optimum of one MDP."""

    mdp: Mdp
    policy: Policy
    occupancy: Floats
    """From the LP, for each row of the policy."""
    values: Floats
    """For every state; under budgets they include the budgets' prices."""
    residual: float
    shadow_prices: Mapping[str, float]
    used: Mapping[str, float]
    form: str
    method: str
    lp_actions: int
    """How many actions HiGHS saw."""
    least_time: bool = True
    """False if a user replaced the objective."""

    def total(self, quantity: str) -> float:
        """The expected total of a named quantity over a run, from the LP's occupancy."""
        return float(self.occupancy @ self.policy._chain.table.quantities[quantity])

    @property
    def time(self) -> float:
        """The expected time on the problem's clock."""
        return self.total("time")


def read_policy(actions: Actions, table: Table, flow: Flow, fallback: Improver) -> tuple[Policy, Floats]:
    """pi(a|s) = x(s,a) / sum_a x(s,a), with the fallback's action wherever there is no flow; and x for its rows."""
    carries = flow.occupancy * table.leave > NO_FLOW
    visits = sum_by(table.owner[carries], flow.occupancy[carries], table.states)
    idle = visits == 0
    joined = Actions.join([actions[carries], fallback.actions[idle]])
    order = np.argsort(joined.state, kind="stable")
    occupancy = np.append(flow.occupancy[carries], np.zeros(np.count_nonzero(idle)))[order]
    state = joined.state[order]
    probability = np.divide(occupancy, visits[state], out=np.ones(len(state)), where=~idle[state])
    rows = Table.join([table[carries], fallback.table[idle]])[order]
    return Policy(fallback.mdp, joined[order], probability, rows), occupancy


def budget_use(policy: Policy) -> dict[str, float]:
    """How much of each of its problem's budgets a policy uses, by a linear solve."""
    return {name: as_ceiling(name, policy._chain.total(SPENT[name])) for name in policy.problem.budgets}


def check(optimum: Optimum, objective: float) -> Optimum:
    """Evaluate the policy by a linear solve, and hold the LP's flow, its objective and the budgets against that."""
    chain = optimum.policy._chain
    if chain.deadlock() is not None or not chain.computable:
        raise Unrealised("The policy read from the LP does not deliver; no result is shown.")
    # HiGHS drops coefficients under 1e-12. Following decay at small p makes many, but that model is an estimate anyway.
    slack, time = max(10 * chain.tolerance, 1e-4 * (optimum.mdp.levels.rounding == "split")), chain.total("time")
    apart = np.abs(chain.occupancy - optimum.occupancy) @ chain.table.leave / chain.arrivals.sum()
    claims = [optimum.time] + ([objective] if optimum.least_time else [])
    if apart > 100 * slack or any(abs(claim - time) > slack * time + 1e-12 for claim in claims):
        raise Unrealised(
            f"The LP gives {claims[-1]:.10g}, but its policy takes {time:.10g} by a linear solve; no result is shown."
        )
    for name, amount in budget_use(optimum.policy).items():
        bound = optimum.mdp.problem.budgets[name]
        if as_ceiling(name, amount) - as_ceiling(name, bound) > slack * max(bound, 1):
            raise CheckFailed(f"The LP's policy uses {amount:.10g} of {name} = {bound:.10g}; no result is shown.")
    if not optimum.residual <= slack:
        raise CheckFailed(f"The LP's answer has a Bellman residual of {optimum.residual:.1e}; no result is shown.")
    return optimum

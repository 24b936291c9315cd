"""The audit of a search: every finding says what it rests on and which method gave it, and none may contradict another.

The loop audits after each piece of work, and before it lets a verdict of "no solution" stand.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

from mdp_lp.errors import BudgetImpossible, CheckFailed, NoSolution, NotSureToDeliver
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.sampling import Simulation, relative_error, time_and_error

_ROUNDING = 2e-5
"""Two proven figures may cross by this share. The checks of each one's LP allow it up to half of that."""
_ERRORS = 6.0
"""A simulation may pass a bound by so many standard errors, and by as many runs' worth, for an outcome never seen."""


class Finding(NamedTuple):
    """A time that no policy beats, or that some policy takes: to a delivery, or for one pair or secret bit."""

    time: float
    method: str
    basis: Literal["proven", "simulated"] = "proven"
    doubt: float = _ROUNDING
    """The share by which the true time may be longer."""

    @classmethod
    def of(cls, run: Simulation, method: str) -> Finding:
        """What a simulation shows of its policy."""
        return cls(time_and_error(run)[0], method, "simulated", _ERRORS * (relative_error(run) + 1 / run.runs))


def audit_bound(problem: Problem, bound: Finding, policies: Iterable[Finding]) -> None:
    """Raise `CheckFailed` if some policy does better than a bound allows."""
    figure = objective_for(problem).figure
    for policy in policies:
        if policy.time < bound.time * (1 - policy.doubt):
            raise _contradiction(f"by {bound.method}, no policy passes {figure(bound.time):.10g}", problem, policy)


def audit_verdict(problem: Problem, verdict: NoSolution, policies: Iterable[Finding]) -> None:
    """Raise `CheckFailed` if some policy does what a verdict says that none can.

    A simulation cannot show that a policy is sure to deliver, or that it keeps a budget to the last digit.
    """
    for policy in policies:
        if policy.basis == "proven" or not isinstance(verdict, NotSureToDeliver | BudgetImpossible):
            raise _contradiction(f"by {verdict.method}, there is no solution", problem, policy) from verdict


def _contradiction(claim: str, problem: Problem, policy: Finding) -> CheckFailed:
    figure = objective_for(problem).figure(policy.time)
    return CheckFailed(
        f"Two results contradict each other: {claim}; but the policy from {policy.method} gives {figure:.10g} "
        f"({policy.basis}). No result is shown. Please report this case."
    )

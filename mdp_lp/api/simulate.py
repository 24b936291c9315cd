"""Simulation of the optimum, a baseline, a rule or a saved policy."""

from __future__ import annotations

from collections.abc import Sequence

from mdp_lp.api.evaluate import AnyPolicy, controller_for, of_policy, without_simulating
from mdp_lp.api.policy import Policy
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.link.controllers import Controller
from mdp_lp.link.sampling import Simulation, check_runs, sample
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import watched


def simulate(
    problem: Problem,
    policy: AnyPolicy = "optimal",
    *,
    runs: int | None = None,
    seed: int = 0,
    bands: Sequence[float] | None = None,
    cutoff: float | None = None,
    transfer: bool = False,
    effort: Effort | None = None,
) -> Simulation:
    """Run a policy on labelled memories with true fidelities.

    runs: by default 100,000, or fewer if they are long.
    transfer: run a `Policy` that was made for other hardware, with the same m, f0 and target.
    """
    effort = effort or Effort()
    check_runs(runs, seed)
    with watched(effort.time_limit, effort.progress):
        return sample(problem, runnable(problem, policy, bands, cutoff, transfer, effort), runs, seed, cutoff)


def runnable(
    problem: Problem,
    policy: AnyPolicy,
    bands: Sequence[float] | None,
    cutoff: float | None,
    transfer: bool,
    effort: Effort,
) -> Controller:
    """The policy as the simulator takes it. Raises `NoSolution` if its graph shows that it may never deliver."""
    if policy == "optimal":
        controller_for(problem, "greedy", bands, cutoff)  # refuse bad options before the solve
        with leaving_time(effort):
            policy = solve(problem, effort=effort).policy
    elif effort.bins is not None:
        raise BadInput("`bins` sets the levels of the optimal policy, and this one has none to set; leave it out.")
    controller = controller_for(problem, policy, bands, cutoff, transfer=transfer)
    verdict = of_policy(policy, problem) if isinstance(policy, Policy) else without_simulating(problem, controller)
    if verdict is not None and verdict.status in ("deadlock", "never"):
        lead = "deadlocks: it " if verdict.status == "deadlock" else ""
        raise NoSolution(f"The policy {lead}{verdict.note}. Choose another policy, or raise `m`.")
    return controller

"""Simulation of the optimum, a baseline, a rule or a saved policy, by our own simulator or by SeQUeNCe."""

from __future__ import annotations

from collections.abc import Sequence

from mdp_lp.api.evaluate import without_simulating
from mdp_lp.api.named import AnyPolicy, check_options, network_policy_for
from mdp_lp.api.policy import network_policy_of
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.policy.base import NetworkPolicy, finite_cutoff
from mdp_lp.policy.catalogue import SELECTION_NAMES
from mdp_lp.problem.effort import Effort, leaving_time, limited_work
from mdp_lp.problem.problem import Problem
from mdp_lp.sequence.bridge import require_runnable, sample_in_sequence
from mdp_lp.simulator.sampling import Simulation, check_runs, sample
from mdp_lp.watch import metered, watched

ENGINES = ("own", "sequence")
_LOOK_WORK = 6.0
"""The most work for searching a rule's graph for a deadlock. The simulator finds any that is likely by itself."""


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
    engine: str = "own",
) -> Simulation:
    """Run a policy many times with random outcomes, and return the statistics of the runs as a `Simulation`.

    The simulator follows each memory and each pair's true fidelity, so it checks the model independently.

    problem: the link or chain, with its target and limits.
    policy: "optimal", or any policy that `evaluate` takes.
    runs: how many. By default 100,000, or fewer if they are long; in SeQUeNCe, 1,000.
    seed: the seed of the random numbers.
    bands: the fidelities at the edges between the bands of the banded baseline.
    cutoff: with decay, drop any pair that has been stored this long, in l/c.
    transfer: run a `Policy` that was made for other hardware, with the same m, f0 and target.
    effort: limits on the computation, as an `Effort`.
    engine: "own", or "sequence" for the SeQUeNCe simulator, which runs a chain only under `signalling`.

    The mean agrees with the exact 9.1167, within its error:

    >>> from mdp_lp import Problem, simulate
    >>> result = simulate(Problem(m=3, p=0.5, f0=0.8, ft=0.85), runs=2000, seed=1)
    >>> abs(result.mean - 9.1167) < 4 * result.std_error
    True
    """
    effort, cutoff = effort or Effort(), finite_cutoff(cutoff)
    check_runs(runs, seed)
    check_engine(engine, problem, cutoff)
    with watched(effort.time_limit, effort.progress):
        chosen = runnable(problem, policy, bands, cutoff, transfer, effort)
        with limited_work(effort):
            return run_on(engine, problem, chosen, cutoff, runs, seed)


def check_engine(engine: str, problem: Problem, cutoff: float | None) -> None:
    """Refuse, before any solve, what an engine cannot run."""
    if engine not in ENGINES:
        raise BadInput(f"`engine` is {engine!r}; choose from {', '.join(ENGINES)}.")
    if engine == "sequence":
        require_runnable(problem, cutoff)


def run_on(
    engine: str, problem: Problem, network_policy: NetworkPolicy, cutoff: float | None, runs: int | None, seed: int
) -> Simulation:
    """Simulate the runs of a policy on the chosen engine."""
    if engine == "sequence":
        return sample_in_sequence(problem, network_policy, runs, seed, cutoff)
    return sample(network_policy.simulator(problem, cutoff), runs, seed)


def runnable(
    problem: Problem,
    policy: AnyPolicy,
    bands: Sequence[float] | None,
    cutoff: float | None,
    transfer: bool,
    effort: Effort,
) -> NetworkPolicy:
    """Prepare a policy for a simulator. Raises `NoSolution` if its graph shows that it may never deliver."""
    if policy == "optimal":
        check_options(problem, policy, bands, cutoff)
        with leaving_time(effort):
            return network_policy_of(solve(problem, effort=effort).policy)
    if effort.bins is not None:
        raise BadInput("`bins` sets the levels of the optimal policy, and this one has none to set; leave it out.")
    network_policy = network_policy_for(problem, policy, bands, cutoff, effort, transfer=transfer)
    with metered(_LOOK_WORK):
        verdict = (
            without_simulating(network_policy.problem, network_policy)
            if network_policy.mdp_policy or network_policy.problem == problem
            else None
        )
    if verdict and verdict.status in ("deadlock", "never"):
        lead = "deadlocks: it " if verdict.status == "deadlock" else ""
        remedy = "lower `ft`" if policy in SELECTION_NAMES else "raise `m`"  # their rounds are the same for any m
        raise NoSolution(f"The policy {lead}{verdict.note}. Choose another policy, or {remedy}.")
    return network_policy

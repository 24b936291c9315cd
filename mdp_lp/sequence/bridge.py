"""Runs a problem and a policy of this package in SeQUeNCe, and gathers the statistics."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.errors import BadInput, OutOfTime, named
from mdp_lp.physics import bell
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.problem.problem import Problem, decays, lifetimes, listed_fields
from mdp_lp.sequence.driver import require_installed, runs
from mdp_lp.sequence.settings import SequenceLink, require_expressible
from mdp_lp.simulator.sampling import Simulation, summary
from mdp_lp.step.action import Action, attempts_of, renumbered
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.watch import checkpoint

_RUNS = 1000
"""The default number of runs. An attempt takes SeQUeNCe a third of a millisecond, so at large p these take seconds."""
_DIGITS = 12
"""SeQUeNCe's arithmetic differs from ours past so many decimals, and a rule looks for equal fidelities."""


def _link(problem: Problem) -> SequenceLink:
    """The problem's settings in the form that SeQUeNCe is given."""
    identity, z, x, y = bell.raw(problem).tolist()
    hardware = (problem.gate_fidelity, problem.readout_fidelity, *lifetimes(problem), problem.t_gen, problem.t_distill)
    return SequenceLink(problem.m, problem.p, problem.ft, (identity, z, x, y), problem.protocol == "bbpssw", *hardware)


def require_runnable(problem: Problem, cutoff: float | None) -> None:
    """Raise `BadInput` naming any option that is not run in SeQUeNCe, or if SeQUeNCe is not installed."""
    for name in ("nodes", "max_age", "swaps_only", "objective", "dephasing_attempts"):
        if getattr(problem, name) != getattr(Problem, name):
            raise BadInput(f"SeQUeNCe is run on one link, up to its first pair; leave out {named(name)}, or `engine`.")
    for name in listed_fields(problem) + ["repeat_attempts"] * problem.repeat_attempts:
        raise BadInput(
            f"SeQUeNCe is run on two equal nodes that try once in a step; change {named(name)}, or leave out `engine`."
        )
    if problem.protocol == "clifford":
        raise BadInput("SeQUeNCe has no choice of rotations; give `protocol` dejmps or bbpssw, or leave out `engine`.")
    if cutoff is not None:
        raise BadInput(
            "SeQUeNCe is run with its own cut-offs off, so it takes no `cutoff`; leave that out, or `engine`."
        )
    require_expressible(_link(problem))
    require_installed()


def sample_in_sequence(problem: Problem, policy: NetworkPolicy, count: int | None, seed: int) -> Simulation:
    """Simulate `count` runs of a policy in SeQUeNCe. At the time limit, the runs that were finished are the result."""
    raw, levels, rng = bell.raw(problem), policy.levels, np.random.default_rng([seed, 1])
    if levels is None and decays(problem):
        raise BadInput(
            "With decay a rule decides on the fidelities that pairs would have without it, which SeQUeNCe does not "
            "keep. Give a table as the `policy`, or leave out `engine`."
        )
    waiting, steps_left, held = Action(), 0, 0

    def decide(weights: Floats) -> Action:
        """The policy's action for stored pairs with these Bell weights."""
        nonlocal waiting, steps_left, held
        steps_left -= 1
        if steps_left > 0 and len(weights) == held:  # a block goes on until a pair arrives
            return waiting
        fidelities = np.where(abs(weights[:, 0] - raw[0]) < 10.0**-_DIGITS, raw[0], weights[:, 0].round(_DIGITS))
        read: Ints = np.zeros(len(weights), dtype=np.int64)
        order = fidelities
        if levels is not None and len(weights):
            nudged = weights + np.array([1e-13, 0, 0, 0])  # lest it round down a level
            read = levels.read(nudged[:, : levels.pairs.shape[1]], np.ones_like(read))
            order = levels.rank[read]
        at = np.argsort(-order, kind="stable").tolist()
        choices = policy.decide(
            Observation(problem, tuple(Pair(0, 1, float(fidelities[k]), 0, int(read[k])) for k in at))
        )
        choice = choices[rng.choice(len(choices), p=[each.probability for each in choices])]
        attempts = sum(attempts_of(choice.action))
        waiting, steps_left, held = Action(generate=attempts), choice.hold, len(weights)
        return replace(renumbered(choice.action, at), generate=attempts)

    finished: list[tuple[float, ...]] = []
    try:
        for run in itertools.islice(runs(_link(problem), decide, seed), count or _RUNS):
            finished.append((*run, 0.0, 1.0, 1.0))
            checkpoint(f"SeQUeNCe: {len(finished):,} of {count or _RUNS:,} runs")
    except OutOfTime:
        if len(finished) < 2:
            raise
    return summary(problem, np.array(finished), seed)

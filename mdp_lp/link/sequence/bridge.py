"""Runs a problem and a policy of this package in SeQUeNCe, and gathers the statistics."""

from __future__ import annotations

import itertools

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput, OutOfTime, named
from mdp_lp.link.decision import Action
from mdp_lp.link.policies import LinkRulePolicy, LinkTablePolicy
from mdp_lp.link.policy_lookup import PolicyLookup, RuleLookup
from mdp_lp.link.sequence.driver import require_installed, runs
from mdp_lp.link.sequence.settings import SequenceLink, require_expressible
from mdp_lp.link.table_lookup import TableLookup
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.network.sampling import Simulation, summary
from mdp_lp.physics import bell
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import Problem, decays, lifetimes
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
    for name in ("nodes", "max_age", "swaps_only", "objective"):
        if getattr(problem, name) != getattr(Problem, name):
            raise BadInput(f"SeQUeNCe is run on one link, up to its first pair; leave out {named(name)}, or `engine`.")
    if cutoff is not None:
        raise BadInput(
            "SeQUeNCe is run with its own cut-offs off, so it takes no `cutoff`; leave that out, or `engine`."
        )
    require_expressible(_link(problem))
    require_installed()


def sample_in_sequence(problem: Problem, policy: NetworkPolicy, count: int | None, seed: int) -> Simulation:
    """Simulate `count` runs of a policy in SeQUeNCe. At the time limit, the runs that were finished are the result."""
    lookup, pairs_model, rng = _lookup(problem, policy), pair_model(problem), np.random.default_rng([seed, 1])

    def decide(weights: Floats) -> Action:
        """The policy's action for stored pairs with these Bell weights."""
        pairs = pairs_model.from_weights(weights if isinstance(policy, LinkTablePolicy) else np.round(weights, _DIGITS))
        pairs = pairs + 1e-13 * (np.arange(pairs.shape[1]) == 0) * isinstance(
            policy, LinkTablePolicy
        )  # lest it round down a level
        readings = lookup.read(
            pairs, np.where(np.abs(pairs - pairs_model.raw) < 10.0**-_DIGITS, pairs_model.raw, pairs)
        )
        at = np.argsort(-readings, kind="stable").tolist()
        choices = lookup.choices(tuple(readings[at].tolist()))
        action = choices[rng.choice(len(choices), p=[chance for chance, _ in choices])][1]
        return Action([(at[a], at[b]) for a, b in action.distil], action.generate, [at[each] for each in action.drop])

    finished: list[tuple[float, ...]] = []
    try:
        for run in itertools.islice(runs(_link(problem), decide, seed), count or _RUNS):
            finished.append((*run, 0.0, 1.0, 1.0))
            checkpoint(f"SeQUeNCe: {len(finished):,} of {count or _RUNS:,} runs")
    except OutOfTime:
        if len(finished) < 2:
            raise
    return summary(problem, np.array(finished), seed)


def _lookup(problem: Problem, policy: NetworkPolicy) -> PolicyLookup:
    """The look-up for a table or a rule. A rule is refused if memories decay."""
    if isinstance(policy, LinkTablePolicy):
        return TableLookup(problem, policy.mdp, policy.mdp_policy)
    assert isinstance(policy, LinkRulePolicy)
    if decays(problem):
        raise BadInput(
            "With decay a rule decides on the fidelities that pairs would have without it, which SeQUeNCe does not "
            "keep. Give a table as the `policy`, or leave out `engine`."
        )
    return RuleLookup(problem, policy.rule)

"""Runs a problem and a policy of this package in SeQUeNCe, and gathers the statistics."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.errors import BadInput, OutOfTime, named
from mdp_lp.physics import bell
from mdp_lp.physics.key import secret_fraction
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.problem.lists import OneOrEach
from mdp_lp.problem.problem import Problem, decays, lifetimes, listed_fields, node_lifetimes, target
from mdp_lp.sequence.chain_driver import LocalProtocol, batches, first_pairs
from mdp_lp.sequence.driver import Decide, require_installed, runs
from mdp_lp.sequence.settings import SequenceChain, SequenceLink, SequenceNode, SequenceSegment, require_expressible
from mdp_lp.simulator.local_tables import LocalRules
from mdp_lp.simulator.sampling import Simulation, summary
from mdp_lp.step.action import Action, attempts_of, renumbered
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.watch import checkpoint

_RUNS = 1000
"""The default number of runs. An attempt takes SeQUeNCe a third of a millisecond, so at large p these take seconds."""
_DIGITS = 12
"""SeQUeNCe's arithmetic differs from ours past so many decimals, and a rule looks for equal fidelities."""
_LONG_RUNS, _PILOT_RUNS, _WAITS_IN_A_BATCH = 4, 10, 2
"""The number of long runs; the runs that estimate the wait for a first pair; and a batch's length in such waits."""
_WARM_UP, _LEAST_WARM_UP = 0.1, 3
"""A long run starts from empty memories. So it begins with this share of its batches, or so many, uncounted."""


def _link(problem: Problem) -> SequenceLink:
    """The problem's settings in the form that SeQUeNCe is given."""
    identity, z, x, y = bell.raw(problem).tolist()
    hardware = (problem.gate_fidelity, problem.readout_fidelity, *lifetimes(problem), problem.t_gen, problem.t_distill)
    return SequenceLink(problem.m, problem.p, problem.ft, (identity, z, x, y), problem.protocol == "bbpssw", *hardware)


def _chain(problem: Problem) -> SequenceChain:
    """The same for a problem under `signalling`."""

    def each(value: OneOrEach, count: int) -> tuple[Any, ...]:
        return value if isinstance(value, tuple) else (value,) * count

    count, segments = problem.nodes, []
    lengths = each(problem.distance_km or 1.0, count - 1)
    for at, (m, p) in enumerate(zip(each(problem.m, count - 1), each(problem.p, count - 1), strict=True)):
        identity, z, x, y = bell.raw(problem, at).tolist()
        segments.append(SequenceSegment(m, p, (identity, z, x, y), lengths[at] / max(lengths)))
    gates, readouts = each(problem.gate_fidelity, count), each(problem.readout_fidelity, count)
    swaps, decay = (1.0, *each(problem.p_swap, count - 2), 1.0), node_lifetimes(problem)
    nodes = [SequenceNode(gates[at], readouts[at], swaps[at], *decay[at % len(decay)]) for at in range(count)]
    return SequenceChain(tuple(segments), tuple(nodes), problem.protocol == "bbpssw", problem.t_gen)


def require_runnable(problem: Problem, cutoff: float | None) -> None:
    """Raise `BadInput` naming any option that is not run in SeQUeNCe, or if SeQUeNCe is not installed."""
    if problem.dephasing_attempts is not None:
        raise BadInput("SeQUeNCe's memories decay only with time; leave out `dephasing_attempts`, or `engine`.")
    if problem.repeat_attempts:
        raise BadInput("SeQUeNCe is run with one attempt in a step; leave out `repeat_attempts`, or `engine`.")
    for name in ("circuit_pairs", "circuit", "t_gate"):
        if getattr(problem, name) != getattr(Problem, name):
            raise BadInput(f"SeQUeNCe distils only two pairs, by one CNOT; leave out `{name}`, or `engine`.")
    if problem.protocol == "clifford":
        raise BadInput("SeQUeNCe has no choice of rotations; give `protocol` dejmps or bbpssw, or leave out `engine`.")
    if not problem.signalling:
        _require_plain_link(problem, cutoff)
    require_expressible(_chain(problem) if problem.signalling else _link(problem))
    require_installed()


def _require_plain_link(problem: Problem, cutoff: float | None) -> None:
    """Refuse what SeQUeNCe runs only as a local protocol."""
    names = "nodes", "max_age", "swaps_only", "objective"
    unusual = [name for name in names if getattr(problem, name) != getattr(Problem, name)]
    if "nodes" in unusual:
        raise BadInput(
            "SeQUeNCe has no controller that sees all the `nodes` of a chain at once; add `signalling`, so that each "
            "node acts alone, or leave out `engine`."
        )
    for name in unusual + ["cutoff"] * (cutoff is not None):
        raise BadInput(
            f"SeQUeNCe takes {named(name)} only for a local protocol; add `signalling`, or leave out {named(name)} or "
            "`engine`."
        )
    for name in listed_fields(problem):
        raise BadInput(
            f"SeQUeNCe runs unequal nodes only for a local protocol; add `signalling`, give one value of "
            f"{named(name)}, or leave out `engine`."
        )


def sample_in_sequence(
    problem: Problem, policy: NetworkPolicy, count: int | None, seed: int, cutoff: float | None = None
) -> Simulation:
    """Simulate `count` runs of a policy in SeQUeNCe, or in the long run so many batches.

    At the time limit, those that were finished are the result.
    """
    count = count or _RUNS
    if not problem.signalling:
        rows = ((*run, 0.0, 1.0, 1.0) for run in runs(_link(problem), _decider(problem, policy, seed), seed))
        return summary(problem, _gathered(rows, count, "runs"), seed)
    protocol = LocalProtocol(_chain(problem), _local_rules(problem, policy, cutoff), functools.partial(_worth, problem))
    seeds = np.random.SeedSequence(seed)
    if not objective_for(problem).long_run:
        return summary(problem, _gathered(first_pairs(protocol, seeds), count, "runs"), seed)
    return _long_runs(problem, protocol, count, seed)


def _gathered(rows: Iterator[Any], count: int, name: str, fewest: int = 2) -> Floats:
    """So many rows; or at the time limit, those so far, if there are the `fewest` that make a result."""
    finished = []
    try:
        for row in itertools.islice(rows, count):
            finished.append(row)
            checkpoint(f"SeQUeNCe: {len(finished):,} of {count:,} {name}")
    except OutOfTime:
        if len(finished) < fewest:
            raise
    return np.array(finished)


def _local_rules(problem: Problem, policy: NetworkPolicy, cutoff: float | None) -> LocalRules:
    """The numbers that each node runs on. A policy that was made for other hardware may not suit SeQUeNCe."""
    rules = policy.simulator(problem, cutoff).local
    if rules is None:
        raise BadInput("This policy needs a controller, and SeQUeNCe has none; give a `policy` made with `signalling`.")
    if problem.protocol != "bbpssw" and rules.rounds[:, :2].any():
        raise BadInput(
            "This policy chooses its rotations, and SeQUeNCe has only those of DEJMPS; give a `policy` made with "
            "`protocol` dejmps or bbpssw, or leave out `engine`."
        )
    return rules


def _worth(problem: Problem, weights: Floats) -> float:
    """What a pair with SeQUeNCe's weights counts for: its secret bits, or 1 if it meets the target."""
    if target(problem) == math.inf:
        return float(secret_fraction(problem.objective, weights))
    return float(weights[0] >= problem.ft - 10.0**-_DIGITS)


def _long_runs(problem: Problem, protocol: LocalProtocol, count: int, seed: int) -> Simulation:
    """Simulate a few long runs side by side, for `count` batches in all after their warm-up."""
    pilot_seeds, *seeds = np.random.SeedSequence(seed).spawn(1 + min(_LONG_RUNS, count))
    wait = np.mean([run.elapsed for run in itertools.islice(first_pairs(protocol, pilot_seeds), _PILOT_RUNS)])
    steps, each = math.ceil(_WAITS_IN_A_BATCH * wait / problem.t_gen), math.ceil(count / len(seeds))
    warm_up = max(math.ceil(_WARM_UP * each), _LEAST_WARM_UP)
    side_by_side = zip(*(batches(protocol, own, steps) for own in seeds), strict=True)
    rows = _gathered(side_by_side, warm_up + each, "batches of each long run", warm_up + 1)
    found = summary(problem, rows[warm_up:].swapaxes(0, 1), seed)
    return replace(found, runs=min(found.runs, count))


def _decider(problem: Problem, policy: NetworkPolicy, seed: int) -> Decide:
    """A controller's policy for a link, as a function of the weights of SeQUeNCe's pairs."""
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

    return decide

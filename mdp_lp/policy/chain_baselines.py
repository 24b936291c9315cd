"""The baseline policies for a chain, as protocols.

swap_asap:         swap at every node that can; never distil.
nested_doubling:   join the halves of the chain, and of each half; then distil between the ends as often as needed.
distil_then_swap:  distil on each segment as often as needed; then swap as soon as possible.

Each tries every memory that it may. Where a node has too few emitters, the slowest segments get them first.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.route import route_of
from mdp_lp.policy.local_policy import protocol_policy
from mdp_lp.policy.protocol import (
    AppliedProtocol,
    ChainProtocol,
    Cutoffs,
    Stage,
    first_protocol,
    is_multiplexed,
    may_jam,
)
from mdp_lp.policy.protocol_plans import plans
from mdp_lp.policy.protocol_policy import ProtocolPolicy
from mdp_lp.problem.problem import Problem, decays, may_drop_for_age, most_memories

NAMES = ("swap_asap", "nested_doubling", "distil_then_swap")
_MOST_ROUNDS = 16


def baseline(problem: Problem, name: str) -> ProtocolPolicy:
    """The baseline with as few rounds as meet the target; for key, with as many as give the most for each raw pair."""
    rounds = range(1 if name == "swap_asap" else min(most_memories(problem), _MOST_ROUNDS))
    protocols = dict.fromkeys(ChainProtocol(_stages(name, problem, each), baseline=name) for each in rounds)
    return protocol_policy(problem, max(protocols, key=lambda protocol: _yield(AppliedProtocol(problem, protocol))))


def plain_protocols(problem: Problem) -> list[ProtocolPolicy]:
    """The baselines' orders of operations that meet the goal, as protocols that cannot deadlock."""
    cannot_unjam = problem.swaps_only or (problem.signalling and not decays(problem))
    names = ("nested_doubling",) if cannot_unjam and may_jam(problem) else NAMES
    orders = [baseline(problem, name).protocol.stages for name in names]
    orders = [stages for stages in orders if AppliedProtocol(problem, ChainProtocol(stages)).meets_goal]
    if is_multiplexed(problem) or (problem.signalling and len(names) == 1):
        orders = [*plans(problem, 2), *orders]
    elif not orders or (decays(problem) and all(any(stage.rounds for stage in each) for each in orders)):
        orders += plans(problem, 2)  # the fewest rounds may leave nothing to spare for decay
    cutoffs = Cutoffs() if may_drop_for_age(problem) else None
    orders = [tuple(stage for stage in each if stage.rounds or stage.right - stage.left > 1) for each in orders]
    protocols = [first_protocol(problem, stages, cutoffs) for stages in orders]
    protocols += [replace(protocol, batching=0.0) for protocol in protocols]
    rules = [protocol_policy(problem, protocol) for protocol in dict.fromkeys(protocols)]
    if problem.signalling:  # what nodes reckon and agree on has a cost, so the bare baselines may do better
        bare = (protocol_policy(problem, ChainProtocol(stages)) for stages in orders)
        rules += [rule for rule in dict.fromkeys(bare) if rule not in rules and not rule.may_deadlock()]
    return rules


def _stages(name: str, problem: Problem, rounds: int) -> tuple[Stage, ...]:
    route = route_of(problem)

    def distilling(left: int, right: int) -> Stage:
        section = route.section(left, right)
        return Stage(left, right, int(min(rounds, min(route.memories(section)) - 1) * route.may_distil(section)))

    if name == "nested_doubling":
        return distilling(0, route.whole), *_halves(0, route.whole)
    return tuple(distilling(left, left + 1) for left in range(route.segments)) if rounds else ()


def _halves(left: int, right: int) -> list[Stage]:
    """The stages of two or more segments that halving a section again and again gives."""
    middle = (left + right) // 2
    halves = [(left, middle), (middle, right)] if right - left > 1 else []
    return [stage for half in halves if half[1] - half[0] > 1 for stage in (Stage(*half), *_halves(*half))]


def _yield(applied: AppliedProtocol) -> float:
    """The reward for each raw pair, up to a factor that is the same for any number of rounds."""
    problem, costs = applied.problem, list[float]()
    for stage in applied.protocol.stages[: 1 if applied.protocol.baseline == "nested_doubling" else None]:
        section, pairs = route_of(problem).section(stage.left, stage.right), applied.ladder(stage.left, stage.right)
        chances = [float(BellDiagonal(problem).distil(pair, pair, section)[0]) for pair in pairs[:-1]]
        costs.append(math.prod(2 / max(chance, 1e-9) for chance in chances))
    last = applied.ladder(0, problem.nodes - 1)[-1]
    return float(objective_for(problem).value_of(np.array(margin(problem, last))) / np.mean(costs or [1.0]))

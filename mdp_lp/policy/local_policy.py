"""A chain's protocol as its nodes run it under `signalling`, each from what it alone knows."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

from mdp_lp.errors import BadInput
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import FollowedPolicy, RuleCutoff
from mdp_lp.policy.distillations import PolicyDistillations
from mdp_lp.policy.local_rules import local_rules
from mdp_lp.policy.protocol import ChainProtocol, is_multiplexed, may_jam
from mdp_lp.policy.protocol_policy import ProtocolPolicy, distilling_words, require_runnable
from mdp_lp.policy.waiting import aged
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.local.layout import NEVER
from mdp_lp.simulator.local_tables import LocalRules
from mdp_lp.simulator.policy import Simulator
from mdp_lp.step.action import Action
from mdp_lp.step.observation import Observation
from mdp_lp.step.words import duration_words, sections_words


def protocol_policy(problem: Problem, protocol: ChainProtocol) -> ProtocolPolicy:
    """A protocol as the policy of this problem: one controller's, or under `signalling` that of each node."""
    return (LocalPolicy if problem.signalling else ProtocolPolicy)(problem, protocol)


@dataclass(frozen=True)
class LocalPolicy(ProtocolPolicy):
    """A protocol that needs no controller."""

    @functools.cached_property
    def rules(self) -> LocalRules:
        """The numbers that its nodes run on."""
        return local_rules(self.applied, self.problem)

    def followed(self) -> FollowedPolicy | None:
        return None

    def may_deadlock(self) -> bool:
        applied, expires = (
            self.applied,
            self.protocol.longest_storage or (self.protocol.cutoffs and decays(self.problem)),
        )
        is_nested = all(len(applied.parts(*section)) <= 2 for section in applied.stages)
        return may_jam(self.problem) and not (is_nested or expires)

    def action(self, seen: Observation) -> Action:
        raise BadInput(
            "Under `signalling` no one sees all the pairs, so the policy has no choice to give for them. Export each "
            "node's rules to a .md file, or save the policy as .json."
        )

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        if problem.max_distill != self.problem.max_distill:
            require_runnable(problem, self.protocol)
        rules = self.rules if problem == self.problem and cutoff is None else local_rules(self.applied, problem, cutoff)
        return Simulator(problem, self, local=rules, is_multiplexed=is_multiplexed(problem))

    def distillations(self) -> PolicyDistillations:
        return replace(super().distillations(), keeps_better=False)

    def cutoffs(self) -> list[RuleCutoff]:
        """Each is the time for a pair that is new when its section is completed, and whose parts did not wait."""
        problem, rules, found = self.problem, self.rules, []
        for left, right in self.sections_made():
            ladder, wear = self.applied.ladder(left, right), rules.nodes.wear[[left, right]].sum()
            rates = memory_of(problem).usual_rates(route_of(problem).section(left, right))
            for finished in [False] * (len(ladder) > 1) + [True] * (right - left < problem.nodes - 1):
                cutoff = rules.sections[left, right].cutoff[int(finished)]
                steps = min(cutoff // wear if cutoff < NEVER else NEVER, rules.age_limit)
                if cutoff < NEVER or (self.protocol.longest_storage and right - left == 1):
                    plain = "raw" if right - left == 1 else "swapped"
                    kind = plain if len(ladder) == 1 else "distilled" if finished else "unfinished"
                    time = float(steps * problem.t_gen)
                    found.append(RuleCutoff(left, right, time, float(aged(ladder[-finished], rates, time)[0]), kind))
        return found

    def in_words(self) -> str:
        problem, protocol, rules = self.problem, self.protocol, self.rules
        if protocol.baseline:
            return f"{super().in_words()}, run by each node alone"
        parts = [*self._attempt_words(), *distilling_words(self.applied), *self._swap_words()]
        if rules.stock:
            kept = "freshest finished pair" if rules.stock == 1 else f"{rules.stock} freshest finished pairs"
            parts.append(f"keep only the {kept} to any one node")
        if protocol.longest_storage:
            time = duration_words(problem, protocol.longest_storage)
            parts.append(f"drop any pair whose oldest part has been stored for {time}")
        return "a local protocol, in which each node is to " + "; ".join(parts)

    def _attempt_words(self) -> list[str]:
        rules = self.rules
        if not rules.announces:
            return ["try every empty memory"]
        parts = ["try the memories that it knows to be empty at both ends"]
        if route_of(self.problem).shares_emitters and rules.finishes_first:
            parts.append(
                "give its emitters first to the side that a finished pair, its own or a neighbour's, waits for"
            )
        if rules.holds_back:
            parts.append("make no attempt on a side where it holds a finished pair")
        if (rules.nodes.emitters_beside_pair < rules.nodes.emitters).any():
            parts.append(
                f"limit its attempts in a step to {rules.nodes.emitters_beside_pair.max()} beside a stored pair"
            )
        return parts

    def _swap_words(self) -> list[str]:
        rules, last = self.rules, self.problem.nodes - 1
        inner = sorted(each[:2] for each in self.protocol.stages if 1 < each.right - each.left < last)
        order = f", but at an end of {sections_words(inner)} only once it has heard that that section is complete"
        parts = [f"swap as soon as it holds a pair on each side{order * bool(inner)}"] * (last > 1)
        if rules.one_at_a_time:
            first = "wait for word of what the far node holds, and " * rules.waits_for_word
            parts.append(f"{first}let a far node swap first if it would make the shorter pair")
        if rules.one_at_a_time and rules.short_pair_ratio > self.applied.share.diagonal(1).min():
            parts.append(
                f"let a pair wait to grow at its far end if it is under {rules.short_pair_ratio:.2g} times as long as "
                "the one that it meets"
            )
        return parts

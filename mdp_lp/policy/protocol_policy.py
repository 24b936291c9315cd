"""A chain's protocol as a policy: its choices, its Markov chain, its simulator and its words."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import chooses_circuits, circuit_of, couple_words
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import at_nodes, route_of
from mdp_lp.policy.base import FollowedPolicy, RuleCutoff
from mdp_lp.policy.distillations import Distillation, PolicyDistillations, default_circuit
from mdp_lp.policy.following import follow
from mdp_lp.policy.protocol import (
    AppliedProtocol,
    Attempts,
    ChainProtocol,
    Cutoffs,
    Stage,
    is_multiplexed,
    may_cross,
    may_hold_back,
    may_jam,
)
from mdp_lp.policy.rule import Rule
from mdp_lp.policy.waiting import aged
from mdp_lp.problem.problem import FEW_AGES, Problem, decays
from mdp_lp.simulator.layout import Hardware, ProtocolTables, hardware_of
from mdp_lp.simulator.policy import Simulator
from mdp_lp.step.action import Action, action_from
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.step.words import duration_words, sections_words

_FOLLOWED_AGE = 1000
"""A protocol is asked about each state in Python, which for so many ages takes some seconds."""
_MOST_LISTED = 3


@dataclass(frozen=True)
class ProtocolPolicy(Rule):
    """A chain's policy that is given by a protocol."""

    protocol: ChainProtocol

    @functools.cached_property
    def applied(self) -> AppliedProtocol:
        """The protocol on the problem's route."""
        return AppliedProtocol(self.problem, self.protocol)

    @functools.cached_property
    def _numbers(self) -> tuple[Hardware, ProtocolTables, dict[tuple[int, int, float], tuple[int, float]]]:
        return hardware_of(self.problem, None), self.applied.tables(self.problem), {}

    def followed(self) -> FollowedPolicy | None:
        oldest = FEW_AGES if self.protocol.value else _FOLLOWED_AGE
        return follow(self, has_few_pairs=True) if (self.problem.max_age or 0) <= oldest else None

    def why_it_never_delivers(self) -> str | None:
        return None if self.applied.meets_goal else "its pairs fall short"

    def may_deadlock(self) -> bool:
        return may_jam(self.problem) and not (self.protocol.baseline == "nested_doubling" or self.cutoffs())

    def transferred(self, problem: Problem) -> ProtocolPolicy | None:
        is_alike = (problem.nodes, problem.signalling) == (self.problem.nodes, self.problem.signalling)
        if not is_alike or _stage_ruled_out(problem, self.protocol):
            return None
        return type(self)(problem, self.protocol)

    def with_cutoff(self, cutoff: float) -> ProtocolPolicy:
        return type(self)(self.problem, replace(self.protocol, cutoffs=None, longest_storage=cutoff))

    def with_cutoffs(self) -> list[Rule]:
        """Cut-offs by exposure, at a few powers of a pair's span; and fixed ones, in equal ratios."""
        problem, plain = self.problem, replace(self.protocol, cutoffs=None)
        raw_shares, powers = (0.8, 0.5, 0.3, 0.18, 0.1, 0.04), (0.4, 0.8, 1.2)[: 1 if problem.nodes < 4 else 3]
        by_exposure = (Cutoffs(share * (problem.nodes - 1) ** power, power) for power in powers for share in raw_shares)
        fixed = [self.with_cutoff(time) for time in AppliedProtocol(problem, plain).storage_times()]
        return [*(type(self)(problem, replace(plain, cutoffs=each)) for each in by_exposure), *fixed]

    def action(self, seen: Observation) -> Action:
        """What it does with these pairs. Each one's rounds and exposure are inferred from its fidelity."""
        from mdp_lp.simulator.pair_maps import exposure_of
        from mdp_lp.simulator.protocol import decide

        (hardware, tables, read), records, swapping = self._numbers, [], seen.swapping
        for left, right, fidelity, age, _ in seen.pairs:
            if (left, right, fidelity) not in read:
                ladder = [float(pair[0]) for pair in self.applied.ladder(left, right)]
                rounds = min(range(len(ladder)), key=lambda k: (ladder[k] < fidelity - 1e-9, abs(ladder[k] - fidelity)))
                read[left, right, fidelity] = rounds, ladder[rounds]
            rounds, nominal = read[left, right, fidelity]
            exposure = exposure_of(fidelity, nominal) if decays(self.problem) else 0.0
            place = {"left": left, "right": right, "stamp": 0.0, "born_step": (not swapping) - age}
            records.append(SimpleNamespace(**place, rounds=rounds, exposure=exposure, nominal=[nominal]))
        attempts, run = np.zeros(self.problem.nodes - 1, dtype=np.int64), SimpleNamespace(clock=0.0, step=0.0, work=0)
        run.held = len(records)
        decide(hardware, tables, run, records, swapping, attempts)
        return action_from([int(record.fate) for record in records], attempts.tolist(), swapping)

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        if problem.max_distill != self.problem.max_distill:
            require_runnable(problem, self.protocol)
        cutoff = min(filter(None, (cutoff, self.protocol.longest_storage)), default=None)
        return Simulator(problem, self, cutoff, self.applied.tables(problem), is_multiplexed=is_multiplexed(problem))

    def sections_made(self) -> list[tuple[int, int]]:
        """The sections over which its order of swaps can make a pair."""
        stages, reach, found = self.applied.stages, self.applied.reach(), []
        for left, right in itertools.combinations(range(self.problem.nodes), 2):
            is_made = (left, right) in stages or any(
                reach[0, node] <= left <= reach[1, node] and reach[2, node] <= right <= reach[3, node]
                for node in range(left + 1, right)
            )
            if is_made and not any(a < left < b < right or left < a < right < b for a, b in stages):
                found.append((left, right))
        return found

    def cutoffs(self) -> list[RuleCutoff]:
        applied, route, found = self.applied, route_of(self.problem), []
        if time := self.protocol.longest_storage:
            for left in range(route.segments):
                raw = bell.raw(self.problem, left)
                worn = aged(raw, self._rates_alone(left, left + 1, raw), time)
                found.append(RuleCutoff(left, left + 1, time, float(worn[0]), "raw"))
        for left, right in self.sections_made():
            if not np.isfinite(applied.cutoffs[1, left, right]):
                continue
            ladder = applied.ladder(left, right)
            for finished in [False] * (len(ladder) > 1) + [True] * (right - left < route.whole):
                rates = self._rates_alone(left, right, ladder[-finished])
                if not (rate := (2 * rates[0] + rates[1]) / 3):
                    continue
                in_a_step = memory_of(self.problem).exposure_rate(route.section(left, right)) * self.problem.t_gen
                exposure = min(applied.cutoffs[int(finished), left, right], applied.ceiling - in_a_step)
                time = max(float(exposure) / rate, 0.0)
                worn = aged(ladder[-finished], rates, time)
                plain = "raw" if right - left == 1 else "swapped"
                kind = plain if len(ladder) == 1 else "distilled" if finished else "unfinished"
                found.append(RuleCutoff(left, right, time, float(worn[0]), kind))
        return found

    def _attempts_alone(self, left: int, right: int, weights: Floats) -> Floats:
        """The attempts in a step at each node, while just this pair is stored."""
        route, seen = route_of(self.problem), Observation(self.problem, (Pair(left, right, float(weights[0])),))
        return at_nodes(np.array(self.action(seen).generate) * route.step_chance / route.p)

    def _rates_alone(self, left: int, right: int, weights: Floats) -> tuple[float, float]:
        """The rates at which this pair loses <XX> and <YY>, and <ZZ>, while no other is stored."""
        memory = memory_of(self.problem)
        rates = np.array(memory.rates(route_of(self.problem).section(left, right)))
        if memory.feels_attempts:
            harm = np.array(memory.at_nodes[2:]) * self._attempts_alone(left, right, weights)
            rates += (harm[:, left] + harm[:, right]) / self.problem.t_gen
        return float(rates[0]), float(rates[1])

    def _risk_words(self) -> list[str]:
        """The cut-offs of raw pairs as counts of attempts, if those harm them."""
        if not memory_of(self.problem).feels_attempts:
            return []
        risked: dict[tuple[int, int], int] = {}
        for left, right, time, _, kind in self.cutoffs():
            if right - left == 1 and kind != "distilled":
                each_step = self._attempts_alone(left, right, bell.raw(self.problem, left))[[left, right]].max()
                count = round(each_step * math.ceil(time / self.problem.t_gen * (1 - 1e-9)))
                risked[left, right] = min(count, risked.get((left, right), count))
        places: dict[int, list[tuple[int, int]]] = {}
        for section, count in risked.items():
            places.setdefault(count, []).append(section)
        places.pop(0, None)
        counts = [f"{count:,} on {sections_words(sections)}" for count, sections in places.items()]
        if len(counts) > _MOST_LISTED:
            counts = [f"between {min(places):,} and {max(places):,}, by its segment"]
        words = "limit the attempts that a node risks beside a lone raw pair to " + " and ".join(counts)
        return [words] if counts else []

    def distillations(self) -> PolicyDistillations:
        couples = []
        for stage in sorted(self.protocol.stages):
            place = f"{stage.left}-{stage.right}"
            couples += [
                Distillation(f"{place} {kept}", f"{place} {measured}", rotations)
                for kept, measured, rotations in _rounds(self.applied, stage)
            ]
        return PolicyDistillations(couples)

    def in_words(self) -> str:
        protocol = self.protocol
        if protocol.baseline:
            tuned = bool(protocol.cutoffs or protocol.longest_storage)
            name = f"the baseline {protocol.baseline}" + ", with tuned cut-offs" * tuned
            return "; ".join([name, *(distilling_words(self.applied) if chooses_circuits(self.problem) else ())])
        parts = [*_attempt_words(self.problem, protocol), *self._risk_words(), *distilling_words(self.applied)]
        parts += _batch_words(self.applied)
        inner = sorted(each[:2] for each in protocol.stages if 1 < each.right - each.left < self.problem.nodes - 1)
        order = f", but complete each of {sections_words(inner)} before any swap at its ends" if inner else ""
        parts.append(f"swap as soon as two pairs meet{order}")
        if protocol.one_at_a_time and protocol.value:
            hurry = ", unless a step's delay would cost too much" * (decays(self.problem) or bool(self.problem.max_age))
            parts.append(f"swap the shortest pairs first, and see the outcome before swapping those again{hurry}")
        if (
            protocol.value
            and protocol.value.short_pair_ratio > self.applied.share[np.triu_indices(self.problem.nodes, 1)].min()
        ):
            parts.append(
                f"let a pair wait to grow on its other side if it is under {protocol.value.short_pair_ratio:.2g} "
                "times as long as the one that it meets"
            )
        if protocol.value and decays(self.problem) and not self.problem.swaps_only:
            parts.append("drop a stale pair rather than swap it with a fresh one that is worth more than the result")
        if protocol.value and protocol.cutoffs and self.problem.nodes > 3:
            parts.append(
                f"keep two pairs that lack only the segment between them {protocol.value.cutoff_extension:.2g} "
                "times as long, unless together they are too stale"
            )
        if protocol.stock:
            kept = "freshest finished pair" if protocol.stock == 1 else f"{protocol.stock} freshest finished pairs"
            parts.append(f"keep only the {kept} between any two nodes")
        if protocol.longest_storage:
            time = duration_words(self.problem, protocol.longest_storage)
            parts.append(f"drop any pair whose oldest part has been stored for {time}")
        if may_cross(self.problem) and not self.problem.swaps_only:
            parts.append("if pairs that cross leave no way between the ends, drop the shortest that bars it")
        return "a protocol: " + "; ".join(parts)


def _attempt_words(problem: Problem, protocol: ChainProtocol) -> list[str]:
    """Phrases that say where a protocol tries generation."""
    attempts, route = protocol.attempts or Attempts(finishes_first=False), route_of(problem)
    beside = []
    if attempts.holds_back and may_hold_back(problem):
        beside.append("only the segments that the fewest finished pairs cross")
    if limit := attempts.most_beside if may_hold_back(problem) else None:
        beside.append(f"at most {limit} {'memory' if limit == 1 else 'memories'} in a step")
    parts = ["generate wherever a memory is free"]
    if beside:
        parts[0] += ", but at a node that stores a pair try " + ", and ".join(beside)
    if route.shares_emitters or (limit and len(route.sections) > 1):
        side = "slower" if attempts.slowest_first else "faster"
        side = side if np.ptp(route.step_chance) else "left" if attempts.slowest_first else "right"
        waited_for = "the side that a finished pair is waiting for, and otherwise " * attempts.finishes_first
        parts.append(f"where a node must choose, try first {waited_for}its {side} side")
    return parts


def _batch_words(applied: AppliedProtocol) -> list[str]:
    """A phrase for the distillations that wait for a batch, if any do."""
    places: dict[int, list[tuple[int, int]]] = {}
    for left, right in np.argwhere(applied.batches > 1).tolist():
        places.setdefault(int(applied.batches[left, right]), []).append((left, right))
    sizes = " or ".join(f"{size} on {sections_words(sections)}" for size, sections in sorted(places.items()))
    unless = "unless the memories are full or the step is as long anyway"
    return [f"save couples up until a section has its batch ({sizes}), {unless}"] if places else []


def _stage_ruled_out(problem: Problem, protocol: ChainProtocol) -> Stage | None:
    """The first stage that distils where this hardware cannot."""
    route = route_of(problem)
    distilling = (stage for stage in protocol.stages if stage.rounds)
    return next((each for each in distilling if not route.may_distil(route.section(each.left, each.right))), None)


def require_runnable(problem: Problem, protocol: ChainProtocol) -> None:
    """Raise `BadInput` if a protocol distils where this hardware cannot."""
    if stage := _stage_ruled_out(problem, protocol):
        raise BadInput(
            f"This hardware cannot run the policy: it distils on {stage.left}-{stage.right}. Solve the problem "
            "with these options."
        )


def _rounds(applied: AppliedProtocol, stage: Stage) -> list[Distillation]:
    """The distillation of each of a stage's rounds, if nothing decays. A pair is named by the round that made it."""
    problem, ladder, found = applied.problem, applied.ladder(stage.left, stage.right), []
    section = route_of(problem).section(stage.left, stage.right)
    for done in range(stage.rounds):
        inputs = done, 0 if stage.pumps else done
        names = [f"round {rounds}" if rounds else "undistilled" for rounds in inputs]
        first, second = (ladder[rounds] for rounds in inputs)
        found.append(Distillation.of(names, (first[0], second[0]), default_circuit(problem, first, second, section)))
    return found


def _rotation_words(applied: AppliedProtocol, stage: Stage) -> str:
    """The rotations of each of a stage's rounds, in brackets; nothing unless circuits are chosen."""
    if not chooses_circuits(applied.problem):
        return ""
    rounds = (couple_words(kept, measured, circuit_of(gates)) for kept, measured, gates in _rounds(applied, stage))
    return f" ({', then '.join(rounds)})"


def distilling_words(applied: AppliedProtocol) -> list[str]:
    """A phrase for each way of distilling, with the sections where it is used, the shortest first."""
    stages, segments = applied.protocol.stages, applied.problem.nodes - 1
    groups: dict[tuple[int, int, bool, str], list[tuple[int, int]]] = {}
    for stage in sorted(stage for stage in stages if stage.rounds):
        way = stage.right - stage.left, stage.rounds, stage.pumps, _rotation_words(applied, stage)
        groups.setdefault(way, []).append((stage.left, stage.right))
    phrases = []
    for (span, rounds, pumps, rotations), sections in sorted(groups.items()):
        where = "every segment" if span == 1 and 1 < len(sections) == segments else sections_words(sections)
        how = "once" if rounds == 1 else f"{rounds} times, each with {'an undistilled pair' if pumps else 'an equal'}"
        phrases.append(f"on {where} distil {how}{rotations}")
    return phrases

"""A chain's protocol as a policy: its choices, its Markov chain, its simulator and its words."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from mdp_lp.chain.following import follow
from mdp_lp.chain.move import ChainAction, Choices, Pair
from mdp_lp.chain.policies import checked_choices, for_simulator, given_pairs
from mdp_lp.chain.protocol import AppliedProtocol, ChainProtocol, Stage, may_cross
from mdp_lp.errors import BadInput, ModelTooLarge
from mdp_lp.network.distillations import Distillation, PolicyDistillations, default_circuit
from mdp_lp.network.policy import FollowedPolicy, RuleCutoff
from mdp_lp.network.wording import duration_words, sections_words
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import chooses_circuits, circuit_of, couple_words
from mdp_lp.physics.discovered_levels import DiscoveredLevels
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import FEW_AGES, Problem, decays
from mdp_lp.simulator.layout import DROP, USE, Hardware, ProtocolTables, hardware_of
from mdp_lp.simulator.policy import PolicyChoice, Reader, SeenPair, Simulator, nominal_reader

_FOLLOWED_STATES, _FOLLOWED_AGE = 60_000, 1000
"""A protocol is asked about each state in Python, which for so many, or for so many ages, takes some seconds."""
_FOLLOWED_OUTCOMES = 1e5
"""The most outcomes of one step's generation for which the states are listed at all."""


@dataclass(frozen=True)
class ProtocolPolicy:
    """A chain's policy that is given by a protocol."""

    problem: Problem
    protocol: ChainProtocol
    mdp_policy = None
    levels = None

    @functools.cached_property
    def applied(self) -> AppliedProtocol:
        """The protocol on the problem's route."""
        return AppliedProtocol(self.problem, self.protocol)

    @functools.cached_property
    def _numbers(self) -> tuple[Hardware, ProtocolTables, dict[tuple[int, int, float], tuple[int, float]]]:
        return hardware_of(self.problem, None), self.applied.tables(self.problem), {}

    def followed(self) -> FollowedPolicy | None:
        problem, oldest = self.problem, FEW_AGES if self.protocol.value else _FOLLOWED_AGE
        outcomes = np.prod(route_of(problem).most_attempts + 1.0)
        if decays(problem) or (problem.max_age or 0) > oldest or outcomes > _FOLLOWED_OUTCOMES:
            return None

        def choose(pairs: Sequence[Pair], levels: Sequence[int], swapping: bool) -> Choices:
            return [(1.0, self.action(pairs, swapping))]

        try:
            levels = DiscoveredLevels(problem)
            return FollowedPolicy.of(follow(problem, levels, choose, mirror=False, most_states=_FOLLOWED_STATES))
        except ModelTooLarge:
            return None

    def why_it_never_delivers(self) -> str | None:
        return None if self.applied.meets_goal else "its pairs fall short"

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> Choices:
        given = given_pairs(self.problem, pairs)
        return checked_choices(self.problem, given, swapping, [(1.0, self.action(given, swapping))])

    def action(self, pairs: Sequence[Pair], swapping: bool) -> ChainAction:
        """What it does with these pairs. Each one's rounds and exposure are inferred from its fidelity."""
        from mdp_lp.simulator.pair_maps import exposure_of
        from mdp_lp.simulator.protocol import decide

        (hardware, tables, read), records = self._numbers, []
        for left, right, fidelity, age in pairs:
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
        couples = tuple((at, int(record.fate)) for at, record in enumerate(records) if record.fate >= 0)
        drop, use = (tuple(at for at, record in enumerate(records) if record.fate == fate) for fate in (DROP, USE))
        return ChainAction(swap=couples) if swapping else ChainAction(couples, tuple(attempts.tolist()), drop, use)

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        if problem.max_distill != self.problem.max_distill:
            require_runnable(problem, self.protocol)
        cutoff = min(filter(None, (cutoff, self.protocol.longest_storage)), default=None)
        return Simulator(problem, _ProtocolLookup(self), cutoff, self.applied.tables(problem))

    def cutoffs(self) -> list[RuleCutoff]:
        applied, route, found = self.applied, route_of(self.problem), []
        reach = applied.tables(self.problem).reach
        if time := self.protocol.longest_storage:
            for left in range(route.segments):
                aged = bell.age(self.problem, bell.raw(self.problem, left), time, route.section(left, left + 1))
                found.append(RuleCutoff(left, left + 1, time, float(aged[0]), "raw"))
        for left, right in itertools.combinations(range(self.problem.nodes), 2):
            rate = float(np.dot(route.decay_rates(route.section(left, right)), [2 / 3, 1 / 3]))
            is_made = (left, right) in applied.stages or any(
                reach[0, node] <= left <= reach[1, node] and reach[2, node] <= right <= reach[3, node]
                for node in range(left + 1, right)
            )
            is_made &= not any(a < left < b < right or left < a < right < b for a, b in applied.stages)
            if not (is_made and rate and np.isfinite(applied.cutoffs[1, left, right])):
                continue
            ladder = applied.ladder(left, right)
            for finished in [False] * (len(ladder) > 1) + [True] * (right - left < route.whole):
                time = float(applied.cutoffs[int(finished), left, right]) / rate
                time = max(min(time, applied.ceiling / rate - self.problem.t_gen), 0.0)
                aged = bell.age(self.problem, ladder[-finished], time, route.section(left, right))
                plain = "raw" if right - left == 1 else "swapped"
                kind = plain if len(ladder) == 1 else "distilled" if finished else "unfinished"
                found.append(RuleCutoff(left, right, time, float(aged[0]), kind))
        return found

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
            return "; ".join([name, *(_distilling_words(self.applied) if chooses_circuits(self.problem) else ())])
        parts = ["generate wherever a memory is free", *_distilling_words(self.applied)]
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


def require_runnable(problem: Problem, protocol: ChainProtocol) -> None:
    """Raise `BadInput` if a protocol distils where this hardware cannot."""
    route = route_of(problem)
    for stage in protocol.stages:
        if stage.rounds and not route.may_distil(route.section(stage.left, stage.right)):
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


def _distilling_words(applied: AppliedProtocol) -> list[str]:
    """A phrase for each way of distilling, with the sections where it is used, the shortest first."""
    stages, segments = applied.protocol.stages, applied.problem.nodes - 1
    groups: dict[tuple[int, int, bool, str], list[tuple[int, int]]] = {}
    for stage in sorted(stage for stage in stages if stage.rounds):
        way = stage.right - stage.left, stage.rounds, stage.pumps, _rotation_words(applied, stage)
        groups.setdefault(way, []).append((stage.left, stage.right))
    phrases = []
    for (span, rounds, pumps, rotations), sections in sorted(groups.items()):
        where = "every segment" if span == 1 and len(sections) == segments > 1 else sections_words(sections)
        how = "once" if rounds == 1 else f"{rounds} times, each with {'an undistilled pair' if pumps else 'an equal'}"
        phrases.append(f"on {where} distil {how}{rotations}")
    return phrases


@dataclass(frozen=True)
class _ProtocolLookup:
    """A protocol's choices for pairs as they would be without decay. The simulator itself runs its tables."""

    policy: ProtocolPolicy

    @property
    def reader(self) -> Reader:
        return nominal_reader()

    def choices(self, pairs: Sequence[SeenPair], swapping: bool) -> list[PolicyChoice]:
        given = [Pair(pair.left, pair.right, pair.fidelity, pair.age) for pair in pairs]
        return for_simulator(self.policy.problem, given, swapping, [(1.0, self.policy.action(given, swapping))])

"""Turns a protocol's settings into the whole numbers that each node runs on under `signalling`."""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import ROTATIONS, circuit_of
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.physics.signalling import delays, distil_steps, whole_steps
from mdp_lp.policy.distillations import Distillation, default_circuit
from mdp_lp.policy.protocol import AppliedProtocol, Attempts, Signals, Stage, may_hold_back
from mdp_lp.policy.waiting import usual_mix
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.layout import Record, records
from mdp_lp.simulator.local.layout import LEFT, NEVER, RIGHT
from mdp_lp.simulator.local_tables import NODE_RULE, SECTION_RULE, LocalRules

_FULL_WEAR = 1000
"""The units of exposure that a qubit gains in a step at the node where it decays fastest."""
_SLIGHT_EXPOSURE = 1e-3
_MOST_CARRIED = 400


def must_announce(problem: Problem) -> bool:
    """Whether some node cannot try all its memories at once, so that neighbours must agree on which to try."""
    route = route_of(problem)
    return bool(route.shares_emitters or (route.most_attempts < route.m).any())


def local_rules(applied: AppliedProtocol, hardware: Problem, cutoff: float | None = None) -> LocalRules:
    """A protocol as its nodes run it on this hardware. They also drop any pair that has been stored for `cutoff`."""
    protocol, signals = applied.protocol, applied.protocol.signals or Signals()
    attempts = protocol.attempts or Attempts(finishes_first=False)
    holds_back = attempts.holds_back and may_hold_back(hardware)
    rations = holds_back or bool(attempts.most_beside and may_hold_back(hardware))
    stages = sorted(stage for stage in applied.stages.values() if stage.rounds)
    rounds = [row for stage in stages for row in _rounds(applied, stage)]
    limits = [
        whole_steps(hardware, min(time, 1e15 * hardware.t_gen)) for time in (cutoff, protocol.longest_storage) if time
    ]
    return LocalRules(
        _nodes(applied, hardware, stages),
        _sections(applied, hardware, stages),
        np.array(rounds, dtype=np.int64).reshape(-1, 3),
        age_limit=int(min([*limits, NEVER if hardware.max_age is None else min(hardware.max_age, NEVER)])),
        stock=protocol.stock or 0,
        short_pair_ratio=float(signals.short_pair_ratio),
        one_at_a_time=protocol.one_at_a_time,
        waits_for_word=signals.waits_for_word,
        announces=signals.announces or rations or must_announce(hardware),
        finishes_first=attempts.finishes_first,
        holds_back=holds_back,
    )


def wear_rates(applied: AppliedProtocol) -> Floats:
    """The exposure that a stored qubit gains in a step at each node, with the attempts that are usual beside it.

    A node cannot count another's attempts, and both ends of a pair must reckon its exposure alike.
    """
    problem, route, decay = applied.problem, route_of(applied.problem), memory_of(applied.problem).at_nodes
    distils = any(stage.rounds for stage in applied.protocol.stages)  # an unfinished pair holds no attempt back
    holds_back = bool(applied.protocol.attempts and applied.protocol.attempts.holds_back and not distils)
    most, spare = (
        np.pad(route.most_attempts, 1),
        np.pad(np.minimum(route.most_attempts, route.m - 1), 1) * (not holds_back),
    )
    made = np.pad(route.step_chance / route.p, 1)
    tried = np.minimum(np.maximum(most[:-1] + spare[1:], spare[:-1] + most[1:]), applied.trying(problem)[1])
    tried[[0, -1]] = np.minimum(tried[[0, -1]], spare[[1, -2]])
    attempts = (applied.protocol.signals or Signals()).attempt_share * tried * np.maximum(made[:-1], made[1:])
    by_time, by_attempt = ((2 * dephasing + relaxation) / 3 for dephasing, relaxation in (decay[:2], decay[2:]))
    return np.asarray(by_time * problem.t_gen + by_attempt * attempts)


def exposure_unit(applied: AppliedProtocol) -> float:
    """The exposure that the nodes count as 1."""
    by_one_attempt = memory_of(applied.problem).at_nodes.dephasing_by_attempt.max() / _FULL_WEAR
    return float(wear_rates(applied).max() or by_one_attempt or 1.0) / _FULL_WEAR


def _nodes(applied: AppliedProtocol, hardware: Problem, stages: list[Stage]) -> Record:
    route, nodes, last = route_of(hardware), records(NODE_RULE, hardware.nodes), hardware.nodes - 1
    for name, by_segment in (("memories", route.m), ("most_attempts", route.most_attempts)):
        nodes[name][1:, LEFT], nodes[name][:-1, RIGHT] = by_segment, by_segment
    emitters, beside, in_order = applied.trying(hardware)
    nodes.emitters, nodes.emitters_beside_pair = np.minimum([emitters, beside], nodes.most_attempts.sum(axis=1))
    rank = np.pad(np.argsort(in_order[:-1]), 1, constant_values=last)
    nodes.first_side = np.where(rank[:-1] < rank[1:], LEFT, RIGHT)
    nodes.wear = np.maximum(np.round(wear_rates(applied) / exposure_unit(applied)), 1)
    nodes.swap_steps = whole_steps(hardware, route.t_swap)
    for left, right, *_ in (Stage(0, last), *sorted(stages, key=lambda stage: stage.left - stage.right)):
        nodes.word_steps[left + 1 : right] = delays(hardware)[left + 1 : right, [left, right]].max(axis=1)
    return nodes


def _sections(applied: AppliedProtocol, hardware: Problem, stages: list[Stage]) -> Record:
    count = hardware.nodes
    sections, far, reach = records(SECTION_RULE, count * count).reshape(count, count), np.arange(count), applied.reach()
    sections.delay, sections.distil_steps = delays(hardware), distil_steps(hardware)
    sections.share = np.maximum(applied.share, applied.share.T)
    may_swap = [(reach[side, :, None] <= far) & (far <= reach[side + 1, :, None]) for side in (0, 2)]
    sections.may_swap[1:-1] = (may_swap[0] | may_swap[1])[1:-1]
    cutoffs = np.moveaxis(np.triu(applied.cutoffs, 1), 0, -1) / exposure_unit(applied)
    sections.cutoff = np.minimum(cutoffs + cutoffs.swapaxes(0, 1), NEVER)
    first_round, turns = 0, _turns(hardware, stages)
    for stage in stages:
        own = {"rounds": stage.rounds, "pumps": stage.pumps, "first_round": first_round}
        own |= {"most_pumped": _most_pumped(hardware, stages, stage), **turns[stage]}
        for name, value in own.items():
            sections[name][stage.left, stage.right] = sections[name][stage.right, stage.left] = value
        first_round += stage.rounds
    return sections


def _most_pumped(hardware: Problem, stages: list[Stage], stage: Stage) -> int:
    """The pairs that a stage may pump side by side, and leave every other stage at its ends the memories it needs."""
    shares = []
    for end, memories in enumerate(route_of(hardware).memories(route_of(hardware).section(*stage[:2]))):
        sharing = [each for each in stages if each[end] == stage[end]]
        spare = memories - 1 - sum(1 if each.pumps else each.rounds for each in sharing)
        shares.append(1 + max(spare, 0) // max(sum(each.pumps for each in sharing), 1))
    return int(min(shares))


def _turns(hardware: Problem, stages: list[Stage]) -> dict[Stage, dict[str, int]]:
    """How each stage keeps to `max_distill`. Stages that could pass it together at a node take turns by the clock."""
    route, slots = route_of(hardware), dict[Stage, int]()
    most = {stage: int(min(route.memories(route.section(*stage[:2]))) // 2) for stage in stages}
    at_node = [[stage for stage in stages if node in stage[:2]] for node in range(hardware.nodes)]
    crowded = [
        each
        for node, each in enumerate(at_node)
        if len(each) > 1 and sum(map(most.__getitem__, each)) > route.max_distill[node]
    ]
    for stage in stages:
        if rivals := [rival for each in crowded if stage in each for rival in each]:
            slots[stage] = min(set(range(len(stages))) - {slots.get(rival) for rival in rivals})
    length = max((int(distil_steps(hardware)[stage[:2]]) for stage in slots), default=1)
    period = length * (max(slots.values(), default=0) + 1)
    return {
        stage: {
            "at_once": int(min(most[stage], *route.max_distill[list(stage[:2])])),
            "period": period if stage in slots else 1,
            "offset": length * slots.get(stage, 0),
        }
        for stage in stages
    }


def _rounds(applied: AppliedProtocol, stage: Stage) -> list[tuple[int, int, int]]:
    """For each round, the two rotations, and the percentage of its inputs' exposures that the output has."""
    problem, ladder, found = applied.problem, applied.ladder(stage.left, stage.right), []
    section = route_of(problem).section(stage.left, stage.right)
    for done in range(stage.rounds):
        inputs = ladder[done], ladder[0 if stage.pumps else done]
        circuit = default_circuit(problem, *inputs, section)
        rotations = Distillation.of(("", ""), (1.0, 0.0), circuit).rotations
        carried = _carried(problem, inputs, section, circuit_of(rotations)) if decays(problem) else 0.5
        found.append(
            (ROTATIONS.index(rotations[0]), ROTATIONS.index(rotations[1]), min(round(100 * carried), _MOST_CARRIED))
        )
    return found


def _carried(problem: Problem, inputs: tuple[Floats, Floats], section: int, circuit: int) -> float:
    """The output's exposure over the sum of the inputs', where those are small."""
    rates = usual_mix(problem)
    exponents = _SLIGHT_EXPOSURE * 3 * rates / (2 * rates[0] + rates[1])
    fresh = bell.distil(problem, *inputs, section, circuit)[1]
    worn = bell.distil(
        problem, bell.harmed(inputs[0], *exponents), bell.harmed(inputs[1], *exponents), section, circuit
    )[1]
    lost = math.log(max(4 * fresh[0] - 1, 1e-300) / max(4 * worn[0] - 1, 1e-300))
    return max(lost, 0.0) / (2 * _SLIGHT_EXPOSURE)

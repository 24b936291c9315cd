"""The baselines that check a pair by two others at once: double selection, EXPEDIENT and STRINGENT."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput
from mdp_lp.physics import bell
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuit_names import circuit_words
from mdp_lp.physics.circuits import number_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.recipe_levels import letters
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import FollowedPolicy
from mdp_lp.policy.distillations import CircuitUse, PolicyDistillations
from mdp_lp.policy.following import follow
from mdp_lp.policy.rule import Rule
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, is_wide
from mdp_lp.step.action import Action, Operation, action_of
from mdp_lp.step.observation import Observation

_SELECT = "CNOT 0 1; CNOT 2 1; READ 1; H 2; READ 2"
_CHECKED = "H 1; CNOT 2 1; READ 1; H 2; READ 2"
"""A controlled phase between pairs 2 and 1, and the readout of both in the X basis."""
_BY_PHASE, _BY_CNOT = Circuit.of(f"H 0; CNOT 1 0; H 0; {_CHECKED}"), Circuit.of(f"CNOT 1 0; {_CHECKED}")
_PUMPS = Circuit.of("CNOT 1 0; H 1; READ 1"), Circuit.of("H 0; CNOT 1 0; H 0; H 1; READ 1")
_WIDTH, _RAW, _MOST_ROUNDS = 3, 0, 40
_APART = 1e-9
"""The rule tells its pairs apart by their fidelities, which must differ by this much."""


class Round(NamedTuple):
    """A circuit on the pair that is kept, a helper and a raw pair."""

    circuit: Circuit
    pumps: tuple[Circuit, ...] = ()
    """The helper starts as a raw pair, and goes through each of these with another."""


_EXPEDIENT = (Round(_BY_PHASE), Round(_BY_CNOT))
ROUNDS = {
    "double_selection": (Round(Circuit.of(_SELECT)),),
    "expedient": _EXPEDIENT,
    "stringent": (*_EXPEDIENT, Round(_BY_PHASE, _PUMPS), Round(_BY_CNOT, _PUMPS)),
}
NAMES = tuple(ROUNDS)
_REPEATED = {name: rounds[-2:] for name, rounds in ROUNDS.items()} | {
    "double_selection": (Round(Circuit.of(f"H 0; {_SELECT}")),)
}
"""What follows while the target is missed. Double selection catches only bit flips, so it turns the kept pair."""


class _Making(NamedTuple):
    """One distillation: its circuit, and the levels of its inputs and its output."""

    circuit: Circuit
    inputs: tuple[int, ...]
    output: int


class _Ladder(NamedTuple):
    """The pairs that a baseline makes, as levels of which the first is raw."""

    fidelities: list[float]
    rounds: dict[int, list[_Making]]
    """For each level of the kept pair, in order: the steps that make the helper, and then the round itself."""


def obstacle(problem: Problem) -> str | None:
    """The reason why these baselines cannot run on a problem; None if they can."""
    if len(route_of(problem).sections) > 1 or problem.swaps_only or problem.signalling:
        return "is for a link, so leave out `nodes`, `swaps_only` and `signalling`"
    if problem.protocol == "bbpssw":
        return "is made of fixed circuits, and bbpssw twirls each pair; set `protocol` to dejmps or clifford"
    if problem.m < _WIDTH:
        return f"takes {_WIDTH} pairs at once; give `m` {_WIDTH} or more"
    if not objective_for(problem).has_target:
        return "distils until it meets a target, and key has none; set `objective` to time or rate"
    return None


def _ladder(problem: Problem, name: str) -> _Ladder:
    """A baseline's pairs without decay. A step whose output cannot be told from an earlier pair is left out."""
    pairs: list[Floats] = [bell.raw(problem)]

    def making(circuit: Circuit, *inputs: int) -> _Making | None:
        made = bell.through(problem, circuit, [pairs[level] for level in inputs])[1]
        if any(abs(made[0] - pair[0]) < _APART for pair in pairs):
            return None
        pairs.append(made)
        return _Making(circuit, inputs, len(pairs) - 1)

    @functools.cache
    def helper(pumps: tuple[Circuit, ...]) -> list[_Making]:
        steps: list[_Making] = []
        for circuit in pumps:
            steps += filter(None, [making(circuit, steps[-1].output if steps else _RAW, _RAW)])
        return steps

    kept, rounds = _RAW, {}
    for circuit, pumps in (ROUNDS[name] + _REPEATED[name] * _MOST_ROUNDS)[:_MOST_ROUNDS]:
        if pairs[kept][0] >= problem.ft and not decays(problem):
            break
        steps = helper(pumps)
        if last := making(circuit, kept, steps[-1].output if steps else _RAW, _RAW):
            rounds[kept], kept = [*steps, last], last.output
    return _Ladder([float(pair[0]) for pair in pairs], rounds)


@dataclass(frozen=True)
class SelectionBaseline(Rule):
    """A baseline that works on one kept pair for each three memories, and serves the most advanced first.

    It generates on every empty memory that it may. It drops a pair that has come to the end of its rounds, and a helper
    whose kept pair is lost.
    """

    name: str

    def __post_init__(self) -> None:
        if why := obstacle(self.problem):
            raise BadInput(f"The baseline {self.name} {why}.")

    @functools.cached_property
    def _plan(self) -> _Ladder:
        return _ladder(self.problem, self.name)

    def action(self, seen: Observation) -> Action:
        (fidelities, rounds), held = self._plan, dict[int, list[int]]()
        for at, pair in enumerate(seen.pairs):
            level = min(range(len(fidelities)), key=lambda level: abs(fidelities[level] - pair.fidelity))
            held.setdefault(level, []).append(at)
        raw, lines, distillations = held.pop(_RAW, []), self.problem.m // _WIDTH, []
        begun = [level for level in reversed(rounds) for _ in held.get(level, ())]
        for level in (begun + [_RAW] * lines)[: lines if rounds else 0]:
            own = {} if level == _RAW else {level: held[level].pop(0)}
            steps = rounds[level]
            done = max((at + 1 for at, step in enumerate(steps[:-1]) if held.get(step.output)), default=0)
            if done:
                own[steps[done - 1].output] = held[steps[done - 1].output].pop(0)
            circuit, inputs, _ = steps[done]
            if inputs.count(_RAW) <= len(raw):
                positions = tuple(raw.pop(0) if each == _RAW else own[each] for each in inputs)
                distillations.append(Operation(positions, number_of(circuit)))
        unwanted = sorted(itertools.chain(*held.values()))
        return action_of(distillations[: self.problem.max_distill], seen.free[0], drop=unwanted)

    def followed(self) -> FollowedPolicy | None:
        """Only the model of a wide problem holds such circuits, so another problem is followed as if it had one."""
        if is_wide(self.problem):
            return follow(self, has_few_pairs=True)
        if self.problem.clock != "elapsed":
            return None
        return follow(replace(self, problem=replace(self.problem, circuit=f"own: {_SELECT}")), has_few_pairs=True)

    def why_it_never_delivers(self) -> str | None:
        problem, best = self.problem, max(self._plan.fidelities)
        if problem.max_generate == 0 or (problem.max_distill == 0 and problem.f0 < problem.ft):
            return "the limits of a step allow it nothing"
        if best < problem.ft and not decays(problem):
            return f"{self.name} gets no higher than {fidelity_text(best, 6)}"
        return None

    def in_words(self) -> str:
        return f"the baseline {self.name}"

    def distillations(self) -> PolicyDistillations:
        tags = ["raw", *map(letters, range(1, len(self._plan.fidelities)))]
        names = [f"{fidelity_text(fidelity)} {tag}" for fidelity, tag in zip(self._plan.fidelities, tags, strict=True)]
        origins, uses = {names[_RAW]: "generated"}, []
        for circuit, inputs, output in dict.fromkeys(itertools.chain(*self._plan.rounds.values())):
            uses.append(CircuitUse(tuple(names[level] for level in inputs), circuit))
            words = circuit_words(self.problem, [tags[level] for level in inputs], number_of(circuit))
            origins[names[output]] = f"distil {words}"
        return PolicyDistillations([], origins, by_name=uses)

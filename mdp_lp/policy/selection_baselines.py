"""The baselines that check a pair by two others at once: double selection, EXPEDIENT and STRINGENT."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

from mdp_lp.errors import BadInput
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuits import number_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.recipes import Recipe
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import FollowedPolicy
from mdp_lp.policy.following import follow
from mdp_lp.policy.recipe_rule import RecipeRule
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, is_wide

_SELECT = "CNOT 0 1; CNOT 2 1; READ 1; H 2; READ 2"
_CHECKED = "H 1; CNOT 2 1; READ 1; H 2; READ 2"
"""A controlled phase between pairs 2 and 1, and the readout of both in the X basis."""
_BY_PHASE, _BY_CNOT = Circuit.of(f"H 0; CNOT 1 0; H 0; {_CHECKED}"), Circuit.of(f"CNOT 1 0; {_CHECKED}")
_PUMPS = Circuit.of("CNOT 1 0; H 1; READ 1"), Circuit.of("H 0; CNOT 1 0; H 0; H 1; READ 1")
_WIDTH, _MOST_ROUNDS = 3, 40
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


def _recipe(problem: Problem, name: str) -> Recipe:
    """A baseline's recipe, without decay. A step whose output cannot be told from an earlier pair is left out."""
    [raw] = pairs = Recipe.raw(problem)

    @functools.cache
    def through(circuit: Circuit, *inputs: Recipe) -> Recipe:
        made = Recipe.of(problem, inputs, circuit=number_of(circuit))
        if any(abs(made.weights[0] - pair.weights[0]) < _APART for pair in pairs):
            return inputs[0]
        pairs.append(made)
        return made

    kept = raw
    for circuit, pumps in (ROUNDS[name] + _REPEATED[name] * _MOST_ROUNDS)[:_MOST_ROUNDS]:
        if kept.weights[0] >= problem.ft and not decays(problem):
            break
        kept = through(
            circuit, kept, functools.reduce(lambda helper, pump: through(pump, helper, raw), pumps, raw), raw
        )
    return kept


@dataclass(frozen=True)
class SelectionBaseline(RecipeRule):
    """A baseline that follows its rounds as a recipe, and so works on one kept pair for each three memories."""

    name: str

    @classmethod
    def of(cls, problem: Problem, name: str) -> SelectionBaseline:
        """The baseline of this name. Raises `BadInput` if it does not fit the problem."""
        if why := obstacle(problem):
            raise BadInput(f"The baseline {name} {why}.")
        return cls(problem, name, recipe=_recipe(problem, name))

    def followed(self) -> FollowedPolicy | None:
        """Only the model of a wide problem holds such circuits, so another problem is followed as if it had one."""
        if is_wide(self.problem):
            return super().followed()
        if self.problem.clock != "elapsed":
            return None
        return follow(replace(self, problem=replace(self.problem, circuit=f"own: {_SELECT}")), has_few_pairs=True)

    def why_it_never_delivers(self) -> str | None:
        problem, best = self.problem, float(self.pairs.array.max())
        if problem.max_generate == 0 or (problem.max_distill == 0 and problem.f0 < problem.ft):
            return "the limits of a step allow it nothing"
        if best < problem.ft and not decays(problem):
            return f"{self.name} gets no higher than {fidelity_text(best, 6)}"
        return None

    def in_words(self) -> str:
        return f"the baseline {self.name}"

"""The distillations of a link's rule, on pairs as they would be without decay."""

from __future__ import annotations

from mdp_lp.link.decision import Rule, ask
from mdp_lp.link.pipeline import Pipeline
from mdp_lp.network.distillations import Distillation, PolicyDistillations, default_circuit
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import BETTER, KEPT, UNNAMED, couple_words, rotations_of
from mdp_lp.physics.pairs import EQUAL, BellDiagonal
from mdp_lp.physics.recipe_levels import letters
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, target

_MOST_PAIRS = 30
"""A baseline such as greedy makes new pairs without end. Only so many are followed, the simplest first."""


def pipeline_distillations(pipeline: Pipeline) -> PolicyDistillations:
    """A pipeline's couples, in its order of priority."""
    couples = []
    for couple, own in zip(pipeline.couples, pipeline.circuits or [UNNAMED] * len(pipeline.couples), strict=True):
        fidelities = [pipeline.fidelities[level] for level in couple]
        couples.append(Distillation.of(list(map(fidelity_text, fidelities)), fidelities, own))
    return PolicyDistillations(couples, keeps_better=all(KEPT[each] == BETTER for each in pipeline.circuits))


def baseline_distillations(problem: Problem, rule: Rule) -> PolicyDistillations:
    """The couples that a baseline distils when it holds just those two pairs, among the pairs that this makes."""
    pairs, tags, origins, couples = [bell.raw(problem)], ["raw"], ["generated"], []
    complete = not decays(problem)  # decay can leave a pair short of the target, to be distilled again

    def name(level: int) -> str:
        return f"{fidelity_text(pairs[level][0])} {tags[level]}"

    for newest, _ in enumerate(pairs):  # the list grows meanwhile
        for other in range(newest + 1):
            first, second = sorted((newest, other), key=lambda level: -pairs[level][0])
            fidelities = float(pairs[first][0]), float(pairs[second][0])
            if problem.m < 2 or fidelities[0] >= target(problem) or not ask(rule, problem, fidelities).distil:
                continue
            circuit = default_circuit(problem, pairs[first], pairs[second])
            couples.append(Distillation(name(first), name(second), rotations_of(circuit)))
            made = BellDiagonal(problem).distil(pairs[first], pairs[second], circuit=circuit)[1]
            if made[0] >= target(problem) or any(abs(made - pair).max() <= EQUAL for pair in pairs):
                continue
            if len(pairs) == _MOST_PAIRS:
                complete = False
                continue
            origins.append(f"distil {couple_words(tags[first], tags[second], circuit)}")
            tags.append(letters(len(pairs)))
            pairs.append(made)
    return PolicyDistillations(
        couples, {name(level): origin for level, origin in enumerate(origins)}, complete or not couples
    )

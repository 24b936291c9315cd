"""Quick tests of whether circuits on three pairs would reach a goal that those on two miss, or reach it for less."""

from __future__ import annotations

from dataclasses import replace

from mdp_lp.physics.corner_ceiling import corner_ceiling
from mdp_lp.physics.recipes import FEW_SECTIONS, cheap_recipes, expected_raw_pairs
from mdp_lp.physics.route import route_of
from mdp_lp.physics.wide_recipes import wide_recipes
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays, may_distil, most_memories, target

_FOR_A_PROOF, _FOR_A_WAY, _FOR_A_SAVING = 0.5, 1.5, 0.5
"""The counted work of each test, which nobody asked for."""
_COSTLY, _WORTH_SAYING = 4, 0.9
"""A recipe of so many raw pairs a segment is costly, and a wider one must take less than this share of its cost."""


def _widened(problem: Problem) -> Problem | None:
    """The problem with circuits on three pairs, and the memories for them; None if it has them, or cannot."""
    is_long = len(route_of(problem).sections) > FEW_SECTIONS
    if problem.circuit_pairs > 2 or problem.signalling or is_long or not may_distil(problem):
        return None
    memories = problem.m if most_memories(problem) > 2 else 3
    return replace(problem, protocol="clifford", circuit_pairs=3, m=memories, clock="elapsed", circuit=None)


def _to_give(problem: Problem) -> str:
    options = ["`protocol` clifford"] * (problem.protocol != "clifford") + ["`m` 3"] * (most_memories(problem) < 3)
    return " with ".join(["`circuit_pairs` 3", *([" and ".join(options)] if options else [])])


def whether_wider_circuits_do(problem: Problem) -> str | None:
    """A clause for a goal that was not met. None if circuits on two pairs meet it with perfect memories."""
    if (wide := _widened(problem)) is None or cheap_recipes(replace(wide, circuit_pairs=2, m=problem.m)).recipes:
        return None
    if (best := corner_ceiling(wide, _FOR_A_PROOF)) is not None:
        return f"circuits on three pairs cannot reach it either: they make no pair above {fidelity_text(best, 6)} here."
    if not (recipes := wide_recipes(wide, 1, work=_FOR_A_WAY).recipes):
        return f"a brief search found no way with circuits on three pairs either; {_to_give(problem)} searches longer."
    cost, ageless = expected_raw_pairs(wide, recipes[0]), " if decay is left out" * decays(problem)
    return (
        f"circuits on three pairs reach it{ageless}, from {cost:.3g} raw pairs on average, so try {_to_give(problem)}."
    )


def for_a_budget(problem: Problem) -> str | None:
    """A clause for a budget that cannot be met, if wider circuits could be tried on it."""
    if _widened(problem) is None or most_memories(problem) < 3 or problem.protocol != "clifford":
        return None
    return f"circuits on three pairs, which were not tried, may meet it: give {_to_give(problem)}."


def what_wider_circuits_save(problem: Problem) -> str | None:
    """A clause for a target that is costly with noisy operations, if circuits on three pairs make it much cheaper."""
    is_noisy = min(*values(problem.gate_fidelity), *values(problem.readout_fidelity)) < 1
    wide = _widened(problem) if is_noisy and target(problem) <= 1 and most_memories(problem) > 2 else None
    own = cheap_recipes(problem).recipes if wide and problem.protocol != "bbpssw" and not problem.circuit else []
    if not (wide and own) or own[0].raw_pairs < _COSTLY * (problem.nodes - 1):
        return None
    cost = min(expected_raw_pairs(problem, recipe) for recipe in own)
    found = [expected_raw_pairs(wide, each) for each in wide_recipes(wide, 1, 0, _FOR_A_SAVING).recipes]
    if not found or found[0] > _WORTH_SAYING * cost:
        return None
    return (
        f"circuits on three pairs make such a pair from {found[0]:.3g} raw pairs on average, against {cost:.3g}"
        f"{' (both without decay)' * decays(problem)}, so try {_to_give(problem)}."
    )

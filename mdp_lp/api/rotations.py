"""Quick tests of whether a problem under DEJMPS would gain from choosing its rotations."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdp_lp.api.solution import Solution
from mdp_lp.api.solve import solve
from mdp_lp.errors import MdpLpError
from mdp_lp.physics.circuits import DEJMPS, EVERY_ROTATION
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.recipes import FEW_SECTIONS, Recipe, cheap_recipes, with_parts
from mdp_lp.physics.route import route_of
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs, may_distil, target

_WORTH_SAYING = 0.01
"""A circuit must cut an output's infidelity, or raise a delivery's chance, by this share."""
_QUICK_WORK, _FEW_MEMORIES = 0.4, 12
"""The work of a solve that nobody asked for, and the most memories for which it is tried."""


class BetterCircuit(NamedTuple):
    """A distillation that another circuit does better, with each circuit's (success probability, fidelity)."""

    inputs: tuple[float, float]
    dejmps: tuple[float, float]
    rotated: tuple[float, float]


def with_rotations(problem: Problem) -> Problem:
    """The same problem under the protocol clifford."""
    return replace(problem, protocol="clifford")


def could_rotate(problem: Problem) -> bool:
    """Whether the problem is under DEJMPS and may have use for a distillation."""
    return problem.protocol == "dejmps" and may_distil(problem) and not delivers_raw_pairs(problem)


def _is_short(problem: Problem) -> bool:
    return len(route_of(problem).sections) <= FEW_SECTIONS


def better_circuit(problem: Problem) -> BetterCircuit | None:
    """The first distillation of two raw pairs, or in the cheapest recipe, that another circuit does better."""
    route, pairs = route_of(problem), BellDiagonal(with_rotations(problem))
    recipes = with_parts(cheap_recipes(problem).recipes[:1]) if _is_short(problem) else []
    couples = [(raw, raw) for raw in Recipe.raw(problem) if route.may_distil(raw.section)]
    for first, second in [*couples, *(recipe.parts for recipe in recipes if recipe.parts and not recipe.swapped)]:
        success, made = pairs.distil(
            np.array([first.weights]), np.array([second.weights]), first.section, EVERY_ROTATION
        )
        fidelity, own = made[:, 0], DEJMPS - 1
        delivers = (fidelity >= target(problem)) & (first.section == route.whole)
        if delivers.any() and not decays(problem):  # with decay, a higher fidelity lets the pairs wait longer
            gain = np.where(delivers, success / success[own] - 1 if delivers[own] else success, 0.0)
        else:
            gain = (fidelity - fidelity[own]) / max(1 - fidelity[own], 1e-12)
        if gain[best := int(gain.argmax())] > _WORTH_SAYING:
            outcomes = ((float(success[at]), float(fidelity[at])) for at in (own, best))
            return BetterCircuit((first.weights[0], second.weights[0]), *outcomes)
    return None


def rotations_reach_goal(problem: Problem) -> bool:
    """Whether a recipe with chosen rotations is known to meet the goal, if decay is left out."""
    return _is_short(problem) and bool(cheap_recipes(with_rotations(problem)).recipes)


def quick_solution(problem: Problem) -> Solution | None:
    """What a brief search finds under the protocol clifford; None if the problem is too large for one."""
    if decays(problem) or not _is_short(problem) or route_of(problem).m.sum() > _FEW_MEMORIES:
        return None
    try:
        return solve(with_rotations(problem), effort=Effort(work_limit=_QUICK_WORK))
    except MdpLpError:
        return None

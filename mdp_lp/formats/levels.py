"""Converts a model's levels to plain data, for policy files and JSON, and back."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from mdp_lp.physics import bell
from mdp_lp.physics.age_grid import AgeGrid, AgeingPair
from mdp_lp.physics.discretisation import MOST_LEVELS, SAME, Discretisation
from mdp_lp.physics.fidelity_levels import FidelityLevels, exact_levels
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe
from mdp_lp.problem.problem import Problem, decays, is_chain, target

_SAVED = 1e-9
"""A file's fidelities must match those worked out again this closely."""


def described(levels: Discretisation | None) -> list[dict[str, Any]] | None:
    """Describe each Bell-diagonal level by its name, its span, its weights (I, Z, X, Y), and how it is made."""
    if levels is None or not levels.origins():
        return None
    columns = zip(levels.names, levels.spans.tolist(), levels.pairs.tolist(), levels.origins(), strict=True)
    return [{"name": name, "span": span, "weights": weights, "made": made} for name, span, weights, made in columns]


def as_fields(levels: Discretisation) -> dict[str, Any]:
    """The fields of a policy file that hold its levels."""
    fields: dict[str, Any] = {"rounding": levels.rounding, "levels": levels.array.tolist()}
    if isinstance(levels, RecipeLevels):
        fields["recipes"] = [
            {"of": [levels.level_of(part) for part in recipe.parts], "swap": recipe.swapped}
            for recipe in levels.recipes[1:]
        ]
    if isinstance(levels, AgeGrid):
        fields["families"] = [asdict(family) for family in levels.families]
    return fields | ({"pairs": described(levels)} if levels.origins() else {})


def from_fields(problem: Problem, document: dict[str, Any]) -> Discretisation:
    """Rebuild a policy file's levels from its problem. Raises `ValueError` if they are not the file's."""
    fidelities, rounding = tuple(map(float, document["levels"])), document["rounding"]
    if len(fidelities) > MOST_LEVELS:
        raise ValueError(f"it has over {MOST_LEVELS} levels")
    werner = pair_model(problem).ordered or (problem.f0 >= target(problem) and not is_chain(problem))
    allowed = ("split",) if decays(problem) and fidelities else ("exact", "down" if werner else "chosen")
    if rounding not in allowed:
        raise ValueError(f"its rounding is {rounding!r}")
    levels: Discretisation | None
    if not werner:
        levels = (
            _families(problem, document["families"])
            if decays(problem)
            else _cloud(problem, document["recipes"], rounding)
        )
    elif rounding == "exact":
        levels = exact_levels(problem, len(fidelities))
    else:
        levels = FidelityLevels.of(problem, [f for f in fidelities if 0.25 <= f <= min(target(problem), 1)], rounding)
    if (
        levels is None
        or len(levels) != len(fidelities)
        or not np.all(abs(levels.array - fidelities) <= (SAME if werner else _SAVED))
    ):
        raise ValueError("its levels are not those of its problem")
    return FidelityLevels(fidelities, rounding) if werner else levels


def _cloud(problem: Problem, entries: list[dict[str, Any]], rounding: str) -> RecipeLevels:
    recipes = [Recipe.raw(problem)]
    for entry in entries[:MOST_LEVELS]:
        if not all(type(level) is int and 0 <= level < len(recipes) for level in entry["of"]):
            raise ValueError("a recipe is not made of earlier levels")
        first, second = (recipes[level] for level in entry["of"])
        if first.span + second.span >= problem.nodes if entry["swap"] else first.span != second.span:
            raise ValueError("a recipe does not fit the chain")
        recipes.append(first.combined(problem, second, swap=bool(entry["swap"])))
    return RecipeLevels(tuple(recipes), rounding)


def _families(problem: Problem, entries: list[dict[str, Any]]) -> AgeGrid:
    families = tuple(
        AgeingPair(
            int(entry["span"]),
            tuple(map(float, entry["weights"])),
            tuple(map(float, entry["ages"])),
            str(entry["origin"]),
        )
        for entry in entries
    )
    for family in families:
        is_pair = len(family.weights) == 4 and min(family.weights) >= -_SAVED and abs(sum(family.weights) - 1) < _SAVED
        rising = family.ages[:1] == (0,) and all(np.diff(family.ages) > 0) and np.isfinite(family.ages).all()
        if not (is_pair and rising and 0 < family.span < problem.nodes):
            raise ValueError("a family is not a pair at rising ages")
    if not families or np.abs(families[0].weights - bell.raw(problem)).max() > _SAVED:
        raise ValueError("its first family is not the raw pair's")
    return AgeGrid(problem, families)

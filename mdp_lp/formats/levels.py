"""Converts a model's levels to plain data, for policy files and JSON, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mdp_lp.physics.age_grid import AgeGrid, AgeingPair
from mdp_lp.physics.circuits import CIRCUITS, EVERY_ROTATION, circuit_fields, circuit_from
from mdp_lp.physics.discretisation import MOST_LEVELS, SAME, Blocks, Discretisation
from mdp_lp.physics.exposure_grid import ExposureGrid, grid_of_swaps, most_exposures
from mdp_lp.physics.fidelity_levels import FidelityLevels, exact_levels
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import PLACES, ends_of, route_of, span_of
from mdp_lp.physics.swaps import errors_are_rare, may_rotate
from mdp_lp.problem.kinds import checked_count
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs, target

_SAVED = 1e-9
"""A file's fidelities must match those worked out again this closely."""


def _place(section: int) -> dict[str, Any]:
    """A section's span, and its left node unless that is 0."""
    left = ends_of(section)[0]
    return {"span": span_of(section)} | ({"left": left} if left else {})


def described(levels: Discretisation | None) -> list[dict[str, Any]] | None:
    """Describe each Bell-diagonal level by its name, its span, its weights (I, Z, X, Y), and how it is made."""
    if levels is None or not levels.origins():
        return None
    columns = zip(levels.names, levels.sections.tolist(), levels.pairs.tolist(), levels.origins(), strict=True)
    return [{"name": name, **_place(at), "weights": weights, "made": made} for name, at, weights, made in columns]


def as_fields(levels: Discretisation) -> dict[str, Any]:
    """The fields of a policy file that hold its levels."""
    fields: dict[str, Any] = {"rounding": levels.rounding.label, "levels": levels.array.tolist()}
    if isinstance(levels, RecipeLevels):
        fields["recipes"] = recipe_entries(levels)
    if isinstance(levels, AgeGrid):
        fields["families"] = [
            _place(family.section) | {"weights": family.weights, "ages": family.ages, "origin": family.origin}
            for family in levels.families
        ]
    if isinstance(levels, ExposureGrid):
        fields |= {"exposures": levels.count} | ({"aligned": True} if levels.aligned else {})
    if levels.blocks:
        fields["blocks"] = levels.blocks._asdict()
    return fields | ({"pairs": described(levels)} if levels.origins() else {})


def recipe_entries(levels: RecipeLevels) -> list[dict[str, Any]]:
    """How each level after the raw pairs is made from earlier ones."""
    return [
        {"of": [levels.level_of(part) for part in recipe.parts], "swap": recipe.swapped}
        | circuit_fields(recipe.circuit)
        for recipe in levels.recipes
        if recipe.parts
    ]


def from_fields(problem: Problem, document: dict[str, Any]) -> Discretisation:
    """Rebuild a policy file's levels from its problem. Raises `ValueError` if they are not the file's."""
    fidelities, rounding = tuple(map(float, document["levels"])), Rounding.named(document["rounding"])
    if len(fidelities) > MOST_LEVELS:
        raise ValueError(f"it has over {MOST_LEVELS} levels")
    werner = pair_model(problem).ordered or (delivers_raw_pairs(problem) and not fidelities)
    blocks, on_exposures = _blocks(problem, document.get("blocks")), "exposures" in document
    werner, allowed = (
        werner and not on_exposures,
        [Rounding.EXACT, Rounding.DOWN if werner or on_exposures else Rounding.CHOSEN],
    )
    ages = decays(problem) and not delivers_raw_pairs(problem)
    if not on_exposures and ((ages and fidelities) or "families" in document):
        allowed = [Rounding.DOWN if werner and blocks else Rounding.SPLIT]
    if rounding not in allowed:
        raise ValueError(f"its rounding is {rounding.label!r}")
    levels: Discretisation | None
    if on_exposures:
        count = checked_count("exposures", document["exposures"], 0)
        levels = _exposures(problem, count, rounding, blocks, document.get("aligned", False))
    elif not werner and rounding.splits:
        levels = replace(_families(problem, document["families"]), blocks=blocks)
    elif not werner:
        levels = recipes_from(problem, document["recipes"], rounding)
    elif rounding.is_exact:
        levels = exact_levels(problem, len(fidelities))
    else:
        levels = FidelityLevels.of(problem, [f for f in fidelities if 0.25 <= f <= min(target(problem), 1)], rounding)
    if (
        levels is None
        or len(levels) != len(fidelities)
        or not np.all(abs(levels.array - fidelities) <= (SAME if werner else _SAVED))
    ):
        raise ValueError("its levels are not those of its problem")
    return FidelityLevels(fidelities, rounding, blocks) if werner else levels


def _blocks(problem: Problem, entry: dict[str, Any] | None) -> Blocks | None:
    if entry is None:
        return None
    steps, oldest = checked_count("steps", entry["steps"], 1), entry["oldest"]
    if oldest is not None and checked_count("oldest", oldest, 0) * steps > (problem.max_age or 0):
        raise ValueError("its blocks keep pairs for longer than its problem does")
    return Blocks(steps, oldest)


def _exposures(problem: Problem, count: int, rounding: Rounding, blocks: Blocks | None, aligned: Any) -> ExposureGrid:
    """A grid of exposure, which must prove what its rounding says."""
    may_align = may_rotate(problem) and errors_are_rare(problem) and not memory_of(problem).biases
    if aligned is not False and not (aligned is True and may_align):
        raise ValueError("its exposures cannot be aligned")
    if (
        blocks is None
        or count > most_exposures(problem)
        or not grid_of_swaps(problem, count, Rounding.DOWN, aligned=aligned)
    ):
        raise ValueError("its exposures do not fit its problem")
    grid = ExposureGrid(problem, count, rounding, blocks, aligned)
    if rounding.is_exact and grid != grid_of_swaps(
        problem, max(count, problem.max_age or 0), rounding, aligned=aligned
    ):
        raise ValueError("its exposures are not exact")
    if problem.max_age is not None and blocks.oldest is None and (count + 1) * blocks.steps > problem.max_age:
        raise ValueError("its blocks keep pairs for longer than its problem does")
    return grid


def recipes_from(problem: Problem, entries: list[dict[str, Any]], rounding: Rounding) -> RecipeLevels:
    """The levels that these entries make. Raises `ValueError` if they cannot be made."""
    recipes, route = Recipe.raw(problem), route_of(problem)
    for entry in entries[:MOST_LEVELS]:
        if not all(type(level) is int and 0 <= level < len(recipes) for level in entry["of"]):
            raise ValueError("a recipe is not made of earlier levels")
        parts, circuit = [recipes[level] for level in entry["of"]], circuit_from(problem, entry)
        if entry["swap"] and circuit > EVERY_ROTATION[-1]:
            raise ValueError("a swap may have only `rotations`")
        sections = [part.section for part in parts]
        if len(parts) != (2 if entry["swap"] else CIRCUITS[circuit].width):
            raise ValueError("a recipe has the wrong number of pairs")
        if not (route.joined(*sections) if entry["swap"] else len(set(sections)) == 1):
            raise ValueError("a recipe does not fit the chain")
        recipes.append(Recipe.of(problem, parts, swap=bool(entry["swap"]), circuit=circuit))
    return RecipeLevels(problem, tuple(recipes), rounding)


def _families(problem: Problem, entries: list[dict[str, Any]]) -> AgeGrid:
    families = tuple(
        AgeingPair(
            int(entry["span"]) + PLACES * int(entry.get("left", 0)),
            tuple(map(float, entry["weights"])),
            tuple(map(float, entry["ages"])),
            str(entry["origin"]),
        )
        for entry in entries
    )
    for family in families:
        is_pair = len(family.weights) == 4 and min(family.weights) >= -_SAVED and abs(sum(family.weights) - 1) < _SAVED
        rising = family.ages[:1] == (0,) and all(np.diff(family.ages) > 0) and np.isfinite(family.ages).all()
        if not (is_pair and rising and family.section in route_of(problem).sections):
            raise ValueError("a family is not a pair at rising ages")
    for at, raw in enumerate(Recipe.raw(problem)):
        own = families[at] if at < len(families) else None
        if not own or own.section != raw.section or np.abs(np.subtract(own.weights, raw.weights)).max() > _SAVED:
            raise ValueError("its first family is not the raw pair's")
    return AgeGrid(problem, families)

"""Sorts a model's levels into kinds of pair, so that the levels of one kind differ only in age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.age_grid import AgeGrid
from mdp_lp.physics.discretisation import SAME, Discretisation
from mdp_lp.physics.distillation import coherence_time
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs

RAW_KIND = "raw"


@dataclass(frozen=True)
class PairKinds:
    """The kinds of pair that a policy tells apart once ages are left out. Without decay, each level is one."""

    of_level: Ints
    names: list[str]
    """The name of each kind."""
    ages: Floats
    """The age of each level in l/c, or NaN if it has none. A swapped pair's exposure stands for its age."""


def pairs_age(problem: Problem) -> bool:
    """Whether a stored pair changes with time: it decays, or it is lost at `max_age`."""
    return decays(problem) or problem.max_age is not None


def pair_kinds(problem: Problem, levels: Discretisation) -> PairKinds:
    """The kinds of these levels. A Werner pair is its fidelity, so any that is no better than a new one is raw."""
    if isinstance(levels, ExposureGrid):
        ages = levels.times if decays(problem) else np.full(len(levels), np.nan)
        names = [RAW_KIND if span == 1 else "swapped" for span in levels.spans[levels.exposure == 0].tolist()]
        return PairKinds(np.cumsum(levels.exposure == 0) - 1, names, ages)
    if isinstance(levels, AgeGrid):
        (kinds, names), spans = _curve_kinds(levels), len(levels) - len(levels.family)
        ages = np.where(np.isfinite(levels.ages), levels.ages, np.nan)
        return PairKinds(
            np.append(kinds[levels.family], len(names) + np.arange(spans)), names + ["mixed"] * spans, ages
        )
    if not decays(problem) or delivers_raw_pairs(problem) or not len(levels):
        names = levels.names if problem.max_age is None else [name.split()[-1] for name in levels.names]
        return PairKinds(np.arange(len(levels)), names, np.full(len(levels), np.nan))
    distilled = levels.array > problem.f0 + SAME
    left = np.where(distilled | (levels.array <= 0.25), np.nan, (levels.array - 0.25) / (problem.f0 - 0.25))
    return PairKinds(
        distilled.astype(np.int64), [RAW_KIND, "distilled"], np.abs(coherence_time(problem) * np.log(left))
    )


def _curve_kinds(levels: AgeGrid) -> tuple[Ints, list[str]]:
    """The kind of each decay curve, and the kinds' names, which are those of their first curves.

    Curves are alike if only their inputs' ages differ, as with "distil raw + raw" and "distil raw@8 + raw".
    """
    kinds: dict[tuple[int, tuple[str, ...]], int] = {}
    first_of_kind, names, of_curve = dict[str, str](), list[str](), []
    for name, family in zip(levels.family_names, levels.families, strict=True):
        words = (word.partition("@")[0] for word in family.origin.split())
        recipe = tuple(sorted(first_of_kind.get(word, word) for word in words))
        of_curve.append(kinds.setdefault((family.section, recipe), len(kinds)))
        names += [name] * (len(kinds) > len(names))
        first_of_kind[name] = names[of_curve[-1]]
    return np.array(of_curve), names

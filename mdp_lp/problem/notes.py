"""Remarks on options that are valid, but in which a default or a missing unit decides the answer."""

from __future__ import annotations

from collections.abc import Iterator

from mdp_lp.errors import named
from mdp_lp.problem import units
from mdp_lp.problem.kinds import quantity
from mdp_lp.problem.problem import DURATIONS, Problem, as_given, unit_seconds

_BRIEF_LIFE, _BRIEF_STEP = 5.0, 0.02
"""In l/c. No memory that is worth solving for, and no operation, is so brief; such a bare number is likely seconds."""


def notes(problem: Problem) -> Iterator[str]:
    """What a user should hear about a problem made by `Problem.from_options`."""
    given = as_given(problem) or {}
    if not {"ft", "gap"} & given.keys() and problem.f0 >= problem.ft:
        yield f"no target is given, and a raw pair already meets the default of {problem.ft:g}. Give `ft` or `gap`."
    if problem.distance_km is not None and not {"p", "fibre_loss", "efficiency"} & given.keys():
        raw = "" if "f0" in given else f" and f0 at {problem.f0:g}"
        yield (
            f"`distance` alone sets only the unit of time, and leaves p at {problem.p:g}{raw}. Give `p`, or derive "
            "it with `fibre_loss` and `efficiency`."
        )
    if problem.distance_km is None and "light_speed" in given:
        yield "`light_speed` changes nothing without `distance`."
    for name in DURATIONS:
        value = getattr(problem, name)
        brief = _BRIEF_STEP if name.startswith("t_") else _BRIEF_LIFE
        if name in given and value is not None and value < brief and not quantity(name, given[name], units.SECONDS)[1]:
            unit = unit_seconds(problem)
            physical = "" if unit is None else f", here {units.in_words(value * unit)}"
            needs = " and give `distance`" if unit is None else ""
            yield f"{named(name)} {value:g} has no unit, so is in l/c{physical}. For seconds write {value:g}s{needs}."

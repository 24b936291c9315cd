"""Reads where a user's run begins and ends: the arguments `start` and `goal` of `solve_table`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdp_lp.api.tables.labels import Axis, is_frame, is_series
from mdp_lp.api.tables.layout import numbers_of
from mdp_lp.api.tables.precision import epsilon_of, rounding_of
from mdp_lp.arrays import Bools, Floats
from mdp_lp.errors import BadInput


def start_of(start: Any, states: Axis) -> Floats:
    """The probability that a run begins in each state."""
    chances = np.zeros(states.size)
    if start is None:
        start = 0 if states.labels is None or states.has(0) else states.label(0)
    if isinstance(start, bool | np.bool_) and not states.has(start):
        raise BadInput(f"`start` is {start}; give a state, or a probability for each state.")
    if _is_one_state(start, states):
        chances[states.positions("start", [_plain(start)])] = 1
        return chances
    if isinstance(start, Mapping) or is_series(start):
        places = states.positions("start", list(start.keys()))
        start = start if is_series(start) else list(start.values())
    else:
        places = np.arange(states.size)
    given = numbers_of("start", start)
    if given.shape != places.shape:
        raise BadInput(
            f"`start` has the shape {given.shape}; give one state, a probability for each of the {states.size} "
            "states, or a dict of probabilities by state."
        )
    rounding = rounding_of(epsilon_of(start), np.count_nonzero(given))
    for at in np.flatnonzero(~(given >= -rounding)).tolist():
        raise BadInput(f"`start` has {given[at]:g} for the state {states.label(places[at])!r}; give a probability.")
    if not abs(given.sum() - 1) <= rounding:
        raise BadInput(f"`start` sums to {given.sum():.15g}; give one state, or probabilities that sum to 1.")
    np.add.at(chances, places, np.maximum(given, 0))
    return chances / chances.sum()


def goal_of(goal: Any, states: Axis) -> Bools:
    """Whether each state ends a run."""
    mask = np.zeros(states.size, dtype=bool)
    if goal is None:
        return mask
    if isinstance(goal, Mapping) or is_frame(goal):
        raise BadInput("`goal` is a table; give a state, a list of states, or True or False for each state.")
    listed = [_plain(goal)] if _is_one_state(goal, states) else list(goal)
    if listed and all(isinstance(each, bool | np.bool_) for each in listed):
        if len(listed) != states.size:
            raise BadInput(f"`goal` has {len(listed)} truth values; give one for each of the {states.size} states.")
        mask[:] = np.array(listed)[states.order_of("goal", goal.index)] if is_series(goal) else listed
    else:
        mask[states.positions("goal", listed)] = True
        if np.count_nonzero(mask) < len(listed) == states.size:
            raise BadInput("`goal` repeats a state; list each once, or give True or False for each state.")
    if not mask.any():
        raise BadInput("`goal` has no state in it; give at least one, or leave out `goal`.")
    return mask


def _is_one_state(given: Any, states: Axis) -> bool:
    if isinstance(given, tuple):
        return not any(isinstance(each, list | np.ndarray) for each in given) and states.has(given)
    return isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0


def _plain(given: Any) -> Any:
    return given.item() if isinstance(given, np.ndarray) else given

"""Reads the stored pairs that a user asks a policy about."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput
from mdp_lp.problem.problem import Problem, target
from mdp_lp.step.observation import Observation, Pair, empty_memories

_FORMS = (
    "Give each stored pair as (left node, right node, fidelity) or with an age, within the memories. Between two nodes "
    "its fidelity will do, or a row of its four weights, each below the target."
)


def observation_of(problem: Problem, pairs: Iterable[Any], swapping: bool) -> tuple[Observation, Floats | None]:
    """A user's pairs as an observation, and their Bell weights if those are given.

    Pairs that are given with their nodes keep their order. Others are sorted, the best first.
    """
    weights = None
    try:
        rows = [list(row) if np.ndim(row) else [row] for row in pairs]
        if all(len(row) == 3 or (len(row) > 3 and row[1] >= 1) for row in rows):
            given = [_placed(*row[:4]) for row in rows]
            fine = all(0 <= pair.left < pair.right < problem.nodes and pair.age >= 0 for pair in given)
        else:
            array = np.array(rows, dtype=float)
            array = array[np.argsort(-array[:, 0], kind="stable")]
            given, weights = [Pair(0, 1, each) for each in array[:, 0].tolist()], array if array.shape[1] > 1 else None
            is_stored = (array[:, 0] >= 0) & (np.maximum(array[:, 0], problem.f0) < target(problem))
            fine = takes_bare_fidelities(problem) and array.shape[1] in (1, 4) and bool(is_stored.all())
    except (TypeError, ValueError, IndexError):
        raise BadInput(_FORMS) from None
    if not fine or min(empty_memories(problem, given)) < 0:
        raise BadInput(_FORMS)
    return Observation(problem, tuple(given), bool(swapping)), weights


def takes_bare_fidelities(problem: Problem) -> bool:
    """Whether a pair's fidelity alone says between which nodes it lies."""
    return problem.nodes == 2


def _placed(left: float, right: float, fidelity: float, age: float = 0) -> Pair:
    if not all(float(each).is_integer() for each in (left, right, age)):
        raise ValueError
    return Pair(int(left), int(right), float(fidelity), int(age))

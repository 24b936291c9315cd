"""A route's times under `signalling`, in whole steps, and the relaxed controller that bounds every protocol there."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.physics.route import RelaxedProblem, route_of
from mdp_lp.problem.problem import BUDGETS, FIELDS, Problem


def whole_steps(problem: Problem, time: Any) -> Any:
    """A time, or an array of them, rounded up to whole attempts."""
    return np.ceil(np.asarray(time) / problem.t_gen * (1 - 1e-12)).astype(np.int64)


@functools.lru_cache(maxsize=256)
def delays(problem: Problem) -> Ints:
    """The steps after which a message from one node is read at another, as [node, node]."""
    return np.asarray(whole_steps(problem, _apart(problem)))


def distil_steps(problem: Problem) -> Ints:
    """The steps that a distillation takes, as [node, node]. Its readouts must cross from one node to the other."""
    return np.maximum(delays(problem), whole_steps(problem, problem.t_distill * _apart(problem)))


def _apart(problem: Problem) -> Any:
    position = route_of(problem).position
    return np.abs(position - position[:, None])


def relaxed(problem: Problem) -> Problem:
    """The problem of a controller that can imitate any local protocol. docs/proofs.md has the argument."""
    lifted = {name: FIELDS[name].default for name in ("signalling", "t_swap", "max_age", "swaps_only", *BUDGETS)}
    fields: dict[str, Any] = {name: getattr(problem, name) for name in FIELDS} | lifted | {"t_distill": problem.t_gen}
    return RelaxedProblem(**fields)


def last_word(problem: Problem) -> float:
    """The least time by which that controller can deliver each pair sooner, since it waits for no word of a swap."""
    steps = min(delays(problem)[1:-1, [0, -1]].max(axis=1).tolist(), default=0)
    if route_of(problem).may_distil(route_of(problem).whole):
        steps = min(steps, int(distil_steps(problem)[0, -1]) - 1)
    return float(steps) * problem.t_gen


def least_age(problem: Problem) -> int:
    """The least age, in steps, at which a pair that is never distilled can be delivered."""
    steps = whole_steps(problem, route_of(problem).t_swap) + delays(problem)[:, [0, -1]].max(axis=1)
    return int(steps[1:-1].max(initial=0))


def crossing_share(problem: Problem, time: float) -> float:
    """Light's time from one end of a route to the other, as a share of this time; 0 with no swap to tell of."""
    position = route_of(problem).position
    return float(position[-1] / time) if position[1:-1].size else 0.0

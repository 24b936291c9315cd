"""Finds the best value of a setting that cuts both ways, on a curve that may jump and have several peaks."""

from __future__ import annotations

import itertools
import math
import statistics
import sys
from typing import Any

import numpy as np

from mdp_lp.errors import BadInput, LimitReached, MdpLpError, NoSolution, named
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, listed_fields
from mdp_lp.studies.curve import Curve
from mdp_lp.studies.curve_results import Tuning
from mdp_lp.studies.settings import VariedOption
from mdp_lp.studies.trials import MOST_DOUBT, study

_FIRST_VALUES, _FIRST_WHOLE_NUMBERS, _MOST_SOLVES = 13, 6, 38
"""How many values are tried at equal steps, for a real option and for a whole number; and how many in all."""
_ROUNDS = 14
"""The time is shared as if among so many rounds of solves."""
_CLOSE = 1e-4
"""It stops when no interval promises to beat the best by this share."""
_STEEPEST = 4.0
"""A slope past this, in logarithms, is taken for a jump."""
_HIDDEN = 0.05
"""An interval of width w may hide a dip of this times w squared, whatever its neighbours say."""


def tune(
    problem: Problem,
    vary: str,
    *,
    between: Any = None,
    constraints: Any = None,
    effort: Effort | None = None,
    jobs: int | None = None,
) -> Tuning:
    """Find the value of one option that gives the best time or rate, and return it with the curve as a `Tuning`.

    The value is the best of those tried. Results are compared in seconds if the distance is known.

    problem: the link or chain, with its target and limits.
    vary: the option, such as "bright_state", or "nodes" with a `total_distance`; or one part, as "bright_state[1]".
    between: the lowest and the highest value to try, as a pair or as "0.01:0.3".
    constraints: one or more .py files of constraints, or a function that adds them to the Pyomo model.
    effort: limits on the computation, as an `Effort`. The time limit is for the whole, and the others for each solve.
    jobs: the number of processes, which are started only if solves are slow.

    With no distillation, a source is best made as bright as the target allows:

    >>> from mdp_lp import Problem, tune
    >>> link = Problem.from_options(m=1, distance="20km", efficiency=0.1, f0=1, ft=0.9)
    >>> round(tune(link, "bright_state").value, 3)
    0.1
    """
    setting = VariedOption.named(problem, vary)
    if setting.name == "nodes" and (listed := listed_fields(problem)):
        raise BadInput(
            f"{named(listed[0])} is a list, which fixes the number of nodes; give it one value to vary that."
        )
    low, high = setting.read_range(between)
    with study(effort, constraints, jobs) as trials:
        trials.plan(_ROUNDS)
        curve = Curve(setting, trials, low, high)
        curve.solve(_first_values(curve))
        while trials.count < _MOST_SOLVES and curve.solve(_next_values(curve)):
            pass
        best = min(curve.tried, key=lambda value: (curve.tried[value].time, value), default=None)
        if best is None or curve.tried[best].figure is None:
            raise _failure(curve)
        return Tuning(setting, best, curve.points, not trials.ran_out)


def _first_values(curve: Curve) -> list[float]:
    """Values at equal steps of the scale. Every other one comes first, so that a time limit leaves them spread out."""
    setting = curve.setting
    count = _FIRST_WHOLE_NUMBERS if setting.is_whole_number else _FIRST_VALUES
    low, high = setting.position(curve.low), setting.position(curve.high)
    inner = np.linspace(low, high, count)[1:-1].tolist()
    values = [curve.low, *map(curve.value_at, inner), curve.high]
    return values if setting.is_whole_number else values[::2] + values[1::2]


def _next_values(curve: Curve) -> list[float]:
    """The middles of the intervals that may hold a better result than the best so far, the most promising first.

    A curve that falls towards an interval may go on falling until it jumps. So each neighbour's slope is carried
    across the interval, and where the neighbour has a jump itself, the curve's usual slope is.
    """
    if not curve.tried:
        return []
    setting, (values, trials) = curve.setting, zip(*curve.points, strict=True)
    x = [setting.position(value) for value in values]
    y = [math.log(max(trial.time, sys.float_info.min)) for trial in trials]
    slopes = [(y[at + 1] - y[at]) / (x[at + 1] - x[at]) for at in range(len(x) - 1)]
    smooth = [abs(slope) for slope in slopes if abs(slope) < _STEEPEST]
    usual, best = statistics.median(smooth) if smooth else 1.0, min(y)
    doubt = min(trials[y.index(best)].doubt, MOST_DOUBT)

    def fall(at: int, towards: int) -> float:
        """How fast the curve falls in this direction over an interval."""
        known = 0 <= at < len(slopes) and abs(slopes[at]) < _STEEPEST
        return max(-towards * slopes[at], 0.0) if known else usual

    promise = {}
    for at, (left, right) in enumerate(itertools.pairwise(values)):
        width, middle = x[at + 1] - x[at], curve.value_at((x[at] + x[at + 1]) / 2)
        lowest = min(y[at] - fall(at - 1, 1) * width, y[at + 1] - fall(at + 1, -1) * width) - _HIDDEN * width**2
        if setting.is_whole_number:
            middle = min(max(middle, left + 1), right - 1)
            lowest = -math.inf if best in y[at : at + 2] and best < math.inf else lowest
        if left < middle < right and lowest < best - max(_CLOSE, doubt):
            promise[middle] = lowest
    return sorted(promise, key=promise.__getitem__)[: 2 if doubt > _CLOSE else 1]  # slow solves go side by side


def _failure(curve: Curve) -> MdpLpError:
    """The error for a curve on which no value has a policy."""
    setting, valid = curve.setting, curve.valid_trials()
    lowest, span = min(valid), f"from {setting.words(curve.low)} to {setting.words(curve.high)}"
    proven = all(each.is_ruled_out for each in valid.values())
    return (NoSolution if proven else LimitReached)(
        f"None of the {len(valid)} values of {setting.key} tried, {span}, {'has' if proven else 'gave'} a policy. "
        f"At {setting.words(lowest)}: {valid[lowest].message}"
    )

"""Finds the worst value of one option at which the result still meets a need."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Any

import numpy as np

from mdp_lp.errors import BadInput, named
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem import units
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.kinds import quantity
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, unit_seconds
from mdp_lp.studies.curve import Curve
from mdp_lp.studies.curve_results import Requirement
from mdp_lp.studies.settings import VariedOption, options_of
from mdp_lp.studies.shortfall import Shortfall
from mdp_lp.studies.trials import MOST_DOUBT, study

_ROUNDS = 12
"""The time is shared as if among so many solves, which is about what a search with an open gap takes."""
_CLOSE, _CLOSE_AT_A_JUMP, _PATIENCE = 3e-6, 1e-3, 14
"""The relative width of the final bracket; and that which will do after so many solves, as where the result jumps."""
_FIRST_STEP, _GROWTH = 1.0, 2.5
"""The first step away from the present value, in ln(figure), and the factor by which the steps then grow."""
_SCANNED_NUMBERS, _SCANNED_VALUES = 64, 17
"""Where a better value may do harm: the most whole numbers that are all tried, and how many values otherwise."""
_GUESSED_FIDELITY, _GUESSED_NUMBER, _GUESSED_KM, _GUESSED_WAITS = 0.9, 4, 10, 100
"""The first value of an option that is not set. A lifetime or a budget starts at so many waits for a raw pair."""
_BEST_FIRST_FIDELITY = 0.999
"""A perfect fidelity is far from any other on the logarithmic scale, so the search starts no higher than this."""
_PER_SECOND = {"hz": Decimal(1), "khz": Decimal(1000)} | {f"/{name}": 1 / size for name, size in units.SECONDS.items()}


def require(
    problem: Problem,
    vary: str,
    need: float | str,
    *,
    between: Any = None,
    constraints: Any = None,
    effort: Effort | None = None,
    jobs: int | None = None,
) -> Requirement:
    """Find the worst value of one option at which the best policy meets a need, and return it as a `Requirement`.

    Raises `NoSolution` if it is proven that no value will do, or none within `between`.

    problem: the link or chain, with its target and limits.
    vary: the option, such as "p"; or one part of a route, as "p[1]" for the segment from node 1.
    need: the longest expected time, or the least rate. A number is in l/c; text may have a unit, as "50ms" or "100/s".
    between: the lowest and the highest value to try, as a pair or as "0.01:0.3".
    constraints: one or more .py files of constraints, or a function that adds them to the Pyomo model.
    effort: limits on the computation, as an `Effort`. The time limit is for the whole, and the others for each solve.
    jobs: the number of processes, which are started only if solves are slow.

    One memory delivers a raw pair in 1 / p steps:

    >>> from mdp_lp import Problem, require
    >>> round(require(Problem(m=1, f0=0.9, ft=0.8), "p", 50).value, 6)
    0.02
    """
    setting = VariedOption.named(problem, vary)
    if not setting.span.better:
        raise BadInput(f"{named(setting.name)} cuts both ways, so it has no worst value that will do; use `tune`.")
    if setting.name == "f0" and "gap" in options_of(problem):
        raise BadInput("`gap` would move the target along with f0; give the target as `ft`.")
    low, high = setting.read_range(between)
    if between is None and setting.name == "m":
        high = network_for(problem).memories_worth_trying
    longest, monotone = _longest_time(setting, need), setting.is_monotone(constrained=bool(constraints))
    with study(effort, constraints, jobs) as trials:
        trials.plan(_ROUNDS)
        search = _Search(Curve(setting, trials, low, high), longest)
        value = search.worst_value(monotone)
        if value is None:
            raise Shortfall(search.curve, longest, str(need), monotone, between is not None).error()
        fails = search.edge(proof=True)[1]
        return Requirement(setting, longest, value, fails, search.curve.points, not trials.ran_out, monotone)


def _longest_time(setting: VariedOption, need: float | str) -> float:
    """The need as a time for one pair or secret bit, on the scale of `TrialSolve.time`."""
    problem, long_run = setting.problem, objective_for(setting.problem).long_run
    text = str(need)
    for noun in ("pairs", "pair", "bits", "bit"):
        text = text.replace(f"{noun}/", "/")
    amount, unit = quantity("need", text, units.SECONDS | _PER_SECOND)
    if not 0 < float(amount) < math.inf:
        raise BadInput(f"`need` is {need}; give a positive time or rate.")
    if unit and long_run != (unit in _PER_SECOND):
        kind, remedy = ("time", "a rate, as 100/s") if long_run else ("rate", "a time, as 50ms, or `objective` rate")
        raise BadInput(f"`need` is a {kind}, and the `objective` is {problem.objective}; give {remedy}.")
    if unit and not (unit_seconds(problem) or setting.changes_unit):
        raise BadInput(
            f"`need` is {need}, but results are in l/c. Give `distance` to relate the two, or a bare number."
        )
    if not unit and setting.changes_unit:
        raise BadInput(f"{named(setting.name)} changes the length of l/c, so give `need` a unit, as 50ms or 100/s.")
    if unit:
        return 1 / float(amount * _PER_SECOND[unit]) if long_run else float(amount * units.SECONDS[unit])
    return float(1 / amount if long_run else amount) * (unit_seconds(problem) or 1.0)


class _Search:
    """A bracketing search on a scale that rises as the setting gets better."""

    def __init__(self, curve: Curve, longest: float) -> None:
        self.curve, self._longest, self._setting = curve, longest, curve.setting
        self._sign = self._setting.span.better
        self._worst, self._best = (curve.low, curve.high)[:: self._sign]

    def _merit(self, value: float) -> float:
        return self._sign * self._setting.position(value)

    def _times(self, proof: bool) -> dict[float, float]:
        """At each value tried, worst first: the time that a policy achieves, or for a proof the bound on it."""
        ranked = sorted(self.curve.tried.items(), key=lambda point: self._merit(point[0]))
        return {value: trial.least_time if proof else trial.sure_time for value, trial in ranked}

    def _bracket(self, proof: bool) -> tuple[float | None, float | None]:
        """Two neighbours among the values tried: one whose time is within the need, and a worse one whose time is not.

        They are those about the worst value that a policy meets; or for a proof, about the best that is ruled out
        below that.
        """
        times, bounds = self._times(False), self._times(True)
        tried: list[Any] = [None, *times, None]
        at = next((at for at, value in enumerate(times) if times[value] <= self._longest), len(times))
        while proof and at and bounds[tried[at]] <= self._longest:
            at -= 1
        return tried[at + 1], tried[at]

    def worst_value(self, monotone: bool) -> float | None:
        """The worst value at which some policy is found to meet the need."""
        curve, (meets, fails) = self.curve, self.edge(proof=False)
        if not monotone:
            for value in self._scan(meets):
                if curve.solve([value]) and curve.tried[value].sure_time <= self._longest:
                    break
            meets, fails = self.edge(proof=False)
        while meets is not None and fails is not None and self._may_have_improved(meets, fails):
            if not curve.solve_again(fails, meets) or self._bracket(False)[0] == meets:
                break
            meets, fails = self.edge(proof=False)
        return meets

    def _may_have_improved(self, meets: float, fails: float) -> bool:
        """Whether the policy that meets the need was found after the failure beside it, which has no proof."""
        tried, order = self.curve.tried, list(self.curve.tried)
        is_open = tried[fails].least_time <= self._longest
        return is_open and tried[meets].rule is not None and order.index(fails) < order.index(meets)

    def _scan(self, meets: float | None) -> list[float]:
        """Values to try from the worst on, up to any that meets the need."""
        low, high = sorted((self._worst, self._best if meets is None else meets))
        position = self._setting.position
        if self._setting.is_whole_number and high - low < _SCANNED_NUMBERS:
            return [*range(int(low), int(high) + 1)][:: self._sign]
        if meets is not None:
            return []
        positions = np.linspace(position(low), position(high), _SCANNED_VALUES)
        return [self.curve.value_at(each) for each in positions.tolist()][:: self._sign]

    def edge(self, *, proof: bool) -> tuple[float | None, float | None]:
        """Narrow that bracket, and return its two ends.

        Inside the bracket it steps by the secant in logarithms, and halves the bracket when that is slow.
        """
        curve, step, widths = self.curve, _FIRST_STEP, [math.inf, math.inf]
        if not curve.tried:
            curve.solve([self._start()])
        while curve.tried:
            meets, fails = self._bracket(proof)
            if meets is None or fails is None:
                known = fails if meets is None else meets
                assert known is not None
                merit, step = self._merit(known) + (step if meets is None else -step), _GROWTH * step
                if known == (self._best if meets is None else self._worst):
                    break
                if curve.value_at(self._sign * merit) == known:  # a whole number needs a longer step
                    continue
            else:
                widths.append(self._merit(meets) - self._merit(fails))
                if widths[-1] <= self._tolerance(meets, fails):
                    break
                merit = self._inside(self._times(proof), meets, fails, halve=widths[-1] > widths[-3] / 2)
            if not curve.solve([curve.value_at(self._sign * merit)]):
                break
        return self._bracket(proof)

    def _start(self) -> float:
        """The problem's own value, or for an option that it does not set, a guess."""
        setting, own = self._setting, self._setting.value
        if setting.span.is_fidelity:
            own = _GUESSED_FIDELITY if own is None else min(own, _BEST_FIRST_FIDELITY)
        elif own is None and setting.is_whole_number:
            own = _GUESSED_NUMBER
        elif own is None and setting.changes_unit:
            own = _GUESSED_KM
        elif own is None:
            own = _GUESSED_WAITS / min(values(setting.problem.p))
        return min(max(own, self.curve.low), self.curve.high)

    def _tolerance(self, meets: float, fails: float) -> float:
        """A bracket need be no narrower than the doubt in its figures."""
        if self._setting.is_whole_number:
            return math.inf if abs(meets - fails) <= 1 else 0.0
        doubt = min(max(self.curve.tried[each].doubt for each in (meets, fails)), MOST_DOUBT)
        return max(_CLOSE if len(self.curve.tried) < _PATIENCE else _CLOSE_AT_A_JUMP, doubt)

    def _inside(self, times: dict[float, float], meets: float, fails: float, *, halve: bool) -> float:
        """The merit to try next, between two values."""
        low, high, margin = self._merit(fails), self._merit(meets), self._tolerance(meets, fails) / 2
        if self._setting.is_whole_number:
            middle = self.curve.value_at(self._sign * (low + high) / 2)
            return self._merit(min(max(middle, min(meets, fails) + 1), max(meets, fails) - 1))
        excess = {value: math.log(time / self._longest) for value, time in times.items() if 0 < time < math.inf}
        nearest = sorted(excess, key=lambda value: abs(excess[value]))[:2]
        if not halve and len(nearest) == 2 and excess[nearest[0]] != excess[nearest[1]]:
            (one, at_one), (other, at_other) = ((self._merit(value), excess[value]) for value in nearest)
            root = one - at_one * (other - one) / (at_other - at_one)
            if low - margin < root < high + margin:
                return min(max(root, low + margin), high - margin)
        return (low + high) / 2

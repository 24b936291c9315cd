"""How far a figure can worsen before a pair that the policy delivers falls short of the target."""

from __future__ import annotations

import functools
import math

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, delivers_raw_pairs
from mdp_lp.search.flows import OperationFlow, model_of, operation_flows
from mdp_lp.studies.settings import VariedOption

_FURTHEST, _HALVINGS = 1e4, 24
"""The greatest factor that is tried, and the steps of the bisection below it."""


class Deliveries:
    """The ways in which a policy on perfect memories makes the pairs that it delivers."""

    def __init__(self, optimum: Optimum) -> None:
        model = model_of(optimum)
        self._problem, self._levels = model.problem, model.levels
        self._raw = {model.levels.raw_level(model.problem, each) for each in range(model.problem.nodes - 1)} if len(
            model.levels
        ) else set()  # fmt: skip
        self._final: list[OperationFlow] = []
        self._made_by: dict[int, OperationFlow] = {}
        """For each level, an operation that makes it from levels which were known before it."""
        stored = []
        for operation in operation_flows(optimum) if len(model.levels) else ():
            level = self._output(operation)
            self._final += [operation] * (level == NOWHERE)
            stored += [(operation, level)] * (level != NOWHERE)
        for _ in stored:
            for operation, level in stored:
                if not self._is_known(level) and all(map(self._is_known, operation.inputs)):
                    self._made_by[level] = operation

    def _is_known(self, level: int) -> bool:
        return level in self._raw or level in self._made_by

    def _output(self, operation: OperationFlow) -> int:
        """The level that an operation makes, or NOWHERE if it delivers."""
        levels, row = self._levels, operation.couple[:, :-1]
        section = levels.section_of(row) if operation.swap else levels.sections[row[:, 0]]
        made = (
            levels.joined(self._problem, row)
            if operation.swap
            else levels.distilled(self._problem, operation.couple, 0)
        )
        return NOWHERE if levels.delivers(self._problem, made, section)[0] else int(made.places[0][0][0])

    def least_fidelity(self, problem: Problem) -> float:
        """The lowest fidelity that any of these deliveries has on this hardware."""
        if delivers_raw_pairs(self._problem):
            return float(bell.raw(problem)[0])

        @functools.cache
        def pair(level: int, left: int) -> Floats:
            return bell.raw(problem, left) if level in self._raw else output(self._made_by[level], left)

        def output(operation: OperationFlow, left: int) -> Floats:
            first, *others = operation.inputs
            made, right = pair(first, left), left + int(self._levels.spans[first])
            if not operation.swap:
                section = route_of(problem).section(left, right)
                return BellDiagonal(problem).distil(made, pair(others[0], left), section, operation.circuit)[1]
            for level in others:
                made, right = (
                    bell.swap(problem, made, pair(level, right), right),
                    right + int(self._levels.spans[level]),
                )
            return made

        known = (each for each in self._final if all(map(self._is_known, each.inputs)))
        return min((float(output(each, 0)[0]) for each in known), default=math.inf)


def jump_factor(deliveries: Deliveries, setting: VariedOption) -> float | None:
    """The greatest factor on a setting's figure at which every delivery still meets the target; None if any does.

    The figure must be one that lowers the fidelity as it grows.
    """

    def meets(factor: float) -> bool:
        try:
            problem = Problem.from_options(**setting.options_scaled(factor))
        except BadInput:
            return False
        return deliveries.least_fidelity(problem) >= problem.ft

    if meets(_FURTHEST):
        return None
    low, high = 1.0, _FURTHEST
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if meets(middle) else (low, middle)
    return low

"""How far a figure can worsen before a pair that the policy delivers falls short of the target."""

from __future__ import annotations

import functools
import math

from mdp_lp.errors import BadInput
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.recipes import Recipe
from mdp_lp.problem.problem import Problem, delivers_raw_pairs
from mdp_lp.search.flows import OperationFlow, model_of, operation_flows
from mdp_lp.studies.settings import VariedOption

_FURTHEST, _HALVINGS = 1e4, 24
"""The greatest factor that is tried, and the steps of the bisection below it."""


class Deliveries:
    """The ways in which a policy on perfect memories makes the pairs that it delivers."""

    def __init__(self, optimum: Optimum) -> None:
        model = model_of(optimum)
        self._problem = problem = model.problem
        segments = range(problem.nodes - 1) if len(model.levels) else ()
        self._raw = {model.levels.raw_level(problem, each) for each in segments}
        self._final: list[OperationFlow] = []
        self._made_by: dict[int, OperationFlow] = {}
        """For each level, an operation that makes it from levels which were known before it."""
        stored = []
        for operation in operation_flows(optimum) if len(model.levels) else ():
            level = operation.output_level(model)
            self._final += [operation] * (level == NOWHERE)
            stored += [(operation, level)] * (level != NOWHERE)
        for _ in stored:
            for operation, level in stored:
                if not self._is_known(level) and all(map(self._is_known, operation.inputs)):
                    self._made_by[level] = operation

    def _is_known(self, level: int) -> bool:
        return level in self._raw or level in self._made_by

    def least_fidelity(self, problem: Problem) -> float:
        """The lowest fidelity that any of these deliveries has on this hardware."""
        if delivers_raw_pairs(self._problem):
            return float(bell.raw(problem)[0])

        raw = Recipe.raw(problem)  # one for all segments, unless they differ

        @functools.cache
        def pair(level: int, left: int) -> Recipe:
            return raw[left % len(raw)] if level in self._raw else output(self._made_by[level], left)

        def output(operation: OperationFlow, left: int) -> Recipe:
            inputs = []
            for level in operation.inputs:
                inputs.append(pair(level, left))
                left += inputs[-1].span if operation.swap else 0
            return operation.recipe(problem, inputs)

        known = (each for each in self._final if all(map(self._is_known, each.inputs)))
        return min((output(each, 0).weights[0] for each in known), default=math.inf)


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

"""Pair models: how Werner and Bell-diagonal pairs are represented, distilled, swapped and aged.

A pair is the last axis of an array, and its first entry is its fidelity.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell, distillation
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.circuits import BETTER, EVERY_ROTATION, FLIPPED, KEPT, UNNAMED, chooses_circuits, first_free_weight
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem, is_chain

EQUAL = 1e-13
"""Weights this close count as equal. Of two pairs of equal fidelity, the one that is named first is kept."""


@dataclass(frozen=True)
class PairModel(ABC):
    """A representation of pairs, with the operations on them for one problem's hardware."""

    problem: Problem
    ordered: ClassVar[bool]
    """Whether a pair of higher fidelity can do all that one of lower can, so that rounding proves bounds."""

    def raw(self, segment: int = 0) -> Floats:
        """A pair as it is generated."""
        return self.from_weights(bell.raw(self.problem, segment))

    @abstractmethod
    def weights(self, pairs: Floats) -> Floats:
        """The four Bell weights of each pair."""

    @abstractmethod
    def from_weights(self, weights: Floats) -> Floats:
        """The pairs with these Bell weights."""

    @abstractmethod
    def distil(self, first: Floats, second: Floats, section: Any = 1, circuit: Any = UNNAMED) -> tuple[Floats, Floats]:
        """The success probability and the output of a distillation. By default the better pair is kept."""

    @abstractmethod
    def age(self, pairs: Floats, duration: Any, section: Any = 1) -> Floats:
        """The pairs after storage."""

    def swap(self, first: Floats, second: Floats, node: Any = 1, circuit: Any = UNNAMED) -> Floats:
        """The pair that a successful swap at this node makes."""
        return self.from_weights(bell.swap(self.problem, self.weights(first), self.weights(second), node, circuit))


@dataclass(frozen=True)
class Werner(PairModel):
    """The model of Werner pairs, each given by its fidelity alone: the three errors are equal, and stay so."""

    ordered = True

    def weights(self, pairs: Floats) -> Floats:
        return bell.werner(pairs[..., 0])

    def from_weights(self, weights: Floats) -> Floats:
        return weights[..., :1]

    def distil(self, first: Floats, second: Floats, section: Any = 1, circuit: Any = UNNAMED) -> tuple[Floats, Floats]:
        success, output = distillation.distil(self.problem, first, second)
        return success[..., 0], output

    def age(self, pairs: Floats, duration: Any, section: Any = 1) -> Floats:
        return distillation.age(self.problem, pairs, np.asarray(duration)[..., None])


@dataclass(frozen=True)
class BellDiagonal(PairModel):
    """The model of Bell-diagonal pairs, each given by four weights (I, Z, X, Y)."""

    ordered = False

    def weights(self, pairs: Floats) -> Floats:
        return pairs

    def from_weights(self, weights: Floats) -> Floats:
        return weights

    def distil(self, first: Floats, second: Floats, section: Any = 1, circuit: Any = UNNAMED) -> tuple[Floats, Floats]:
        if not chooses_circuits(self.problem):
            return bell.distil(self.problem, *_kept_and_measured(first, second)[:2], section)
        if not np.all(circuit):
            circuit = np.where(circuit, circuit, self.purest_circuit(first, second, section))
        kept, measured, in_order = _kept_and_measured(first, second, circuit)
        return bell.distil(self.problem, kept, measured, section, np.where(in_order, circuit, FLIPPED[circuit]))

    def purest_circuit(self, first: Floats, second: Floats, section: Any = 1) -> Ints:
        """Of the circuits that keep the better pair, the first that makes the highest fidelity of each couple."""
        kept, measured, in_order = _kept_and_measured(first[..., None, :], second[..., None, :])
        made = bell.distil(self.problem, kept, measured, np.asarray(section)[..., None], EVERY_ROTATION)[1][..., 0]
        circuit = EVERY_ROTATION[np.argmax(made >= made.max(axis=-1, keepdims=True) - EQUAL, axis=-1)]
        return np.where(in_order[..., 0], circuit, FLIPPED[circuit])

    def age(self, pairs: Floats, duration: Any, section: Any = 1) -> Floats:
        return bell.age(self.problem, pairs, duration, section)


def _kept_and_measured(first: Floats, second: Floats, circuit: Any = UNNAMED) -> tuple[Floats, Floats, Any]:
    """Of each couple: the pair that is kept, the one that is measured, and whether that is the order given."""
    in_order = first[..., :1] >= second[..., :1] - EQUAL
    if np.any((kept := KEPT[circuit][..., None]) != BETTER):
        in_order = np.where(kept == BETTER, in_order, kept == 0)
    return np.where(in_order, first, second), np.where(in_order, second, first), in_order[..., 0]


def signatures(problem: Problem, pairs: Floats) -> Floats:
    """Rounded weights, which are equal for Bell-diagonal pairs that can do just the same."""
    free = first_free_weight(problem)
    return np.round(np.concatenate([pairs[..., :free], np.sort(pairs[..., free:], axis=-1)], axis=-1), 13)


def pair_model(problem: Problem) -> PairModel:
    """The problem's pair model: Werner if the fidelity alone settles all that can happen, and else Bell-diagonal."""
    transverse, longitudinal = memory_of(problem).rates(1)
    stays_werner = transverse == longitudinal and Assumption.ALL.holds(problem)
    biased_key = not objective_for(problem).has_target and np.ptp(bell.raw(problem)[1:]) > 0
    if problem.protocol == "bbpssw" and stays_werner and not biased_key and not is_chain(problem):
        return Werner(problem)
    return BellDiagonal(problem)

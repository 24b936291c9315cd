"""What an optimum's occupancy says of its pairs: which levels the policy stores, and which operations it makes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints, sum_by
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.circuits import UNNAMED, further_cnots
from mdp_lp.physics.discretisation import NOWHERE, Outputs
from mdp_lp.physics.recipes import Recipe
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem


def model_of(optimum: Optimum) -> NetworkMdp:
    """The model of a link or a chain that an optimum belongs to."""
    assert isinstance(optimum.process, NetworkMdp)
    return optimum.process


def level_totals(optimum: Optimum, amounts: Floats) -> Floats:
    """For each level, a run's total of an amount, over each pair of that level which each of its actions stores."""
    model, flow = model_of(optimum), optimum.occupancy * amounts
    pairs = model.stored(optimum.policy.actions[flow > 0])
    flows = np.broadcast_to(flow[flow > 0, None], pairs.shape)
    return sum_by(pairs[pairs != NOWHERE], flows[pairs != NOWHERE], len(model.levels))


def used_levels(optimum: Optimum) -> Ints:
    """The levels that the policy stores, first those that are stored through the most changes of state."""
    use = level_totals(optimum, optimum.policy.markov_chain.table.leave)
    return np.argsort(-use, kind="stable")[: np.count_nonzero(use)]


class OperationFlow(NamedTuple):
    """One distillation or run of swaps of a policy."""

    inputs: tuple[int, ...]
    """The levels of its pairs."""
    swap: bool
    circuits: tuple[int, ...]
    """A distillation's one circuit, or that of each swap."""
    flow: float
    """How often a run makes it."""

    @property
    def circuit(self) -> int:
        """The circuit of a distillation."""
        return self.circuits[0]

    def beginnings(self) -> list[OperationFlow]:
        """The first swap of a run, its first two, and so on to all of them; or a distillation alone."""
        counts = range(1, len(self.inputs)) if self.swap else [len(self.inputs)]
        return [self._replace(inputs=self.inputs[: count + 1], circuits=self.circuits[:count]) for count in counts]

    def output(self, model: NetworkMdp) -> tuple[Outputs, int] | None:
        """What it makes on a model's levels, and the section that this lies over; None if that is delivered."""
        problem, levels, row = model.problem, model.levels, np.array([self.inputs])
        if self.swap:
            section, made = int(levels.section_of(row)[0]), levels.joined(problem, row, 0.0, [*self.circuits, UNNAMED])
        else:
            section, circuit = int(levels.sections[self.inputs[0]]), np.array([self.circuit])
            duration = route_of(problem).distil_time(section) + problem.t_gate * further_cnots(circuit)
            made = levels.distilled_by(problem, row, circuit, duration)
        return None if levels.delivers(problem, made, section)[0] else (made, section)

    def output_level(self, model: NetworkMdp) -> int:
        """The level that it makes, or NOWHERE if it delivers."""
        stored = self.output(model)
        return int(stored[0].places[0][0][0]) if stored else NOWHERE

    def recipe(self, problem: Problem, inputs: Sequence[Recipe]) -> Recipe:
        """What it makes of these true pairs."""
        if not self.swap:
            return Recipe.of(problem, inputs, circuit=self.circuit)
        made = inputs[0]
        for other, circuit in zip(inputs[1:], self.circuits, strict=True):
            made = made.combined(problem, other, swap=True, circuit=circuit)
        return made


def operation_flows(optimum: Optimum) -> list[OperationFlow]:
    """The policy's distillations and runs of swaps, the most frequent first."""
    taken, found = np.flatnonzero(optimum.occupancy > 0), []
    for action, inputs, swap, circuit in model_of(optimum).operations(optimum.policy.actions[taken]):
        kinds, which = np.unique(np.column_stack([inputs, circuit]), axis=0, return_inverse=True)
        flows = sum_by(which.ravel(), optimum.occupancy[taken[action]], len(kinds))
        for kind, flow in zip(kinds.tolist(), flows.tolist(), strict=True):
            levels = tuple(level for level in kind[: inputs.shape[1]] if level != NOWHERE)
            found.append(OperationFlow(levels, swap, tuple(kind[inputs.shape[1] :][: len(levels) - 1]), flow))
    return sorted(found, key=lambda each: -each.flow)


def distilled_fidelities(optimum: Optimum) -> tuple[Floats, Floats]:
    """The unrounded fidelities of the outputs that a policy on Werner levels stores, and how often it makes each."""
    model, operations = model_of(optimum), operation_flows(optimum)
    couples = np.array([each.inputs for each in operations], dtype=np.int64).reshape(-1, 2)
    if not len(couples):
        return np.zeros(0), np.zeros(0)
    outputs = model.levels.distilled(model.problem, couples, model.problem.t_distill)
    stored = ~model.levels.delivers(model.problem, outputs)
    flow = outputs.success * np.array([each.flow for each in operations])
    fidelities, which = np.unique(outputs.fidelity[stored], return_inverse=True)
    return fidelities, sum_by(which, flow[stored], len(fidelities))

"""What an optimum's occupancy says of its pairs: which levels the policy stores, and which operations it makes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints, sum_by
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.discretisation import NOWHERE


def model_of(optimum: Optimum) -> NetworkMdp:
    """The model of a link or a chain that an optimum belongs to."""
    assert isinstance(optimum.process, NetworkMdp)
    return optimum.process


def level_use(optimum: Optimum) -> Floats:
    """For each level, how often a run changes state while it stores a pair of that level."""
    model, taken = model_of(optimum), optimum.occupancy > 0
    pairs = model.stored(optimum.policy.actions[taken])
    flow = np.broadcast_to((optimum.occupancy * optimum.policy.markov_chain.table.leave)[taken, None], pairs.shape)
    return sum_by(pairs[pairs != NOWHERE], flow[pairs != NOWHERE], len(model.levels))


def used_levels(optimum: Optimum) -> Ints:
    """The levels that the policy stores, the most used first."""
    use = level_use(optimum)
    return np.argsort(-use, kind="stable")[: np.count_nonzero(use)]


class OperationFlow(NamedTuple):
    """One distillation or run of swaps of a policy."""

    inputs: tuple[int, ...]
    """The levels of its pairs."""
    swap: bool
    circuit: int
    flow: float
    """How often a run makes it."""

    @property
    def couple(self) -> Ints:
        """A distillation in the form that `Discretisation.distilled` takes."""
        return np.array([[*self.inputs, self.circuit]])


def operation_flows(optimum: Optimum) -> list[OperationFlow]:
    """The policy's distillations and runs of swaps, the most frequent first."""
    taken, found = np.flatnonzero(optimum.occupancy > 0), []
    for action, inputs, swap, circuit in model_of(optimum).operations(optimum.policy.actions[taken]):
        kinds, which = np.unique(np.column_stack([inputs, circuit]), axis=0, return_inverse=True)
        flows = sum_by(which.ravel(), optimum.occupancy[taken[action]], len(kinds))
        found += [
            OperationFlow(tuple(k for k in kind[:-1] if k != NOWHERE), swap, kind[-1], flow)
            for kind, flow in zip(kinds.tolist(), flows.tolist(), strict=True)
        ]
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

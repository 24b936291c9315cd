"""The distillations that a policy makes, each with the names of its pairs, and their rotations or its circuit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.process import MdpPolicy
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuit_names import goes_by_name
from mdp_lp.physics.circuits import BETTER, CIRCUITS, KEPT, UNNAMED, Rotations, chooses_circuits, rotations_of
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.pairs import EQUAL, BellDiagonal
from mdp_lp.physics.recipe_levels import swap_words
from mdp_lp.physics.route import ends_of, route_of
from mdp_lp.problem.problem import Problem


class Distillation(NamedTuple):
    """A couple that a policy distils: the names of its pairs, and their rotations in the same order."""

    kept: str
    measured: str
    rotations: Rotations

    @classmethod
    def of(cls, names: Sequence[str], fidelities: Sequence[float], circuit: int) -> Distillation:
        """The distillation of two pairs in either order. Of two of equal fidelity, the first counts as the better."""
        kept = int(fidelities[0] < fidelities[1] - EQUAL if KEPT[circuit] == BETTER else KEPT[circuit])
        rotations = rotations_of(circuit)
        return cls(names[kept], names[1 - kept], (rotations[kept], rotations[1 - kept]))


class CircuitUse(NamedTuple):
    """A circuit that goes by name, and the names of the pairs that a policy gives it. The first is kept."""

    pairs: tuple[str, ...]
    circuit: Circuit


@dataclass(frozen=True)
class PolicyDistillations:
    """The distillations of a policy."""

    couples: Sequence[Distillation]
    origins: Mapping[str, str] = field(default_factory=dict)
    """How each pair is made, by its name, where the name does not say."""
    complete: bool = True
    """False for a rule that may distil other couples too, each by the circuit that makes the highest fidelity."""
    keeps_better: bool = True
    """False if it names the pairs to keep, whichever of them is the better by then."""
    by_name: Sequence[CircuitUse] = ()
    """Those by a circuit that no two rotations describe."""
    rotated_swaps: Sequence[str] = ()
    """In words, the runs of swaps before which it rotates a pair."""


def default_circuit(problem: Problem, first: Floats, second: Floats, section: int = 1) -> int:
    """The circuit that two pairs get from a rule that names none."""
    return int(BellDiagonal(problem).purest_circuit(first, second, section)) if chooses_circuits(problem) else UNNAMED


def table_distillations(policy: MdpPolicy) -> PolicyDistillations:
    """The distillations of a table in the states that a run can reach.

    If its model rounds, true pairs can be read as a state that the model never reaches, so every state counts.
    """
    model = policy.process
    assert isinstance(model, NetworkMdp)
    levels, names = model.levels, model.levels.names
    if route_of(model.problem).by_place:
        names = ["{}-{} ".format(*ends_of(at)) + name for at, name in zip(levels.sections, names, strict=True)]
    rows = np.flatnonzero(policy.markov_chain.visited[policy.actions.state] | (not levels.rounding.has_true_pairs))
    couples, uses, keeps_better = [], [], True
    swaps = set()
    for made in model.operations(policy.actions[rows]):
        for at in np.flatnonzero(made.circuit.any(axis=1)) if made.swap else ():
            swaps.add(
                swap_words([names[level] for level in made.inputs[at] if level != NOWHERE], made.circuit[at].tolist())
            )
        if made.swap or not len(made.action):
            continue
        for *inputs, circuit in np.unique(np.column_stack([made.inputs, made.circuit]), axis=0).tolist():
            if goes_by_name(circuit):
                own = CIRCUITS[circuit]
                uses.append(CircuitUse(tuple(names[level] for level in inputs[: own.width]), own))
                continue
            first, second = inputs[:2]
            fidelities = levels.array[[first, second]].tolist()
            couples.append(Distillation.of((names[first], names[second]), fidelities, circuit))
            keeps_better &= bool(KEPT[circuit] == BETTER)
    stored = set(model.stored(policy.actions[rows]).ravel().tolist())
    origins = {names[level]: origin for level, origin in enumerate(levels.origins()) if level in stored}
    uses = sorted(set(uses), key=lambda use: (use.pairs, str(use.circuit)))
    return PolicyDistillations(
        list(dict.fromkeys(couples)), origins, keeps_better=keeps_better, by_name=uses, rotated_swaps=sorted(swaps)
    )

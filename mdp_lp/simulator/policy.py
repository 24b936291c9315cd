"""What the simulator asks of a policy: how it reads each stored pair, and what it does with the pairs so read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.bell import werner
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.route import PLACES, route_of
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.layout import ProtocolTables
from mdp_lp.simulator.local_tables import LocalRules
from mdp_lp.step.action import PolicyChoice
from mdp_lp.step.observation import Observation

NOMINAL, EDGES, NEAREST = range(3)
"""The ways to read a pair: by the fidelity that it would have without decay; as the best level whose edge its true
fidelity reaches; and as the level nearest to its true weights.
"""


class Reader(NamedTuple):
    """How a policy reads pairs. The arrays list its levels by section, and within one in rising order of fidelity."""

    kind: int
    level: Ints
    """The number under which the policy knows each level."""
    weights: Floats
    edge: Floats
    """The least fidelity that is read as each level."""
    first: Ints
    """The levels of section k are first[k] to first[k + 1]."""
    places: int
    """A pair's section is its span, plus this times its left node."""
    neighbours: Ints
    """For reading by the nearest level: each level's row lists all levels, the nearest to it first."""
    apart: Floats
    """Those distances; infinite between different sections."""
    age_unit: int
    """The policy sees each pair's age in units of so many steps, rounded up; with 0 it sees no ages."""
    lattice_steps: int
    """If waiting for so many steps takes every pair to a level that depends on its level alone, that number; or 0."""


def nominal_reader(*, sees_ages: bool = False) -> Reader:
    """The reader of a rule. With decay, no two true fidelities would ever be equal, and no pair would be raw."""
    none = np.zeros(0, dtype=np.int64)
    no_levels = none, np.zeros((0, 4)), np.zeros(0), none, 0, none.reshape(0, 0), np.zeros((0, 0))
    return Reader(NOMINAL, *no_levels, age_unit=int(sees_ages), lattice_steps=0)


def table_reader(problem: Problem, levels: Discretisation, hardware: Problem) -> Reader:
    """The reader of a look-up table that was made for this problem on these levels, and is run on `hardware`."""
    order, places = np.lexsort((levels.rank, levels.sections)), PLACES * route_of(problem).by_place
    fidelity, blocks = levels.array[order], levels.blocks
    weights = levels.pairs[order] if levels.pairs.shape[1] == 4 else werner(fidelity)
    counts_ages = problem.max_age is not None and (blocks is None or blocks.oldest is not None)
    apart = np.zeros((0, 0)) if levels.is_ordered else levels.distances(weights, levels.sections[order])[:, order]
    return Reader(
        kind=EDGES if levels.is_ordered else NEAREST,
        level=order,
        weights=np.ascontiguousarray(weights),
        edge=levels.edges(fidelity),
        first=np.searchsorted(levels.sections[order], np.arange((places + 1) * problem.nodes + 1)),
        places=places,
        neighbours=np.ascontiguousarray(np.argsort(apart, axis=1, kind="stable")),
        apart=np.ascontiguousarray(np.sort(apart, axis=1)),
        age_unit=(blocks.steps if blocks else 1) * counts_ages,
        lattice_steps=levels.lattice_steps(problem) if hardware == problem else 0,
    )


class Decider(Protocol):
    """A policy as the simulator consults it. It is told no more than its reader shows, and each such thing once."""

    def reader(self, hardware: Problem) -> Reader:
        """How it reads the pairs of this hardware."""

    def decide(self, seen: Observation) -> list[PolicyChoice]:
        """What it does with the pairs so read, which come best first, and among equals the youngest first."""


@dataclass(frozen=True)
class Simulator:
    """A policy on some hardware, ready to be run. Any pair that has been stored for `cutoff` is dropped.

    With a `protocol`, that decides in compiled code, and the policy is not asked. With `local` rules, each node does.
    """

    problem: Problem
    policy: Decider
    cutoff: float | None = None
    protocol: ProtocolTables | None = None
    local: LocalRules | None = None
    is_multiplexed: bool = False

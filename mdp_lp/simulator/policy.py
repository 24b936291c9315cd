"""What the simulator asks of a policy: how it reads each stored pair, and what it does with the pairs so read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.bell import werner
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.route import PLACES, route_of
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.layout import ProtocolTables

NOMINAL, EDGES, NEAREST = range(3)
"""The ways to read a pair: by the fidelity that it would have without decay; as the best level whose edge its true
fidelity reaches; and as the level nearest to its true weights.
"""


_ROUNDING = 1e-11
"""More than the rounding error in the fidelity of a pair that has been aged many times."""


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


def nominal_reader() -> Reader:
    """The reader of a rule. With decay, no two true fidelities would ever be equal, and no pair would be raw."""
    none = np.zeros(0, dtype=np.int64)
    return Reader(NOMINAL, none, np.zeros((0, 4)), np.zeros(0), none, 0, none.reshape(0, 0), np.zeros((0, 0)), 0, 0)


def table_reader(problem: Problem, levels: Discretisation, hardware: Problem) -> Reader:
    """The reader of a look-up table that was made for this problem on these levels, and is run on `hardware`."""
    order, places = np.lexsort((levels.rank, levels.sections)), PLACES * route_of(problem).by_place
    fidelity, blocks = levels.array[order], levels.blocks
    weights = levels.pairs[order] if levels.pairs.shape[1] == 4 else werner(fidelity)
    halfway = (fidelity + np.append(0.0, fidelity[:-1])) / 2
    edge = fidelity if levels.rounding.direction < 0 else halfway
    if levels.rounding.is_exact and isinstance(levels, ExposureGrid):  # its stale level holds all below the last
        edge = np.maximum(halfway, fidelity - _ROUNDING)
    counts_ages = problem.max_age is not None and (blocks is None or blocks.oldest is not None)
    apart = np.zeros((0, 0)) if levels.is_ordered else levels.distances(weights, levels.sections[order])[:, order]
    return Reader(
        kind=EDGES if levels.is_ordered else NEAREST,
        level=order,
        weights=np.ascontiguousarray(weights),
        edge=edge,
        first=np.searchsorted(levels.sections[order], np.arange((places + 1) * problem.nodes + 1)),
        places=places,
        neighbours=np.ascontiguousarray(np.argsort(apart, axis=1, kind="stable")),
        apart=np.ascontiguousarray(np.sort(apart, axis=1)),
        age_unit=(blocks.steps if blocks else 1) * counts_ages,
        lattice_steps=levels.lattice_steps(problem) if hardware == problem else 0,
    )


class SeenPair(NamedTuple):
    """A stored pair as a policy sees it. A table is told its level, and a rule its nominal fidelity."""

    left: int
    right: int
    level: int
    fidelity: float
    age: int


class PolicyChoice(NamedTuple):
    """One thing that a policy may do. Pairs are named by their position among those that it was shown."""

    probability: float
    couples: Sequence[tuple[int, int]] = ()
    """The pairs that are distilled together; or in a choice of swaps, each pair and the one to its right."""
    generate: Sequence[int] = ()
    drop: Sequence[int] = ()
    use: Sequence[int] = ()
    hold: int = 0
    """If it only waits: the steps after which it looks again, unless a pair arrives. With 0, when a reading changes."""
    circuits: Sequence[int] = ()
    """The circuit that distils each couple, if it names them."""


class PolicyLookup(Protocol):
    """A policy as the simulator consults it. It is asked once about each set of readings."""

    @property
    def reader(self) -> Reader:
        """How it reads pairs."""

    def choices(self, pairs: Sequence[SeenPair], swapping: bool) -> list[PolicyChoice]:
        """What it does with these pairs, which come best first, and among equals the youngest first."""


@dataclass(frozen=True)
class Simulator:
    """A policy on some hardware, ready to be run. Any pair that has been stored for `cutoff` is dropped.

    With a `protocol`, that decides in compiled code, and the look-up is not asked.
    """

    problem: Problem
    lookup: PolicyLookup
    cutoff: float | None = None
    protocol: ProtocolTables | None = None

"""What a step does to a stored pair: its memories decay with time, and may suffer from their nodes' attempts.

Each kind of decay is a Pauli channel. It multiplies a pair's <XX> and <YY> by exp(-a), and its <ZZ> by exp(-b). The
exponents of the kinds add, and so do those of the two nodes that hold the pair.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.route import at_nodes, ends_of, route_of
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, node_lifetimes


class Decay(NamedTuple):
    """The exponents of one kind of decay. Each is a number, or has one for each node."""

    dephasing: Any = 0.0
    """The exponent a in one l/c."""
    relaxation: Any = 0.0
    """The exponent b in one l/c."""
    dephasing_by_attempt: Any = 0.0
    """The exponent a for each generation attempt that the node makes."""
    relaxation_by_attempt: Any = 0.0


def _lifetimes(problem: Problem) -> Decay:
    t1, t2 = np.transpose(node_lifetimes(problem))
    return Decay(dephasing=1 / t2, relaxation=1 / t1)


def _attempts(problem: Problem) -> Decay:
    return Decay(dephasing_by_attempt=[1 / each if each else 0.0 for each in values(problem.dephasing_attempts)])


KINDS_OF_DECAY: list[Callable[[Problem], Decay]] = [_lifetimes, _attempts]
"""Each gives its part of a problem's decay. docs/development.md shows how to add one."""


class Memory:
    """The memories of a route's nodes. Any method takes one section, or an array of them."""

    def __init__(self, problem: Problem) -> None:
        kinds = zip(*(kind(problem) for kind in KINDS_OF_DECAY), strict=True)
        self.at_nodes = Decay(*(sum(np.resize(each, problem.nodes) * 1.0 for each in parts) for parts in kinds))
        """The sum of all kinds of decay, with an entry for each node."""
        self._problem, self.feels_attempts = problem, bool(np.any(self.at_nodes[2:]))

    def rates(self, section: Any) -> tuple[Any, Any]:
        """The rates at which a stored pair loses <XX> and <YY>, and <ZZ>: 1/T2_i + 1/T2_j, and 1/T1_i + 1/T1_j."""
        (left, right), nodes = ends_of(section), self.at_nodes
        return nodes.dephasing[left] + nodes.dephasing[right], nodes.relaxation[left] + nodes.relaxation[right]

    @functools.cached_property
    def biases(self) -> set[int]:
        """It has 1 if some node's time or attempts cause more Z errors than X or Y, and -1 if any cause fewer."""
        excess = np.concatenate(self.at_nodes[::2]) - np.concatenate(self.at_nodes[1::2])
        return set(np.sign(excess).astype(int).tolist()) - {0}

    def exposure_rate(self, section: Any) -> Any:
        """The mean of the rates at which the three correlations decay."""
        transverse, longitudinal = self.rates(section)
        return (2 * transverse + longitudinal) / 3

    def usual_rates(self, section: Any) -> tuple[Any, Any]:
        """Those rates for a pair that waits alone, while its nodes make all the attempts that they can.

        If its place does not matter to the section, it is where those are most.
        """
        (transverse, longitudinal), harm = self.rates(section), self.harm_alone(section) / self._problem.t_gen
        return transverse + harm[..., 0], longitudinal + harm[..., 1]

    def harm_alone(self, section: Any) -> Floats:
        """The most that one step's attempts add to the exponents a and b of a pair, along a last axis."""
        return self._harms[0][section]

    def least_harm(self, section: Any) -> Floats:
        """The least that one attempt adds, if it adds anything."""
        return self._harms[1][section]

    @functools.cached_property
    def _harms(self) -> Floats:
        route = route_of(self._problem)
        harms = np.zeros((2, max(route.sections) + 1, 2))
        made, each = route.step_chance / route.p, np.transpose(self.at_nodes[2:])
        for left, right in itertools.combinations(range(route.segments + 1), 2) if self.feels_attempts else ():
            free = np.minimum(route.most_attempts, route.m - np.isin(range(route.segments), (left, right - 1)))
            most, least = np.zeros(2), [harms[1, route.section(left, right)]]
            for node in (left, right):
                sides = [side for side in (node - 1, node) if 0 <= side < route.segments and free[side]]
                counts = np.sort(np.repeat(made[sides], free[sides]))[::-1][: route.emitters[node]]
                most += counts.sum() * each[node]
            for side in np.flatnonzero(free).tolist():
                least.append(
                    made[side] * each[[node for node in (left, right) if node in (side, side + 1)]].sum(axis=0)
                )
            harms[0, route.section(left, right)] = np.maximum(harms[0, route.section(left, right)], most)
            harms[1, route.section(left, right)] = min((own for own in least if own.any()), key=sum, default=0.0)
        return harms

    def harm(self, left: Any, right: Any, attempts: Floats) -> tuple[Floats, Floats]:
        """The exponents a and b that a step's attempts, as [pair, segment], add to each pair between these nodes."""
        by_node, each = at_nodes(attempts), np.arange(len(attempts))
        a, b = (own[left] * by_node[each, left] + own[right] * by_node[each, right] for own in self.at_nodes[2:])
        return a, b


@functools.lru_cache(maxsize=256)
def memory_of(problem: Problem) -> Memory:
    """A problem's memories."""
    return Memory(problem)

"""Rough figures for planning a rule: how a pair decays as it waits, and how long it waits for its partner."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics import bell
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem

USUAL_BATCHING = 4.0
"""Distillations that wait for so many times their duration take about a fifth of the time."""
_MEMORIES_FOR_A_PLACE = 8
"""A queue of pairs slows its own segment, so it counts as having one place for so many memories."""


def usual_exposure_rate(problem: Problem, section: Any) -> Any:
    """The rate at which a pair gains exposure as it waits alone, while its nodes make all the attempts they can."""
    transverse, longitudinal = memory_of(problem).usual_rates(section)
    return (2 * transverse + longitudinal) / 3


def aged(pairs: Floats, rates: tuple[Any, Any], time: Any) -> Floats:
    """The pairs after they have lost <XX> and <YY>, and <ZZ>, at these two rates for so long."""
    return bell.harmed(pairs, rates[0] * time, rates[1] * time)


def usual_mix(problem: Problem) -> Floats:
    """Those two rates, summed over the nodes. If a lone raw pair never decays, each node makes one attempt a step."""
    memory, route = memory_of(problem), route_of(problem)
    harm = memory.harm_alone(np.array(route.raw_sections)).mean(axis=0) * problem.nodes / 2
    rates = np.sum(memory.at_nodes[:2], axis=1) + harm / problem.t_gen
    return rates if rates.any() else np.sum(memory.at_nodes[2:], axis=1) / problem.t_gen


def queue_places(problem: Problem, node: int) -> int:
    """About how many finished pairs wait on either side of an inner node. A first pair comes before any queue."""
    if not objective_for(problem).long_run:
        return 1
    return 1 + (int(route_of(problem).m[node - 1 : node + 1].min()) - 1) // _MEMORIES_FOR_A_PLACE


def time_of_both(first: Any, second: Any, places: float = 1) -> Any:
    """The mean time between two meetings of pairs that come at random, if so many of each kind can wait.

    With one place it is the mean of the longer of two exponential waits, and with many the longer of their means.
    """
    if places == 1:
        return first + second - 1 / (1 / first + 1 / second)
    slower = np.maximum(first, second)
    log_ratio = np.minimum(np.log(np.minimum(first, second) / slower), -1e-9)
    return slower * np.expm1((2 * places + 1) * log_ratio) / np.expm1(2 * places * log_ratio)


def rivalry(problem: Problem, left: int, node: int, right: int) -> float:
    """How far two sections that meet at a node must take turns for its emitters: from 0, not at all, to 1, wholly.

    Only the segment next to the node takes turns, so this falls as the sections grow.
    """
    route = route_of(problem)
    sides = route.most_attempts[node - 1 : node + 1]
    return float(max(sides.sum() - route.emitters[node], 0) / sides.min() / max(node - left, right - node))


def time_to_swap(problem: Problem, nodes: tuple[int, int, int], first: Any, second: Any, places: float) -> Any:
    """The time between two swaps at the middle of three nodes, if the pairs on its two sides take these times."""
    both = time_of_both(first, second, places)
    both = both + rivalry(problem, *nodes) * (first + second - both)
    delay = route_of(problem).t_swap[nodes[1]]
    return both + (delay if places == 1 else _shared_delay(problem, delay, both))


def time_to_distil(problem: Problem, section: int, between: Any) -> Any:
    """The time that a distillation adds to the time `between` two of them.

    In a long run with many memories, others go on generating meanwhile, and couples are saved up to share a step.
    """
    route = route_of(problem)
    duration = route.distil_time(section)
    if min(route.memories(section)) <= _MEMORIES_FOR_A_PLACE or not objective_for(problem).long_run:
        return duration
    delay = max(duration - problem.t_gen, 0.0) * (not problem.repeat_attempts)
    return np.minimum(_shared_delay(problem, delay, between), between / USUAL_BATCHING)


def _shared_delay(problem: Problem, delay: float, between: Any) -> Any:
    """Each operation's part of a delay that a step has if it makes any, when they come at random so far apart."""
    steps = between / problem.t_gen
    return delay * steps * -np.expm1(-1 / steps)

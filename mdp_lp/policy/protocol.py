"""A protocol for a chain of any length: where it distils, in which order it swaps, and when it drops a pair.

docs/chains.md has the rules, and simulator/protocol.py makes its decisions.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.route import route_of
from mdp_lp.policy.waiting import USUAL_BATCHING, usual_exposure_rate, usual_mix
from mdp_lp.problem.problem import Problem, decays, most_memories
from mdp_lp.simulator.layout import SCRATCH_ROWS, ProtocolTables

_DEEPEST = 10.0
"""The exposure that is allowed if no amount of it makes a pair useless."""
_FIXED_CUTOFFS, _MANY_WAITS = 12, 6.0
_USUAL_STOCK = 20
"""A queue with so many places, beyond those for the pairs that come at once, turns few away."""
FEW_TO_WEIGH = 8
"""With more memories than this on a segment, a chain is multiplexed."""


class Stage(NamedTuple):
    """A section whose pair is completed, and then distilled for so many rounds, before any swap at its ends."""

    left: int
    right: int
    rounds: int = 0
    pumps: bool = False
    """Whether each round takes a pair that has had none. Otherwise it takes one with as many rounds."""


class Cutoffs(NamedTuple):
    """A protocol's cut-offs, each an exposure: scale (the pair's share of the route)^power (all the goal allows)."""

    scale: float = 1.0
    power: float = 0.5
    unfinished: float = 1.0
    """A further factor for a pair that is still to be distilled."""


class ValueFunction(NamedTuple):
    """A protocol's measure of a pair's worth: (its share of the route)^power (1 - u^staleness_power).

    Here u is the pair's exposure over its cut-off. Two pairs are swapped if the result, at the sum of their new worths,
    is worth `swap_threshold` times the better of them.
    """

    power: float = 1.0
    staleness_power: float = 2.0
    swap_threshold: float = 1.0
    short_pair_ratio: float = 0.0
    """A pair whose share is below this times its neighbour's waits to grow on its other side first."""
    delay_loss: float = 0.2
    """With one swap at a time: the share of the result's worth that may be lost by putting a swap off for a step."""
    cutoff_extension: float = 1.3
    """Two pairs that lack only the segment between them have their cut-offs multiplied by this."""
    joint_cutoff: float = 0.85
    """The lesser of those is dropped once their exposures add up to this times the cut-off of the pair to come."""


class Attempts(NamedTuple):
    """A protocol's choice of where to try, if nodes have few emitters or their attempts harm what they store."""

    slowest_first: bool = True
    """Whether a node's emitters go to its slower side first, or last."""
    finishes_first: bool = True
    """Whether, before that, they go to the side that a finished pair is waiting for."""
    holds_back: bool = False
    """Whether a node that stores a pair tries a segment only if no other is crossed by fewer finished pairs."""
    most_beside: int | None = None
    """The most attempts in a step at a node that stores a pair and would harm it."""


class Signals(NamedTuple):
    """A protocol's use of messages under `signalling`, where these settings stand in for a value function."""

    waits_for_word: bool = False
    """With `one_at_a_time`: whether a node that has a new pair waits to hear what the far node holds beyond it."""
    short_pair_ratio: float = 0.0
    """As in a value function, and only with `one_at_a_time`."""
    announces: bool = False
    """Whether neighbours tell each other which memories are empty even if they need not, to spare vain attempts."""
    attempt_share: float = 1.0
    """In reckoning exposure, the share of its possible attempts that a node is taken to make beside a stored qubit."""


@dataclass(frozen=True)
class ChainProtocol:
    """The settings of a protocol. With no stages, cut-offs or value function, it swaps as soon as possible."""

    stages: tuple[Stage, ...] = ()
    cutoffs: Cutoffs | None = None
    value: ValueFunction | None = None
    weighting: float = 1.0
    """A segment's share of the route goes as its wait for a pair, to this power."""
    one_at_a_time: bool = False
    """With a value function: whether a pair's second swap waits a step, until the outcome of its first is seen."""
    stock: int | None = None
    """The most finished pairs that are kept between two nodes."""
    baseline: str | None = None
    """Its name, if it is a baseline. Any other protocol drops a pair if it would otherwise deadlock."""
    longest_storage: float | None = None
    """A fixed cut-off, in l/c: a pair is dropped once its oldest part has been stored so long."""
    attempts: Attempts | None = None
    """With None it tries every memory that it may, the slowest segments first."""
    batching: float = 0.0
    """A distillation that would lengthen a step waits for the couples that come in about so many times its duration."""
    signals: Signals | None = None


def is_multiplexed(problem: Problem) -> bool:
    """Whether a chain has so many memories that pairs queue at its nodes."""
    return most_memories(problem) > FEW_TO_WEIGH


def _first_attempts(problem: Problem) -> Attempts | None:
    """A choice of attempts that is seldom far from the best; None where it is best to make them all."""
    if Assumption.FREE_ATTEMPTS.holds(problem):
        return None
    return Attempts(holds_back=may_hold_back(problem) and not is_multiplexed(problem))


def first_protocol(problem: Problem, stages: tuple[Stage, ...], cutoffs: Cutoffs | None) -> ChainProtocol:
    """A protocol with these stages and cut-offs, and with first guesses at its attempts, batches and stock.

    Pairs far down a long queue are hardly ever swapped, and only slow a simulation down.
    """
    saves_up = may_save_up(problem, stages) and not problem.repeat_attempts
    protocol = ChainProtocol(stages, cutoffs, attempts=_first_attempts(problem), batching=USUAL_BATCHING * saves_up)
    if problem.signalling and memory_of(problem).feels_attempts:
        protocol = replace(protocol, signals=Signals(announces=True))
    if problem.swaps_only or not is_multiplexed(problem):
        return protocol
    route = route_of(problem)
    at_once = (route.most_attempts * route.step_chance).min() + AppliedProtocol(problem, protocol).batches.max()
    stock = _USUAL_STOCK + round(2 * at_once)
    return replace(protocol, stock=stock if stock < most_memories(problem) else None)


def may_save_up(problem: Problem, stages: tuple[Stage, ...]) -> bool:
    """Whether some distillation lengthens a step, in a long run with the memories to save such couples up."""
    route = route_of(problem)
    times = (route.distil_time(route.section(stage.left, stage.right)) for stage in stages if stage.rounds)
    has_queues = is_multiplexed(problem) and objective_for(problem).long_run and not problem.signalling
    return has_queues and bool(max(times, default=0.0) > problem.t_gen * (1 + 1e-9))


def may_hold_back(problem: Problem) -> bool:
    """Whether it can help to leave a free memory untried, and that is allowed."""
    return memory_of(problem).feels_attempts and not problem.swaps_only


def may_cross(problem: Problem) -> bool:
    """Whether two pairs can overlap with neither inside the other."""
    return most_memories(problem) > 1 and route_of(problem).segments > 2


def may_jam(problem: Problem) -> bool:
    """Whether pairs that cross can arise by chance, and stay until they are dropped.

    That takes an inner segment with two memories. A protocol that nests all its swaps makes none. Under `signalling`
    the delays of messages can stand in for chance.
    """
    route = route_of(problem)
    is_random = problem.signalling or (route.step_chance < 1).any() or (route.p_swap[1:-1] < 1).any()
    return bool(is_random and (route.m[1:-1] > 1).any()) and problem.max_age is None


@dataclass(frozen=True)
class AppliedProtocol:
    """A protocol on one problem's route: the pairs that it makes without decay, and its cut-offs."""

    problem: Problem
    protocol: ChainProtocol

    @functools.cached_property
    def stages(self) -> dict[tuple[int, int], Stage]:
        """Each stage by its two nodes, with one for each segment and for the whole route."""
        last = self.problem.nodes - 1
        plain = [Stage(0, last), *(Stage(left, left + 1) for left in range(last))]
        return {(stage.left, stage.right): stage for stage in (*plain, *self.protocol.stages)}

    def parts(self, left: int, right: int) -> list[Stage]:
        """The largest stages that lie end to end within a section, other than the section itself."""
        found, node = [], left
        while node < right and right - left > 1:
            end = next(end for end in range(right - (node == left), node, -1) if (node, end) in self.stages)
            found.append(self.stages[node, end])
            node = end
        return found

    def ladder(self, left: int, right: int) -> list[Floats]:
        """The pair over a section after each of its rounds, from none on, if nothing decays."""
        return _ladder(AppliedProtocol(self.problem, ChainProtocol(self.protocol.stages)), left, right)

    @functools.cached_property
    def meets_goal(self) -> bool:
        """Whether its pair between the ends is good enough, if nothing decays."""
        return any(margin(self.problem, pair) >= 0 for pair in self.ladder(0, self.problem.nodes - 1))

    @functools.cached_property
    def allowance(self) -> float:
        """The exposure that leaves its pair between the ends just good enough."""
        problem, route = self.problem, route_of(self.problem)
        rates = usual_mix(problem)
        pair, low, high = self.ladder(0, route.whole)[-1], 0.0, _DEEPEST
        for _ in range(4):  # each pass narrows it a thousand times
            tried = np.linspace(low, high, 1001)
            lost = -np.expm1(-np.outer(3 * rates / (2 * rates[0] + rates[1]), tried))
            good = max(int(np.count_nonzero(margin(problem, pair - bell.loss(pair, *lost)) >= 0)), 1)
            low, high = tried[good - 1], tried[min(good, 1000)]
        return max(float(low), 1e-300)

    @functools.cached_property
    def share(self) -> Floats:
        """Each section's share of the route, as [left node, right node]."""
        route = route_of(self.problem)
        supply = route.most_attempts * route.step_chance
        before = np.append(0.0, np.cumsum((supply.min() / supply) ** self.protocol.weighting))
        return np.maximum(before - before[:, None], 1e-300) / before[-1]

    @property
    def ceiling(self) -> float:
        """The exposure past which no pair is kept. Distillation removes some, so with that there is no such limit."""
        distils = any(stage.rounds for stage in self.protocol.stages)
        return self.allowance if self.protocol.cutoffs and decays(self.problem) and not distils else math.inf

    @functools.cached_property
    def cutoffs(self) -> Floats:
        """The exposure at which a pair is dropped, as [whether it has had all its rounds, left node, right node]."""
        problem, cutoffs = self.problem, self.protocol.cutoffs
        if cutoffs is None or not decays(problem):
            return np.full((2, problem.nodes, problem.nodes), math.inf)
        finished = np.minimum(cutoffs.scale * self.share**cutoffs.power * self.allowance, self.ceiling)
        table = np.array([cutoffs.unfinished * finished, finished])
        if objective_for(problem).has_target:
            table[1, 0, -1] = self.allowance
        return table

    @functools.cached_property
    def batches(self) -> Ints:
        """The couples that must be ready before any is distilled, as [left node, right node].

        They take at most half of the memories, and come within half of their cut-off. At the usual batching, the
        attempts that are lost to the memories they fill are no more than those lost to the longer steps.
        """
        problem, route = self.problem, route_of(self.problem)
        table = np.ones((problem.nodes, problem.nodes), dtype=np.int64)
        for left, right, rounds, _ in self.protocol.stages if self.protocol.batching else ():
            section = route.section(left, right)
            if rounds and route.distil_time(section) > problem.t_gen * (1 + 1e-9):
                wait = self.protocol.batching * route.distil_time(section)
                if decay := usual_exposure_rate(problem, section):
                    wait = min(wait, self.cutoffs[0, left, right] / decay / 2)
                rate, memories = self._inflow(left, right) / 2 / problem.t_gen, min(route.memories(section))
                balanced = math.sqrt(memories * rate * (route.distil_time(section) - problem.t_gen) / rounds)
                couples = min(rate * wait, balanced * self.protocol.batching / USUAL_BATCHING, memories / 4)
                table[left, right] = max(round(couples), 1)
        return table

    def _inflow(self, left: int, right: int) -> float:
        """About how many undistilled pairs over a stage's section are made in a step, if none is dropped."""
        route, parts = route_of(self.problem), self.parts(left, right)
        if not parts:
            return float(route.most_attempts[left] * route.step_chance[left])
        flows = (self._inflow(*part[:2]) / (part.rounds + 1 if part.pumps else 2**part.rounds) for part in parts)
        return float(min(flows) * route.p_swap[left + 1 : right].mean() ** math.log2(len(parts)))

    def storage_times(self) -> list[float]:
        """Fixed cut-offs that are worth trying, in equal ratios and in whole steps.

        They run from a part of the time in which the whole route's pairs use up the allowance together, to the time
        in which the longest-lived one does alone, or to many waits for the slowest segment.
        """
        problem, route = self.problem, route_of(self.problem)
        rates = usual_exposure_rate(problem, np.array(route.raw_sections))
        rates = np.maximum(np.resize(rates, route.segments), 1e-300)
        wait = problem.t_gen / (route.most_attempts * route.step_chance).min()
        longest = min(self.allowance / rates.min(), _MANY_WAITS * route.segments * wait)
        shortest = min(self.allowance / rates.sum(), longest) / _MANY_WAITS
        steps = np.geomspace(max(shortest / problem.t_gen, 1), max(longest / problem.t_gen, 1), _FIXED_CUTOFFS)
        return (np.unique(steps.round()) * problem.t_gen).tolist()

    def reach(self) -> Ints:
        """A swap stays within the smallest stage around its node, and joins only whole stages within that."""
        nodes = self.problem.nodes
        reach = np.array([[nodes], [0], [nodes], [0]]).repeat(nodes, axis=1)
        reach[2:, 0] = 1, nodes - 1  # so that the pairs that start at the first node are listed too
        for left, right in self.stages:
            parts = self.parts(left, right)
            for first, second in itertools.pairwise(parts):
                reach[:, first.right] = left, first.left, second.right, right
        return reach

    def trying(self, hardware: Problem) -> Ints:
        """The most attempts at each node, while it is empty and while it stores a pair; and the segments in order."""
        route, attempts = route_of(hardware), self.protocol.attempts or Attempts()
        beside = route.emitters
        if attempts.most_beside and may_hold_back(hardware):
            harms = np.any(memory_of(hardware).at_nodes[2:], axis=0)
            beside = np.where(harms, np.minimum(beside, attempts.most_beside), beside)
        return np.array([route.emitters, beside, [*route.slowest_first[:: 1 if attempts.slowest_first else -1], 0]])

    def tables(self, hardware: Problem) -> ProtocolTables:
        """The protocol as the simulator takes it, within the limits of this hardware."""
        protocol, route, nodes = self.protocol, route_of(hardware), self.problem.nodes
        rounds, pumps = np.zeros((nodes, nodes), dtype=np.int64), np.zeros((nodes, nodes), dtype=bool)
        for stage in protocol.stages:
            rounds[stage.left, stage.right], pumps[stage.left, stage.right] = stage.rounds, stage.pumps
        value = protocol.value or ValueFunction()
        attempts, decay = protocol.attempts or Attempts(finishes_first=False), memory_of(hardware).at_nodes
        expires = protocol.cutoffs and (decay.dephasing + decay.dephasing_by_attempt > 0).all()
        if not expires:  # a long pair that refuses short ones must expire
            value = value._replace(swap_threshold=min(value.swap_threshold, 1))
        settings = {name: float(number) for name, number in value._asdict().items() if name != "power"}
        settings["joint_cutoff"] *= protocol.cutoffs is not None
        return ProtocolTables(
            rounds, pumps, self.batches, self.reach(), self.cutoffs, self.share, self.share**value.power,
            route.m, route.most_attempts, route.max_distill, self.trying(hardware),
            np.zeros((SCRATCH_ROWS, nodes), dtype=np.int64), ceiling=self.ceiling, stock=protocol.stock or 0,
            saves_up=bool(self.batches.max() > 1), rations=route.shares_emitters or protocol.attempts is not None,
            finishes_first=attempts.finishes_first, holds_back=attempts.holds_back and may_hold_back(hardware),
            multiplexed=is_multiplexed(hardware), weighs=protocol.value is not None,
            one_at_a_time=protocol.one_at_a_time, distils=bool(rounds.any()), may_drop=not hardware.swaps_only,
            unblocks=protocol.baseline is None, may_cross=may_cross(hardware), **settings,
        )  # fmt: skip


@functools.lru_cache(maxsize=4096)
def _ladder(applied: AppliedProtocol, left: int, right: int) -> list[Floats]:
    problem, parts = applied.problem, applied.parts(left, right)
    pair = _ladder(applied, parts[0].left, parts[0].right)[-1] if parts else bell.raw(problem, left)
    for part in parts[1:]:
        pair = bell.swap(problem, pair, _ladder(applied, part.left, part.right)[-1], part.left)
    stage, ladder = applied.stages.get((left, right), Stage(left, right)), [pair]
    for _ in range(stage.rounds):
        partner = ladder[0] if stage.pumps else ladder[-1]
        ladder.append(BellDiagonal(problem).distil(ladder[-1], partner, route_of(problem).section(left, right))[1])
    return ladder

"""The protocols that are tried for a chain, and their real settings as a point that a search can move."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import at_nodes, route_of
from mdp_lp.policy.local_policy import protocol_policy
from mdp_lp.policy.local_rules import must_announce
from mdp_lp.policy.protocol import (
    AppliedProtocol,
    Attempts,
    ChainProtocol,
    Cutoffs,
    Signals,
    ValueFunction,
    first_protocol,
    is_multiplexed,
    may_hold_back,
    may_jam,
    may_save_up,
)
from mdp_lp.policy.protocol_estimate import rough_estimate
from mdp_lp.policy.protocol_plans import Plan
from mdp_lp.problem.problem import Problem, may_drop_for_age, most_memories
from mdp_lp.search.constants import LEAST_TRIAL, ROUGH_FACTOR, ROUGH_SAMPLES
from mdp_lp.search.incumbent import RoughPolicy
from mdp_lp.search.tuning import Setting
from mdp_lp.simulator.trials import trial

_SCALES, _POWERS = (1.6, 0.8, 0.4, 0.15), (0.5, 0.9)
"""The first cut-offs, from loose to tight."""
_BATCHINGS = (12.0, 1.5, 0.0)
_PATIENT = 0.6
"""A first guess at `short_pair_ratio`. At this, a pair waits beside one that is twice as long."""
_FIRST_THRESHOLD = 0.5
"""A `swap_threshold` that no race has tried starts here, where it refuses only the stalest pairs."""
_FACTORS = {"scale", "unfinished", "staleness_power", "batching"}


def first_cutoffs(problem: Problem, plan: Plan) -> list[Cutoffs | None]:
    """A coarse grid of cut-offs. Distillation removes some of the decay, so a plan that distils may allow more."""
    scales = (2 * _SCALES[0], *_SCALES) if any(stage.rounds for stage in plan) else _SCALES
    return [Cutoffs(*each) for each in itertools.product(scales, _POWERS)] if may_drop_for_age(problem) else [None]


def rough_time(problem: Problem, protocol: ChainProtocol) -> float:
    """A quick, rough estimate of a nested protocol's time; infinite if it sees no delivery."""
    estimate = rough_estimate(AppliedProtocol(problem, protocol), ROUGH_SAMPLES)
    return estimate.time if estimate else math.inf


def with_first_cutoffs(problem: Problem, plan: Plan) -> tuple[ChainProtocol, float]:
    """A plan as a nested protocol with the best of the first cut-offs, and its rough time."""
    tried = (replace(first_protocol(problem, plan, each), weighting=0.5) for each in first_cutoffs(problem, plan))
    return min(((each, rough_time(problem, each)) for each in tried), key=lambda each: each[1])


def rough_policy(problem: Problem, protocol: ChainProtocol, method: str) -> RoughPolicy | None:
    """A nested protocol with a more careful estimate; None if that sees no delivery, or would drop forbidden pairs.

    Nor is there one if a short simulation runs for many times the estimate with far too few deliveries.
    """
    estimate = None if problem.swaps_only else rough_estimate(AppliedProtocol(problem, protocol), 10 * ROUGH_SAMPLES)
    if estimate is None:
        return None
    policy = protocol_policy(problem, protocol)
    tried = trial(policy.simulator(problem), 0, 3 * LEAST_TRIAL)
    is_refuted = tried.elapsed > ROUGH_FACTOR**2 * estimate.figures.elapsed_time * (tried.deliveries + 1)
    return None if is_refuted else RoughPolicy(policy, estimate, method)


def attempt_choices(problem: Problem, protocol: ChainProtocol) -> list[Attempts]:
    """The choices of attempts that can differ on this route, the likeliest winners first."""
    route, first = route_of(problem), protocol.attempts
    if first is None:
        return []
    may_spare = may_hold_back(problem) and most_memories(problem) > 1
    busiest = int(np.minimum(at_nodes(route.most_attempts), route.emitters).max())
    limits = sorted({math.ceil(busiest**power) for power in (0, 0.4, 0.7)} - {busiest}) if may_spare else []
    orders = [(True, True)]
    if route.shares_emitters:
        orders += [(False, True)] * bool(np.ptp(route.step_chance)) + [(True, False), (False, False)]
    holding = (first.holds_back, not first.holds_back)[: 1 + may_hold_back(problem)]
    found = [Attempts(*order, holds) for holds in holding for order in orders]
    return found + [Attempts(holds_back=holds, most_beside=limit) for holds in holding for limit in limits]


def cutoff_changes(problem: Problem, protocol: ChainProtocol) -> list[tuple[float, float]]:
    """Changes to try in cut-offs that suit nested swapping: a factor on an average segment's, and a new power."""
    if protocol.cutoffs is None:
        return []
    factors = (1.0, 0.45, 2.2) if any(stage.rounds for stage in protocol.stages) else (1.0, 0.45, 0.2)
    powers = (0.9, 0.5, 1.3) if route_of(problem).segments > 2 else (protocol.cutoffs.power,)
    return [(factor, power) for power in powers for factor in factors]


def with_cutoff_change(problem: Problem, protocol: ChainProtocol, change: tuple[float, float]) -> ChainProtocol:
    """The protocol with one of those changes."""
    assert protocol.cutoffs is not None
    (scale, power, unfinished), (factor, new_power) = protocol.cutoffs, change
    scale *= factor * (problem.nodes - 1) ** (new_power - power)
    return replace(protocol, cutoffs=Cutoffs(float(f"{scale:.3g}"), new_power, unfinished))


def variants(problem: Problem, nested: ChainProtocol) -> Iterator[ChainProtocol]:
    """A nested protocol with its order of swaps kept or loosened, and with and without a value function.

    The likeliest winners come first.
    """
    needed = tuple(stage for stage in nested.stages if stage.rounds)
    halves = tuple(stage for stage in nested.stages if stage.rounds or 3 * (stage.right - stage.left) > problem.nodes)
    full = tuple(stage for stage in nested.stages if stage.rounds or stage.right - stage.left > 1)
    stocks = [None, 1, 2][: most_memories(problem)] if may_drop_for_age(problem) else [None]
    if is_multiplexed(problem):
        fewer = math.ceil((nested.stock or most_memories(problem)) / 4)
        stocks = [nested.stock, None, fewer if may_drop_for_age(problem) else None]
    if problem.signalling:
        yield from _local_variants(problem, nested, (needed, halves, full), stocks)
        return
    if route_of(problem).segments <= 2:  # there is no order of swaps to choose
        ways = [(needed, ValueFunction(), False), (needed, None, False)]
    elif may_jam(problem):
        ways = [(full, None, False)]
    else:
        ways = [(needed, ValueFunction(short_pair_ratio=ratio), True) for ratio in (0.0, _PATIENT)]
        ways += [(needed, None, False), (needed, ValueFunction(short_pair_ratio=_PATIENT), False)]
        ways += [(halves, ValueFunction(short_pair_ratio=_PATIENT), True), (full, ValueFunction(), False)]
    batchings = dict.fromkeys([nested.batching, *_BATCHINGS * may_save_up(problem, nested.stages)])
    for stock, batching, (stages, value, one_at_a_time) in itertools.product(stocks, batchings, ways):
        yield replace(nested, stages=stages, value=value, one_at_a_time=one_at_a_time, stock=stock, batching=batching)


def _local_variants(
    problem: Problem, nested: ChainProtocol, orders: tuple[Plan, Plan, Plan], stocks: Sequence[int | None]
) -> Iterator[ChainProtocol]:
    """The same under `signalling`, for three orders of swaps from the freest to the fully nested."""
    needed, halves, full = orders
    plain, waits = Signals(), Signals(waits_for_word=True)
    ways: list[tuple[Plan, Signals | None]] = [(full, None)]
    if route_of(problem).segments > 2 and (nested.cutoffs or not may_jam(problem)):
        patient = waits._replace(short_pair_ratio=_PATIENT)
        freer = [(needed, waits), (needed, patient), (needed, None), (halves, waits), (halves, None), (needed, plain)]
        ways = [*ways, *freer] if may_jam(problem) else [*freer[:3], *ways, *freer[3:]]
    announcing = (True, False) if nested.signals and not must_announce(problem) else (False,)
    for announces, stock, (stages, signals) in itertools.product(announcing, stocks, ways):
        own = (signals or plain)._replace(announces=announces)
        yield replace(nested, stages=stages, one_at_a_time=signals is not None, stock=stock, signals=own)


def ready_to_fit(problem: Problem, protocol: ChainProtocol) -> ChainProtocol:
    """A race's winner with every setting that a fit may move. A plain protocol may have won, and it has few."""
    if not problem.signalling:
        return replace(protocol, value=protocol.value or ValueFunction(swap_threshold=_FIRST_THRESHOLD))
    return replace(protocol, signals=protocol.signals or Signals())


@dataclass(frozen=True)
class ProtocolSettings:
    """The real settings of a protocol that matter on a problem. Factors are moved by their logarithms.

    The cut-offs' scale is moved as that of an average segment's, so that it stays put when their power is changed.
    """

    problem: Problem
    protocol: ChainProtocol

    @property
    def settings(self) -> dict[str, Setting]:
        """Each by its name."""
        problem, protocol, route, found = self.problem, self.protocol, route_of(self.problem), {}
        if cutoffs := protocol.cutoffs:
            plain = not any(stage.rounds for stage in protocol.stages)
            shortest = math.log(cutoffs.scale / route.segments**cutoffs.power)
            found["scale"] = Setting(min(shortest, 0 if plain else 3), 0.3, -12, 0 if plain else 3)
            if route.segments > 2 or not plain:
                found["power"] = Setting(cutoffs.power, 0.5 / math.log(route.segments + 1), 0, 2)
            if not plain:
                found["unfinished"] = Setting(math.log(cutoffs.unfinished), 0.5, -4, 4)
        if (cutoffs or protocol.value or protocol.one_at_a_time) and np.ptp(route.most_attempts * route.step_chance):
            found["weighting"] = Setting(protocol.weighting, 0.3, 0, 3)
        if (value := protocol.value) and (cutoffs or problem.max_age is not None):
            found["worth"] = Setting(value.power, 0.3, 0, 3)
            found["staleness_power"] = Setting(math.log(value.staleness_power), 0.4, -1, 3)
            found["swap_threshold"] = Setting(value.swap_threshold, 0.2, 0, 2)
            if cutoffs and route.segments > 2:
                found["cutoff_extension"] = Setting(value.cutoff_extension, 0.2, 0.5, 4)
                found["joint_cutoff"] = Setting(value.joint_cutoff, 0.12, 0.1, 4)
            if protocol.one_at_a_time:
                found["delay_loss"] = Setting(value.delay_loss, 0.15, 0, 1)
        if value and route.segments > 2:
            found["short_pair_ratio"] = Setting(value.short_pair_ratio, 0.2, 0, 1)
        if protocol.signals and protocol.one_at_a_time:
            found["short_pair_ratio"] = Setting(protocol.signals.short_pair_ratio, 0.2, 0, 1)
        if protocol.signals and cutoffs and memory_of(problem).feels_attempts:
            found["attempt_share"] = Setting(protocol.signals.attempt_share, 0.2, 0.05, 1.5)
        if protocol.batching:
            found["batching"] = Setting(math.log(protocol.batching), 0.4, -2, 6)
        return found

    def at(self, point: Floats) -> ChainProtocol:
        """The protocol with these settings, to three digits."""
        given = dict(zip(self.settings, point.tolist(), strict=True))
        given |= {name: math.exp(given[name]) for name in given.keys() & _FACTORS}
        if self.protocol.cutoffs:
            given["scale"] *= (self.problem.nodes - 1) ** given.get("power", self.protocol.cutoffs.power)
        given = {name: float(f"{number:.3g}") for name, number in given.items()}
        protocol, cutoffs, value = self.protocol, self.protocol.cutoffs, self.protocol.value
        if cutoffs:
            cutoffs = cutoffs._replace(**{name: given[name] for name in Cutoffs._fields if name in given})
        if value:
            own = {name: given[name] for name in ValueFunction._fields[1:] if name in given}
            value = value._replace(power=given.get("worth", value.power), **own)
        if signals := protocol.signals:
            own = {name: given[name] for name in Signals._fields if name in given}
            protocol = replace(protocol, signals=Signals(**signals._asdict() | own))
        own = {name: given.get(name, getattr(protocol, name)) for name in ("weighting", "batching")}
        return replace(protocol, cutoffs=cutoffs, value=value, weighting=own["weighting"], batching=own["batching"])

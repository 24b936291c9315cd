"""The seam for objectives: how a policy is evaluated under each, and what its flow must balance.

Everything downstream minimises a cost, so a reward is priced at -1. `sign` turns a cost into the figure that is shown.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.core.long_run import RARE, LongRunChain
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.reachability import reaching
from mdp_lp.core.table import DELIVERED, REWARD, START, TIME, Prices, Table
from mdp_lp.errors import BadInput


class PolicyValue(NamedTuple):
    """A policy at some prices."""

    cost: float
    values: Floats
    prices: Prices
    """Those at which `values` satisfy the policy's Bellman equations."""


class Criterion(ABC):
    """What is to be made least."""

    goal: ClassVar[Prices]
    sign: ClassVar[float]
    long_run: ClassVar[bool]
    """Whether flow circulates, with no source, and is scaled to one unit of time."""
    least_gain: ClassVar[float]
    """An action replaces another only if it is better by this much of `scale`, which rounding error cannot fake."""
    route: ClassVar[Prices]
    """Prices that pay for being where a run should end up."""

    @abstractmethod
    def markov_chain(self, table: Table, probability: Floats | None = None) -> MarkovChain:
        """The chain of the policy that takes these rows."""

    @abstractmethod
    def states_to_reroute(self, chain: MarkovChain, prices: Prices) -> Iterator[Bools]:
        """The states that need other actions before `evaluate` can be used; then other such sets to try."""

    @abstractmethod
    def evaluate(self, chain: MarkovChain, prices: Prices, guess: Floats) -> PolicyValue:
        """The cost of a policy, and the value of every state."""

    @abstractmethod
    def scale(self, evaluated: PolicyValue, chain: MarkovChain) -> Floats | float:
        """What an error in each value is relative to."""


@dataclass(frozen=True)
class TotalCost(Criterion):
    """The expected time until the run ends. Certificate: values that a policy attains, and that no action lowers."""

    goal: ClassVar[Prices] = {TIME: 1.0}
    sign = 1.0
    long_run = False
    least_gain = 5e-13
    route: ClassVar[Prices] = {DELIVERED: -1.0}

    def markov_chain(self, table: Table, probability: Floats | None = None) -> MarkovChain:
        return MarkovChain(table, probability)

    def states_to_reroute(self, chain: MarkovChain, prices: Prices) -> Iterator[Bools]:
        yield chain.stuck

    def evaluate(self, chain: MarkovChain, prices: Prices, guess: Floats) -> PolicyValue:
        values = chain.values(chain.table.cost(prices), guess)
        return PolicyValue(float(values[START]), values, prices)

    def scale(self, evaluated: PolicyValue, chain: MarkovChain) -> Floats | float:
        """Each value itself; but one that is nearly zero, or a difference of larger ones, is no fit measure."""
        size = np.abs(evaluated.values)
        signed = (chain.table.cost(evaluated.prices) < 0).any()
        return float(size.max()) if signed else np.maximum(size, _NEARLY_ZERO * size.max())


_NEARLY_ZERO = 1e-6


@dataclass(frozen=True)
class AverageReward(Criterion):
    """Reward per unit of time. Certificate: a gain and a bias that a policy attains, and that no action raises."""

    goal: ClassVar[Prices] = {REWARD: -1.0}
    sign = -1.0
    long_run = True
    least_gain = 5e-12
    route: ClassVar[Prices] = {}

    def markov_chain(self, table: Table, probability: Floats | None = None) -> LongRunChain:
        return LongRunChain(table, probability)

    def states_to_reroute(self, chain: MarkovChain, prices: Prices) -> Iterator[Bools]:
        """Those that cannot reach the best closed class; then the second best, and so on."""
        assert isinstance(chain, LongRunChain)
        costs, lengths = (chain.class_totals(chain.table.cost(each)) for each in (prices, {TIME: 1.0}))
        if (costs[lengths == 0] < 0).any():
            raise BadInput("Some actions earn for ever in no time, so there is no best rate; give them a duration.")
        timed = np.flatnonzero(lengths > 0)
        for label in timed[np.argsort(costs[timed] / lengths[timed], kind="stable")]:
            yield ~reaching(chain.jumps, chain.classes == label)

    def evaluate(self, chain: MarkovChain, prices: Prices, guess: Floats) -> PolicyValue:
        assert isinstance(chain, LongRunChain)
        gain = float(chain.occupancy @ chain.table.cost(prices))
        net = {**prices, TIME: prices.get(TIME, 0.0) - gain}
        return PolicyValue(gain, chain.bias(chain.table.cost(net), guess), net)

    def scale(self, evaluated: PolicyValue, chain: MarkovChain) -> Floats | float:
        """A bias has no natural zero, so it is the spread of them, and what one change of state costs.

        Where rewards are rare that would be far too lax, since the busy states' biases are then tiny. So each is held
        to the sum of the sizes of its own terms; or in a large chain, all are held tighter.
        """
        assert isinstance(chain, LongRunChain)
        amounts = (abs(price) * chain.total(name) for name, price in evaluated.prices.items())
        per_jump = sum(map(abs, amounts)) / chain.arrivals.sum()
        if chain.is_factorised:
            sizes = sum(np.abs(price * chain.table.quantities[name]) for name, price in evaluated.prices.items())
            return np.abs(chain.bias(np.asarray(sizes))) + per_jump
        spread = float(np.ptp(evaluated.values) + per_jump)
        return spread * RARE / chain.rarity if RARE < chain.rarity < np.inf else spread


TOTAL_COST, AVERAGE_REWARD = TotalCost(), AverageReward()

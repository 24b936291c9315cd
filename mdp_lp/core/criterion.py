"""The optimality criteria, expected total cost and long-run average reward, and how each evaluates a policy.

A criterion also says what the LP's flow must balance.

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
    """The result of evaluating a policy at given prices: its cost, and the value of every state."""

    cost: float
    values: Floats
    prices: Prices
    """The prices at which `values` satisfy the policy's Bellman equations."""


class Criterion(ABC):
    """An optimality criterion: the definition of the cost that a policy should minimise."""

    goal: ClassVar[Prices]
    """The prices that define the cost to minimise."""
    sign: ClassVar[float]
    """The factor, 1 or -1, that turns a cost into the figure that is shown."""
    long_run: ClassVar[bool]
    """Whether the run never ends, so that flow circulates, with no source, and is scaled to one unit of time."""
    least_gain: ClassVar[float]
    """The least improvement, as a fraction of `scale`, for which one action replaces another.

    It is larger than rounding error can produce.
    """
    route: ClassVar[Prices]
    """The prices used to find a path to the goal: they reward arriving where a run should end up."""

    @abstractmethod
    def markov_chain(self, table: Table, probability: Floats | None = None) -> MarkovChain:
        """The Markov chain of the policy that takes the table's rows with these probabilities."""

    @abstractmethod
    def states_to_reroute(self, chain: MarkovChain, prices: Prices) -> Iterator[Bools]:
        """Yield the set of states that need other actions before `evaluate` can be used.

        Any further sets are alternatives, to try if the first cannot be rerouted.
        """

    @abstractmethod
    def evaluate(self, chain: MarkovChain, prices: Prices, guess: Floats) -> PolicyValue:
        """The cost of a policy, and the value of every state."""

    @abstractmethod
    def scale(self, evaluated: PolicyValue, chain: MarkovChain) -> Floats | float:
        """The magnitude against which an error in each state's value is measured."""


@dataclass(frozen=True)
class TotalCost(Criterion):
    """The criterion that minimises the expected time until the run ends.

    Its certificate of optimality is a vector of values that a policy attains, and that no action lowers.
    """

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
        """The magnitude against which errors are measured, which is normally each value's own size.

        That is no fair measure for a value that is nearly zero, or a difference of larger ones. Those are measured
        against the largest value, or a small fraction of it.
        """
        size = np.abs(evaluated.values)
        signed = (chain.table.cost(evaluated.prices) < 0).any()
        return float(size.max()) if signed else np.maximum(size, _NEARLY_ZERO * size.max())


_NEARLY_ZERO = 1e-6
"""A value counts as nearly zero below this fraction of the largest value."""


@dataclass(frozen=True)
class AverageReward(Criterion):
    """The criterion that maximises the long-run reward per unit of time.

    Its certificate of optimality is a gain (the rate) and a bias (each state's relative value) that a policy attains,
    and that no action raises.
    """

    goal: ClassVar[Prices] = {REWARD: -1.0}
    sign = -1.0
    long_run = True
    least_gain = 5e-12
    route: ClassVar[Prices] = {}

    def markov_chain(self, table: Table, probability: Floats | None = None) -> LongRunChain:
        return LongRunChain(table, probability)

    def states_to_reroute(self, chain: MarkovChain, prices: Prices) -> Iterator[Bools]:
        """Yield the states that cannot reach the best closed class, then the same for the second best, and so on."""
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
        """The magnitude against which errors in the biases are measured.

        A bias has no natural zero, so this is the spread of the biases plus the cost of one change of state.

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

"""The loop that drives a chain in SeQUeNCe. It skips nothing: every node runs its program at the end of every step."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import NoSolution
from mdp_lp.sequence.settings import SequenceChain
from mdp_lp.simulator.local.layout import desk_for
from mdp_lp.simulator.local_tables import LocalRules
from mdp_lp.simulator.sampling import NoDeliverySeen
from mdp_lp.watch import checkpoint

_PATIENCE, _PATIENT_WAITS = 200_000, 100
"""A protocol is given up on if it delivers nothing in so many steps, and in so many times its usual number."""


class LocalProtocol(NamedTuple):
    """All that a run needs: the hardware, the nodes' rules, and what a pair with given weights counts for."""

    chain: SequenceChain
    rules: LocalRules
    worth: Callable[[Floats], float]


class Counts(NamedTuple):
    """The totals of a run or a batch, in the order of the simulator's columns."""

    elapsed: float
    paper: float
    fidelity: float
    distillations: float
    attempts: float
    swaps: float
    delivered: float
    reward: float


class _Stepper:
    """A chain in SeQUeNCe with its nodes, and the counts since they were last taken."""

    def __init__(self, protocol: LocalProtocol, seed: np.random.SeedSequence) -> None:
        from mdp_lp.sequence.chain_network import ChainNetwork
        from mdp_lp.sequence.chain_node import ChainNode, plain_rules

        self._protocol, self.network = protocol, ChainNetwork(protocol.chain, seed)
        rules, desk = plain_rules(protocol.rules), desk_for(protocol.rules)
        self._nodes = [ChainNode(rules, desk, self.network, number) for number in range(len(rules.nodes))]
        self._step = self._counted_from = self._distillations = self._attempts = self._swaps = 0
        self._all_steps = self._last_delivery = self._deliveries = 0
        self.delivered: list[tuple[float, float]] = []
        """The fidelity and the worth of each pair that was delivered."""

    def begin(self) -> None:
        """Start a run from empty memories."""
        self.network.clear()
        self._step = self._counted_from = 0
        for node in self._nodes:
            node.begin()
            node.end_step(0, [])

    def step(self) -> None:
        """Simulate one step: the attempts, the time that passes, and what each node then does."""
        checkpoint()
        tried = [node.start_attempts() for node in self._nodes]
        facing = [(left[1], right[0]) for left, right in itertools.pairwise(tried)]
        may_generate = any(left & right for left, right in facing)
        if not may_generate and all(node.is_waiting for node in self._nodes) and self.network.is_quiet:
            raise NoSolution("The policy deadlocks: in SeQUeNCe every node waits for another. Choose another policy.")
        self._attempts += sum(len(left | right) for left, right in facing)
        self.network.run_step()
        self._step, self._all_steps = self._step + 1, self._all_steps + 1
        for node, heralded in zip(self._nodes, self.network.heralds(), strict=True):
            for weights in node.end_step(self._step, heralded):
                if (worth := self._protocol.worth(weights)) > 0:
                    self.delivered.append((float(weights[0]), worth))
                    self._last_delivery, self._deliveries = self._all_steps, self._deliveries + 1
            self._swaps += node.swaps
            self._distillations += node.distillations
        self._require_progress()

    def _require_progress(self) -> None:
        barren = self._all_steps - self._last_delivery
        if barren > max(_PATIENCE, _PATIENT_WAITS * self._last_delivery / max(self._deliveries, 1)):
            raise NoDeliverySeen(
                f"The policy delivered nothing in {barren:,} steps in SeQUeNCe, which simulates every attempt. Choose "
                "another policy, a higher `p` or a lower target, or leave out `engine`."
            )

    def take_counts(self, delivered: list[tuple[float, float]]) -> Counts:
        """The counts so far, with these pairs as the ones delivered. Counting then starts afresh."""
        t_gen, steps = self._protocol.chain.t_gen, self._step - self._counted_from
        fidelity, reward = (sum(pair[column] for pair in delivered) for column in (0, 1))
        spent = self._distillations, self._attempts, self._swaps
        self._counted_from, self.delivered = self._step, []
        self._distillations = self._attempts = self._swaps = 0
        return Counts(steps * t_gen, (steps - 1) * t_gen, fidelity, *spent, len(delivered), reward)


def first_pairs(protocol: LocalProtocol, seeds: np.random.SeedSequence) -> Iterator[Counts]:
    """Runs from empty memories to a first delivery, without end. Of several pairs at once, the best alone counts."""
    from mdp_lp.sequence.parts import LAST_TICK

    while True:
        stepper = _Stepper(protocol, seeds.spawn(1)[0])
        while stepper.network.now < LAST_TICK // 2:  # a new timeline then, so that each run has half of its range
            stepper.begin()
            while not stepper.delivered:
                stepper.step()
            yield stepper.take_counts([max(stepper.delivered)])


def batches(protocol: LocalProtocol, seed: np.random.SeedSequence, steps: int) -> Iterator[Counts]:
    """One long run without end, in consecutive batches of so many steps."""
    stepper = _Stepper(protocol, seed)
    stepper.begin()
    while True:
        for _ in range(steps):
            stepper.step()
        yield stepper.take_counts(stepper.delivered)

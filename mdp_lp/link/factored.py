"""The Bellman sweep for large models: it prices every action without listing the actions or their outcomes."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints, first_least
from mdp_lp.core.table import Prices
from mdp_lp.errors import NeverDelivers
from mdp_lp.link import kernel
from mdp_lp.link.actions import LinkActions, releases
from mdp_lp.link.finite import FiniteLink
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import arrival_chances, arrivals, durations
from mdp_lp.physics.discretisation import RAW
from mdp_lp.physics.objectives import objective_for
from mdp_lp.watch import checkpoint, usable_cores

_ACTIONS_PER_THREAD = 500_000
"""With fewer, starting a thread costs more than it saves."""
_MOST_THREADS = 16
"""Each thread has its own stack of values, and more no longer fit the caches."""
_SHARES = 1000
"""Threads take turns at the first depth that has about this many multisets of couples, to even out the work."""
_CACHE_LINE = 128
"""Each thread's small arrays are this much longer, so that no two threads write to one line of the cache."""
_PRICED = {"time", "distillations", "attempts", "swaps", "infidelity", "delivered", "reward"}


class FactoredSweep:
    """The Bellman sweep of a large link with perfect memories.

    It prepares the kernel's arrays, and shares the work among threads.
    """

    def __init__(self, link: FiniteLink) -> None:
        self._link, problem = link, link.problem
        outputs = link.levels.distilled(problem, link.types, 0.0)
        # The couple taken last is resolved first, so rising order delivers the best of several outputs.
        order = np.argsort(outputs.fidelity, kind="stable")
        self.types, self.outputs = link.types[order], outputs.at(order)
        self.final = link.levels.delivers(problem, self.outputs)
        raw = np.append(np.flatnonzero(self.types[:, 1] == RAW), len(order))
        self._next_raw = raw[np.searchsorted(raw, np.arange(len(order) + 1))]
        self.threads = min(usable_cores(), _MOST_THREADS, 1 + link.size.actions // _ACTIONS_PER_THREAD)
        self._releases = releases(link.states) if link.rules.drops == "apart" else None
        self._released = self._releases and link.tabulate(self._releases)

    def values(self, values: Floats, prices: Prices) -> Floats:
        """Apply the Bellman operator to the values T: each state's least look-ahead, BT."""
        best = np.min([out[1] for out in self._run(values, prices, kernel.LEAST)], axis=0)
        if self._released:
            np.minimum.at(best, self._released.owner, self._released.look_ahead(values, prices))
        return self._finite(best)

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, LinkActions]:
        """Apply the Bellman operator to the values T, and return BT with a best action for each state."""
        best, *others = (out[1:5] for out in self._run(values, prices, kernel.CHOOSE))
        for other in others:
            better = other[0] < best[0]
            for mine, theirs in zip(best, other, strict=True):
                mine[better] = theirs[better]
        value, idle, generate, chosen = best
        actions = LinkActions(np.arange(len(value)), idle, self.couples(chosen), generate)
        if self._releases and self._released:
            least, row = first_least(self._released.look_ahead(values, prices), self._released.owner, len(value))
            actions = actions.then(self._releases)[np.where(least < value, len(value) + row, actions.state)]
            value = np.minimum(value, least)
        return self._finite(value), actions

    def couples(self, chosen: Ints) -> Ints:
        """The levels of couples that the kernel gives by number."""
        return np.vstack([self.types, np.full((1, 3), NO_PAIR, dtype=np.int16)])[chosen]

    def each(self, values: Floats, prices: Prices, extra: Floats) -> Floats:
        """The look-ahead of every action, in the kernel's order, with an extra cost for each."""
        out = _outputs(kernel.EACH, values=len(extra))
        return self._run(values, prices, kernel.EACH, out, extra)[0][1]

    def listing(self, nodes: int) -> tuple[Ints, ...]:
        """List every action in the kernel's order. A node is a multiset of couples.

        Returns each action's idle set and attempts, the couples of each node, and each action's state and node.
        """
        count = self._link.size.actions
        out = _outputs(kernel.LIST, 0, count, (nodes, self._link.rules.slots // 2), count)
        return self._run(np.zeros(len(self._link.states)), {}, kernel.LIST, out)[0][2:]

    @staticmethod
    def _finite(best: Floats) -> Floats:
        """Return the values, or raise `NeverDelivers` if some state has no action of finite cost."""
        if np.isinf(best).any():  # a full node with nothing worth distilling
            raise NeverDelivers("No policy reaches the target in this model.")
        return best

    def _run(
        self, values: Floats, prices: Prices, mode: int, out: Any = None, extra: Floats | None = None
    ) -> list[Any]:
        """Run the kernel in this mode, and return each thread's output arrays. With `out`, one thread fills those."""
        count, slots, threads = len(values), self._link.rules.slots, 1 if out else self.threads
        kept = count * (mode == kernel.CHOOSE)
        results = [out or _outputs(mode, count, kept, (kept, slots // 2)) for _ in range(threads)]
        split = next((depth for depth in (1, 2, 3) if len(self.types) ** depth > _SHARES * depth), 4)
        shared, stop = self._shared(prices, np.zeros(0) if extra is None else extra), np.zeros(1, dtype=np.bool_)
        calls = [
            (*shared, (thread, threads, min(split, self._link.rules.max_distill), stop), self._scratch(values), result)
            for thread, result in enumerate(results)
        ]
        sweep = kernel.SWEEP.for_arguments(*calls[0])
        with ThreadPoolExecutor(threads) as pool:
            try:
                running = [pool.submit(sweep, *call) for call in calls]
                while wait(running, timeout=0.1).not_done:
                    checkpoint()
            finally:
                stop[0] = True
        for future in running:
            future.result()
        checkpoint()
        return results

    def _shared(self, prices: Prices, extra: Floats) -> tuple[Any, ...]:
        """The kernel's arguments that all threads share: `space`, `couples`, `arrivals`, `costs` and `cap`."""
        link, outputs = self._link, self.outputs
        problem, rules, states = link.problem, link.rules, link.states
        if not prices.keys() <= _PRICED:
            raise KeyError(f"the compiled sweep cannot price {sorted(prices.keys() - _PRICED)}")
        price = dict.fromkeys(_PRICED, 0.0) | dict(prices)

        first, second = (np.ascontiguousarray(side, dtype=np.int64) for side in self.types.T[:2])
        output = np.where(self.final, -1, outputs.places[0][0])
        on_delivery = self.final * (price["delivered"] + price["reward"] + price["infidelity"] * (1 - outputs.fidelity))
        goes_on = 1 - outputs.success * (self.final & (not objective_for(problem).long_run))
        options = rules.attempts(np.tile(np.arange(rules.slots + 1), (2, 1)), np.array([[False], [True]]))

        depth, attempts = np.ogrid[: rules.max_distill + 1, : problem.m + 1]
        duration = durations(problem, depth > 0, attempts > 0)
        counted = attempts * (arrival_chances(problem) / problem.p)[np.minimum(depth, 1)]
        step_cost = price["time"] * duration + price["distillations"] * depth + price["attempts"] * counted
        refund = price["time"] if problem.clock == "paper" else 0.0

        after_idle, after_output = np.zeros(0), np.zeros(len(first))
        if link.cap.time_left is not None:
            left = price["time"] * link.cap.time_left + price["delivered"]
            after_idle = left[np.maximum(states.pairs, RAW)].min(axis=1)
            after_output = np.where(self.final, np.inf, left[output])
        return (
            (rules.slots, rules.max_distill, states.start, states.with_level),
            (first, second, outputs.success, output, on_delivery, goes_on, self._next_raw),
            (*arrivals(problem), *options),
            (step_cost, duration, float(refund), extra),
            (rules.overflow_ends, after_idle, after_output),
        )

    def _scratch(self, values: Floats) -> tuple[np.ndarray, ...]:
        """The working arrays of one thread, as a stack over the number of couples.

        For each depth: W and the owning state of every idle set; the couple; whether any so far has a raw pair; the
        chance that none has ended the run; what they have paid; the least time left after them.
        """
        depths, count = self._link.rules.max_distill + 1, len(values)
        after, owner = np.empty((depths, count)), np.empty((depths, count), dtype=np.int32)
        after[0], owner[0] = values, np.arange(count)
        padded = depths + _CACHE_LINE
        chosen, has_raw = np.zeros(padded, dtype=np.int64), np.zeros(padded, dtype=np.bool_)
        survive, paid, time_left = np.ones(padded), np.zeros(padded), np.full(padded, np.inf)
        return after, owner, chosen, has_raw, survive, paid, time_left, np.empty(count)


def _outputs(mode: int, values: int = 0, actions: int = 0, couples: tuple[int, int] = (0, 0), rows: int = 0) -> Any:
    """Allocate the kernel's argument `out`, with arrays of these lengths."""
    idle, generate, state, node = (np.zeros(length, dtype=np.int32) for length in (actions, actions, rows, rows))
    return mode, np.full(values, np.inf), idle, generate, np.full(couples, -1, dtype=np.int32), state, node

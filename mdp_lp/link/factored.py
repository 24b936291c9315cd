"""The Bellman sweep for large models: it prices every action without listing the actions or their outcomes."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.table import Prices
from mdp_lp.link import kernel
from mdp_lp.link.actions import Actions, couple_types
from mdp_lp.link.model import Mdp
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import binomials, durations
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.levels import RAW
from mdp_lp.watch import checkpoint, usable_cores

_ACTIONS_PER_THREAD = 500_000
_MOST_THREADS = 16


class FactoredSweep:
    """Prepares the arrays for `kernel.sweep` and shares the work among threads. Memories must be perfect."""

    def __init__(self, mdp: Mdp) -> None:
        self._mdp = mdp
        problem, types = mdp.problem, couple_types(len(mdp.levels))
        success, output = distil(problem, *mdp.levels.array[types.T])
        # The couple taken last is resolved first, so rising order delivers the best of several outputs.
        order = np.argsort(output, kind="stable")
        self._types, self._success, self._fidelity = types[order], success[order], output[order]
        self._output = np.where(self._fidelity >= problem.ft, -1, mdp.levels.place(self._fidelity)[0][0])
        raw = np.append(np.flatnonzero(self._types[:, 1] == RAW), len(types))
        self._next_raw = raw[np.searchsorted(raw, np.arange(len(types) + 1))]
        self._threads = min(usable_cores(), _MOST_THREADS, 1 + mdp.size.actions // _ACTIONS_PER_THREAD)

    def values(self, values: Floats, prices: Prices) -> Floats:
        """BT."""
        return np.min([best[0] for best in self._run(values, prices, record=False)], axis=0)

    def greedy(self, values: Floats, prices: Prices) -> tuple[Floats, Actions]:
        """BT, and a best action for each state."""
        best, *others = self._run(values, prices, record=True)
        for other in others:
            better = other[0] < best[0]
            for mine, theirs in zip(best, other, strict=True):
                mine[better] = theirs[better]
        value, idle, generate, chosen = best
        couples = np.vstack([self._types, np.full((1, 2), NO_PAIR, dtype=np.int16)])[chosen]
        return value, Actions(np.arange(len(value)), idle, couples, generate)

    def _run(self, values: Floats, prices: Prices, *, record: bool) -> list[tuple[np.ndarray, ...]]:
        problem, rules, states = self._mdp.problem, self._mdp.rules, self._mdp.states
        depth, attempts = np.ogrid[: rules.max_distill + 1, : problem.m + 1]
        duration = durations(problem, depth > 0, attempts > 0)
        time = prices.get("time", 0.0)
        step_cost = time * duration + prices.get("distillations", 0.0) * depth + prices.get("attempts", 0.0) * attempts
        on_delivery = prices.get("infidelity", 0.0) * (1 - self._fidelity)
        first, second = (np.ascontiguousarray(side, dtype=np.int64) for side in self._types.T)
        shared = (
            (problem.m, states.start, states.with_level),
            (first, second, self._success, self._output, on_delivery, self._next_raw),
            (binomials(problem.p, problem.m), step_cost, duration, time if problem.clock == "paper" else 0.0),
            (rules.max_distill, rules.max_generate, rules.fill, record),
        )
        # Threads take turns at the first depth that has enough multisets of couples to even out the work.
        split = min(rules.max_distill, 1 if len(first) > 100 else 2 if len(first) > 25 else 4)
        stop = np.zeros(1, dtype=np.bool_)
        results = [self._blank(record) for _ in range(self._threads)]
        pool = ThreadPoolExecutor(self._threads)
        try:
            running = [
                pool.submit(kernel.sweep, *shared, (thread, self._threads, split, stop), self._scratch(values), best)
                for thread, best in enumerate(results)
            ]
            while wait(running, timeout=0.1).not_done:
                checkpoint()
        finally:
            stop[0] = True
            pool.shutdown(wait=False)
        for future in running:
            future.result()
        checkpoint()
        return results

    def _scratch(self, values: Floats) -> tuple[np.ndarray, ...]:
        """One thread's stack: for each depth, W and the owning state of every idle set, and the couples so far."""
        depths, count = self._mdp.rules.max_distill + 1, len(values)
        after, owner = np.empty((depths, count)), np.empty((depths, count), dtype=np.int32)
        after[0], owner[0] = values, np.arange(count)
        chosen: Ints = np.zeros(depths, dtype=np.int64)
        return after, owner, chosen, np.ones(depths), np.zeros(depths, dtype=np.bool_), np.empty(count)

    def _blank(self, record: bool) -> tuple[np.ndarray, ...]:
        """For each state: its best value, and the idle set, attempts and couples of the action that gives it."""
        count = len(self._mdp.states)
        kept = count if record else 0
        chosen = np.full((kept, self._mdp.problem.m // 2), -1, dtype=np.int32)
        return np.full(count, np.inf), np.zeros(kept, dtype=np.int64), np.zeros(kept, dtype=np.int64), chosen

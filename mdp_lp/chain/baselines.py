"""The baseline policies for a chain. Each generates wherever it may, and decides on fidelities without decay."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.chain.move import ChainAction, Pair, attempts_allowed, span
from mdp_lp.network.couples import nested
from mdp_lp.physics import bell
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.problem.problem import Problem

NAMES = ("swap_asap", "nested_doubling", "distil_then_swap")


@dataclass(frozen=True)
class ChainBaseline:
    """A baseline as a `ChainRule`.

    A pair between the ends that falls short is dropped, unless it is to be distilled.

    swap_asap:         swap at every node that can; never distil.
    nested_doubling:   join the halves of the chain, and of each half; then distil between the ends as often as needed.
    distil_then_swap:  distil on each segment as often as needed; then swap as soon as possible.
    """

    name: str
    problem: Problem

    @cached_property
    def rounds(self) -> tuple[list[float], bool]:
        """The fidelities that are distilled with their equals, and whether the outcome meets the goal.

        For a target those are as few as meet it, and for key as many as give the most for each raw pair.
        """
        problem, pairs_model, first = self.problem, BellDiagonal(self.problem), self.name == "distil_then_swap"
        distils = self.name != "swap_asap" and not problem.swaps_only and problem.max_distill != 0
        pair = bell.raw(problem) if first else self._end_to_end(bell.raw(problem))
        passed, scores, cost = [], [], 1.0
        for _ in range(problem.m if distils else 1):
            pair_margin = float(margin(problem, self._end_to_end(pair) if first else pair))
            scores.append(float(objective_for(problem).value_of(np.array(pair_margin))) / cost)
            passed.append(float(pair[0]))
            success, pair = pairs_model.distil(pair, pair)
            cost *= 2 / max(float(success), 1e-9)
        return passed[: int(np.argmax(scores))], max(scores) > 0

    def _end_to_end(self, pair: np.ndarray) -> np.ndarray:
        """The end-to-end pair that swapping makes from a copy of this pair on every segment."""
        joined = pair
        for _ in range(self.problem.nodes - 2):
            joined = bell.swap(self.problem, joined, pair)
        return joined

    def _unfinished(self, pair: Pair) -> bool:
        """Whether a pair is still to be distilled before it is swapped or used."""
        place = 1 if self.name == "distil_then_swap" else self.problem.nodes - 1
        return span(pair) == place and any(abs(pair.fidelity - fidelity) < 1e-12 for fidelity in self.rounds[0])

    def __call__(self, pairs: Sequence[Pair], swapping: bool) -> ChainAction:
        problem, best_first = (
            self.problem,
            sorted(range(len(pairs)), key=lambda at: (-pairs[at].fidelity, pairs[at].age)),
        )
        ready = [at for at in best_first if not self._unfinished(pairs[at])]
        if swapping:
            return ChainAction(swap=self._swaps(pairs, ready))
        whole = tuple(at for at in ready if span(pairs[at]) == problem.nodes - 1)
        use = () if objective_for(problem).has_target else whole
        drop = () if use or problem.swaps_only else whole
        couples, busy = [], Counter[int]()
        waiting = sorted((at for at in best_first if at not in ready), key=lambda at: pairs[at].left)
        for ends, group in itertools.groupby(waiting, key=lambda at: pairs[at][:2]):
            alike = list(group)
            for first, second in nested([pairs[at].fidelity for at in alike]):
                if max(busy[node] for node in ends) < problem.step_limits.get("max_distill", problem.m):
                    couples.append((alike[first], alike[second]))
                    busy.update(ends)
        kept = [pair for at, pair in enumerate(pairs) if at not in (*drop, *use)]
        return ChainAction(tuple(couples), attempts_allowed(problem, kept), drop, use)

    def _swaps(self, pairs: Sequence[Pair], ready: list[int]) -> tuple[tuple[int, int], ...]:
        """The swaps that the baseline makes among the pairs at the positions `ready`."""
        swaps: list[tuple[int, int]] = []
        for node in range(1, self.problem.nodes - 1):
            ending, starting = ([at for at in ready if pairs[at][side] == node] for side in (1, 0))
            if self.name == "nested_doubling":
                low, high = _halved_at(node, 0, self.problem.nodes - 1)
                ending, starting = (
                    [at for at in ending if pairs[at].left == low],
                    [at for at in starting if pairs[at].right == high],
                )
            swaps += zip(ending, starting, strict=False)
        return tuple(swaps)


def _halved_at(node: int, low: int, high: int) -> tuple[int, int]:
    """The stretch whose middle is this node, when the chain is halved again and again."""
    middle = (low + high) // 2
    return (low, high) if node == middle else _halved_at(node, *((low, middle) if node < middle else (middle, high)))

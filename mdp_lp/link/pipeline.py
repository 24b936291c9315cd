"""A policy for a link of any size, which distils a short list of couples in an order given by a value function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from mdp_lp.link.decision import Action
from mdp_lp.physics.circuits import UNNAMED, couple_words, named_circuits
from mdp_lp.problem.kinds import fidelity_text

_DIGITS = 10
"""A pair is known by its nominal fidelity to so many decimals."""


@dataclass(frozen=True)
class Pipeline:
    """A `Rule` that distils fixed couples of levels in order of priority. A pair at none of its levels is dropped."""

    fidelities: tuple[float, ...]
    """The levels, as they would be without decay."""
    couples: tuple[tuple[int, int], ...]
    """Levels to distil together, in order of priority."""
    urgent: int
    """The number of leading couples that are distilled as soon as they can be."""
    batch: int
    """The number of couples that the others wait for, since a step that distils is slow to generate."""
    uses: tuple[int, ...]
    """Levels that are used up for key at once."""
    max_distill: int
    max_generate: int
    circuits: tuple[int, ...] = ()
    """Where circuits are chosen, that of each couple."""

    @cached_property
    def _level(self) -> dict[float, int]:
        """The level of each rounded nominal fidelity."""
        return {round(fidelity, _DIGITS): level for level, fidelity in enumerate(self.fidelities)}

    def __call__(self, pairs: tuple[float, ...], empty: int) -> Action:
        at: dict[int, list[int]] = {level: [] for level in range(-1, len(self.fidelities))}
        previous, level = None, -1
        for position, fidelity in enumerate(pairs):
            if fidelity != previous:
                previous, level = fidelity, self._level.get(round(fidelity, _DIGITS), -1)
            at[level].append(position)
        drop, use = at[-1], [position for level in self.uses for position in at.pop(level)]
        distil: list[tuple[int, int]] = []
        circuits: list[int] = []
        urgent = False
        for rank, (first, second) in enumerate(self.couples):
            while len(at[first]) > (first == second) and at[second] and len(distil) < self.max_distill:
                distil.append((at[first].pop(), at[second].pop()))
                circuits.append(self.circuits[rank] if self.circuits else UNNAMED)
                urgent |= rank < self.urgent
        free = empty + len(drop) + len(use)
        if not (urgent or len(distil) >= min(self.batch, self.max_distill) or free <= len(distil)):
            distil, circuits = [], []
        if not (distil or free):  # full of pairs that do not go together
            drop, free = [len(pairs) - 1], 1
        return Action(distil, min(free, self.max_generate), drop, use, *named_circuits(distil, circuits))

    def in_words(self) -> str:
        """The rule in words, as a list of instructions."""
        names = list(map(fidelity_text, self.fidelities))
        couples = ", ".join(
            couple_words(names[a], names[b], *self.circuits[rank : rank + 1])
            for rank, (a, b) in enumerate(self.couples)
        )
        parts = [f"use {names[level]} at once" for level in self.uses]
        parts += [f"distil, in this order, {couples}"] if couples else []
        parts += [f"unless a couple may deliver, wait for {self.batch} couples"] if self.batch > 1 else []
        return "; ".join([*parts, "generate on every empty memory"])

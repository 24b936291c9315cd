"""A policy for a link of any size, which distils a short list of couples in an order given by a value function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from mdp_lp.physics.circuits import BETTER, KEPT, UNNAMED, couple_words
from mdp_lp.policy.distillations import Distillation, PolicyDistillations
from mdp_lp.policy.rule import Rule, best_first
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.step.action import Action, Operation, action_of
from mdp_lp.step.observation import Observation

_DIGITS = 10
"""A pair is known by its nominal fidelity to so many decimals."""


@dataclass(frozen=True)
class Pipeline(Rule):
    """A rule that distils fixed couples of levels in order of priority. A pair at none of its levels is dropped."""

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

    def action(self, seen: Observation) -> Action:
        (order, fidelities), empty = best_first(seen.pairs), self.problem.m - len(seen.pairs)
        at: dict[int, list[int]] = {level: [] for level in range(-1, len(self.fidelities))}
        previous, level = None, -1
        for position, fidelity in zip(order, fidelities, strict=True):
            if fidelity != previous:
                previous, level = fidelity, self._level.get(round(fidelity, _DIGITS), -1)
            at[level].append(position)
        drop, use = at[-1], [position for level in self.uses for position in at.pop(level)]
        distil: list[Operation] = []
        urgent = False
        for rank, (first, second) in enumerate(self.couples):
            while len(at[first]) > (first == second) and at[second] and len(distil) < self.max_distill:
                distil.append(Operation((at[first].pop(), at[second].pop()), self._circuit(rank)))
                urgent |= rank < self.urgent
        free = empty + len(drop) + len(use)
        if not (urgent or len(distil) >= min(self.batch, self.max_distill) or free <= len(distil)):
            distil = []
        if not (distil or free):  # full of pairs that do not go together
            drop, free = order[-1:], 1
        return action_of(distil, min(free, self.max_generate), drop, use)

    def _circuit(self, rank: int) -> int:
        return self.circuits[rank] if self.circuits else UNNAMED

    def distillations(self) -> PolicyDistillations:
        couples = []
        for rank, couple in enumerate(self.couples):
            fidelities = [self.fidelities[level] for level in couple]
            couples.append(Distillation.of(list(map(fidelity_text, fidelities)), fidelities, self._circuit(rank)))
        return PolicyDistillations(couples, keeps_better=all(KEPT[each] == BETTER for each in self.circuits))

    def in_words(self) -> str:
        names = list(map(fidelity_text, self.fidelities))
        couples = ", ".join(
            couple_words(names[a], names[b], self._circuit(rank)) for rank, (a, b) in enumerate(self.couples)
        )
        parts = [f"use {names[level]} at once" for level in self.uses]
        parts += [f"distil, in this order, {couples}"] if couples else []
        parts += [f"unless a couple may deliver, wait for {self.batch} couples"] if self.batch > 1 else []
        return "a rule: " + "; ".join([*parts, "generate on every empty memory"])

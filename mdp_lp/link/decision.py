"""One decision, as a person or a rule states it, and its wording."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.errors import BadInput
from mdp_lp.link.actions import Actions
from mdp_lp.link.states import NO_PAIR
from mdp_lp.problem.problem import Problem


@dataclass(frozen=True)
class Action:
    """What to do in one step. Pairs are named by their position in the state, which lists the best first.

    distil: disjoint couples of positions.
    generate: how many memories attempt generation; they must be empty at the step's start, or just dropped.
    drop: positions to discard, if memories decay.
    """

    distil: Sequence[tuple[int, int]] = ()
    generate: int = 0
    drop: Sequence[int] = ()

    def __post_init__(self) -> None:
        try:
            couples = tuple((operator.index(first), operator.index(second)) for first, second in self.distil)
            object.__setattr__(self, "distil", couples)
            object.__setattr__(self, "generate", operator.index(self.generate))
            object.__setattr__(self, "drop", tuple(map(operator.index, self.drop)))
        except (TypeError, ValueError):
            raise BadInput(
                f"{self!r} is malformed: give whole numbers, as in Action(distil=[(0, 1)], generate=2)."
            ) from None

    @property
    def used(self) -> list[int]:
        """The positions that are distilled or dropped."""
        return [position for couple in self.distil for position in couple] + list(self.drop)

    def fault(self, problem: Problem, stored: int) -> str | None:
        """Why the hardware cannot do this with so many pairs stored, if it cannot."""
        used, empty = self.used, problem.m - stored + len(self.drop)
        if len(set(used)) < len(used) or not all(0 <= position < stored for position in used):
            return f"it must name each of the {stored} stored pairs at most once, by its position from 0"
        if not 0 <= self.generate <= empty:
            return f"it generates on {self.generate} memories, and {empty} are empty"
        if self.drop and problem.coherence_time is None:
            return "pairs can be dropped only if there is a coherence time"
        for name, count in (("max_distill", len(self.distil)), ("max_generate", self.generate)):
            if count > problem.step_limits.get(name, count):
                return f"it breaks {name} = {problem.step_limits[name]}"
        return None


Rule = Callable[[tuple[float, ...], int], Action]
"""A policy as a function of the stored fidelities, best first, and the number of empty memories."""


def ask(rule: Rule, problem: Problem, pairs: tuple[float, ...]) -> Action:
    """The rule's action, once it is known to be allowed."""
    action = rule(pairs, problem.m - len(pairs))
    fault = action.fault(problem, len(pairs)) if isinstance(action, Action) else "return an mdp_lp.Action"
    if fault:
        raise BadInput(f"With the pairs {pairs} stored, the policy returned {action!r}: {fault}.")
    return action


def encode(m: int, decisions: Iterable[tuple[Sequence[int], Action]], index: Callable[[Ints], Ints]) -> Actions:
    """Decisions, each on its state's levels, as arrays. `index` numbers rows of levels."""
    pad = [NO_PAIR] * m
    held, idle, couples, generate = [], [], [], []
    for levels, action in decisions:
        used = set(action.used)
        held.append([*levels, *pad][:m])
        idle.append([*(level for position, level in enumerate(levels) if position not in used), *pad][:m])
        members = [level for a, b in action.distil for level in sorted((levels[a], levels[b]), reverse=True)]
        couples.append((members + pad)[: m // 2 * 2])
        generate.append(action.generate)
    shaped = np.array(couples, dtype=np.int32).reshape(len(held), m // 2, 2)
    return Actions(index(np.array(held)), index(np.array(idle)), shaped, np.array(generate))


def decode(levels: Sequence[int], idle: Sequence[int], couples: Sequence[Sequence[int]], generate: int) -> Action:
    """One row of `Actions`, as positions in `levels`."""
    left: list[int | None] = list(levels)

    def take(level: int) -> int:
        position = left.index(level)
        left[position] = None
        return position

    distil = sorted(tuple(sorted((take(first), take(second)))) for first, second in couples if first != NO_PAIR)
    for level in idle:
        if level != NO_PAIR:
            take(level)
    dropped = [position for position, level in enumerate(left) if level is not None]
    return Action([(first, second) for first, second in distil], generate, dropped)


def digits_to_tell(fidelities: Iterable[float]) -> int:
    """The fewest decimals, from three up, at which these fidelities all look different."""
    different = set(fidelities)
    return next((n for n in range(3, 15) if len({f"{f:.{n}f}" for f in different}) == len(different)), 15)


def _counted(items: Iterable[str], bracket: bool = False) -> str:
    counts = Counter(items).items()
    return ", ".join(item if n == 1 else f"{n} x ({item})" if bracket else f"{n} x {item}" for item, n in counts)


def state_words(pairs: Sequence[float], digits: int) -> str:
    """Such as "0.675, 2 x 0.648"."""
    return _counted(f"{fidelity:.{digits}f}" for fidelity in pairs) or "empty"


def action_words(pairs: Sequence[float], action: Action, digits: int) -> str:
    """Such as "distil 0.648 + 0.675; generate on 1"."""
    parts = []
    if action.drop:
        parts.append("drop " + state_words([pairs[position] for position in action.drop], digits))
    if action.distil:
        couples = (sorted((pairs[first], pairs[second])) for first, second in action.distil)
        parts.append("distil " + _counted((f"{low:.{digits}f} + {high:.{digits}f}" for low, high in couples), True))
    if action.generate:
        parts.append(f"generate on {action.generate}")
    return "; ".join(parts) or "nothing"

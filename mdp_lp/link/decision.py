"""A link's action for one step, as a person or a rule states it, and its conversion to and from arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.errors import BadInput
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.states import NO_PAIR
from mdp_lp.physics.circuits import FLIPPED, Rotations, circuit_fault, circuits_of, named_circuits
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem


@dataclass(frozen=True)
class Action:
    """What to do in one step. Pairs are named by their position in the state, which lists the best first.

    distil: disjoint couples of positions.
    generate: how many memories attempt generation; they must be empty at the step's start, or just let go.
    drop: positions to discard.
    use: positions to use up for key, if that is the objective.
    rotations: under the protocol clifford, the gates that each couple's two pairs get first, as ("H", "SX"). With none
        given, each couple gets those that make the highest fidelity.
    keep: with `rotations`, the position in each couple of the pair that is kept; the other is measured. By default it
        is the pair of higher fidelity.

    With three pairs stored in four memories, distil the worst two and try generation on the free memory:

    >>> Action(distil=[(1, 2)], generate=1)
    Action(distil=((1, 2),), generate=1, drop=())
    """

    distil: Sequence[tuple[int, int]] = ()
    generate: int = 0
    drop: Sequence[int] = ()
    use: Sequence[int] = ()
    rotations: Sequence[Rotations] = ()
    keep: Sequence[int] = ()

    def __post_init__(self) -> None:
        try:
            couples = tuple((operator.index(first), operator.index(second)) for first, second in self.distil)
            object.__setattr__(self, "distil", couples)
            object.__setattr__(self, "generate", operator.index(self.generate))
            for name in ("drop", "use", "keep"):
                object.__setattr__(self, name, tuple(map(operator.index, getattr(self, name))))
            object.__setattr__(self, "rotations", tuple((str(first), str(second)) for first, second in self.rotations))
        except (TypeError, ValueError):
            raise BadInput(
                f"{self!r} is malformed: give whole numbers, as in Action(distil=[(0, 1)], generate=2)."
            ) from None

    def __repr__(self) -> str:
        given = (name for name in ("use", "rotations", "keep") if getattr(self, name))
        more = "".join(f", {name}={getattr(self, name)!r}" for name in given)
        return f"Action(distil={self.distil!r}, generate={self.generate!r}, drop={self.drop!r}{more})"

    @property
    def used(self) -> list[int]:
        """The positions that are distilled or let go."""
        return [position for couple in self.distil for position in couple] + [*self.drop, *self.use]

    def fault(self, problem: Problem, stored: int) -> str | None:
        """The reason why the hardware cannot take this action with so many pairs stored; None if it can."""
        used, empty = self.used, problem.m - stored + len(self.drop) + len(self.use)
        if len(set(used)) < len(used) or not all(0 <= position < stored for position in used):
            return f"it must name each of the {stored} stored pairs at most once, by its position from 0"
        if not 0 <= self.generate <= empty:
            return f"it generates on {self.generate} memories, and {empty} are empty"
        if self.use and objective_for(problem).has_target:
            return "pairs can be used up only if the objective is key"
        for name, count in (("max_distill", len(self.distil)), ("max_generate", self.generate)):
            if count > problem.step_limits.get(name, count):
                return f"it breaks {name} = {problem.step_limits[name]}"
        return circuit_fault(problem, self.distil, self.rotations, self.keep)


Choices = list[tuple[float, Action]]
"""A policy's choices in one state, each as (probability, action)."""
Rule = Callable[[tuple[float, ...], int], Action]
"""A policy as a function of the stored fidelities, best first, and the number of empty memories."""


def ask(rule: Rule, problem: Problem, pairs: tuple[float, ...]) -> Action:
    """Call a rule on the stored pairs and return its action. Raises `BadInput` if that is not allowed."""
    action = rule(pairs, problem.m - len(pairs))
    fault = action.fault(problem, len(pairs)) if isinstance(action, Action) else "return an mdp_lp.Action"
    if fault:
        raise BadInput(f"With the pairs {pairs} stored, the policy returned {action!r}: {fault}.")
    return action


def encode(m: int, decisions: Iterable[tuple[Sequence[int], Action]], index: Callable[[Ints], Ints]) -> LinkActions:
    """Convert actions, each given with its state's levels, to arrays. `index` numbers rows of levels."""
    pad = [NO_PAIR] * m
    held, idle, couples, generate = [], [], [], []
    for levels, action in decisions:
        used = set(action.used)
        held.append([*levels, *pad][:m])
        idle.append([*(level for position, level in enumerate(levels) if position not in used), *pad][:m])
        members: list[int] = []
        for (a, b), circuit in zip(action.distil, circuits_of(action), strict=True):
            in_order = levels[a] >= levels[b]
            members += [levels[a], levels[b], circuit] if in_order else [levels[b], levels[a], FLIPPED[circuit]]
        couples.append((members + 2 * pad)[: m // 2 * 3])
        generate.append(action.generate)
    shaped = np.array(couples, dtype=np.int32).reshape(len(held), m // 2, 3)
    return LinkActions(index(np.array(held)), index(np.array(idle)), shaped, np.array(generate))


def decode(
    levels: Sequence[int],
    idle: Sequence[int],
    couples: Sequence[Sequence[int]],
    generate: int,
    gives_key: Sequence[bool],
) -> Action:
    """Convert one row of `LinkActions` to an `Action` on positions in `levels`.

    A pair that is let go is used if its level gives key.
    """
    left: list[int | None] = list(levels)

    def take(level: int) -> int:
        """Claim the first unclaimed pair at this level, and return its position."""
        position = left.index(level)
        left[position] = None
        return position

    named = [((take(first), take(second)), circuit) for first, second, circuit in couples if first != NO_PAIR]
    distil = sorted((couple if circuit else (min(couple), max(couple)), circuit) for couple, circuit in named)
    for level in idle:
        if level != NO_PAIR:
            take(level)
    let_go = {position: gives_key[level] for position, level in enumerate(left) if level is not None}
    drop, use = ([position for position in let_go if let_go[position] == key] for key in (False, True))
    positions, circuits = [couple for couple, _ in distil], [circuit for _, circuit in distil]
    return Action(positions, generate, drop, use, *named_circuits(positions, circuits))

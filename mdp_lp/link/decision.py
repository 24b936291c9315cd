"""Converts a link's actions between `Action` and arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.finite import FiniteLink
from mdp_lp.link.states import NO_PAIR
from mdp_lp.physics.circuits import FLIPPED
from mdp_lp.step.action import Action, Operation, action_of, attempts_of, operations_of
from mdp_lp.step.observation import Observation, Pair


def encode(m: int, decisions: Iterable[tuple[Sequence[int], Action]], index: Callable[[Ints], Ints]) -> LinkActions:
    """Convert actions, each given with its state's levels, to arrays. `index` numbers rows of levels."""
    pad = [NO_PAIR] * m
    held, idle, couples, generate = [], [], [], []
    for levels, action in decisions:
        used = set(action.used)
        held.append([*levels, *pad][:m])
        idle.append([*(level for position, level in enumerate(levels) if position not in used), *pad][:m])
        members: list[int] = []
        for (a, b), circuit in operations_of(action):
            in_order = levels[a] >= levels[b]
            members += [levels[a], levels[b], circuit] if in_order else [levels[b], levels[a], FLIPPED[circuit]]
        couples.append((members + 2 * pad)[: m // 2 * 3])
        generate.append(sum(attempts_of(action)))
    shaped = np.array(couples, dtype=np.int32).reshape(len(held), m // 2, 3)
    return LinkActions(index(np.array(held)), index(np.array(idle)), shaped, np.array(generate))


def decisions(link: FiniteLink, actions: LinkActions) -> Iterator[tuple[Observation, Action]]:
    """Each row of `actions` as its state's pairs, best first, and the action on them."""
    pairs, rank, fidelities = link.states.pairs, link.levels.rank.tolist(), link.levels.array.tolist()
    gives_key = (link.levels.secret(link.problem) > 0).tolist()
    columns = (pairs[actions.state], pairs[actions.idle], actions.couples, actions.generate)
    for held, idle, couples, generate in zip(*(column.tolist() for column in columns), strict=True):
        levels = sorted((level for level in held if level != NO_PAIR), key=rank.__getitem__, reverse=True)
        seen = Observation(link.problem, tuple(Pair(0, 1, fidelities[level], 0, level) for level in levels))
        yield seen, _decoded(levels, idle, couples, generate, gives_key)


def _decoded(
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
    distil = sorted(Operation(couple if circuit else tuple(sorted(couple)), circuit) for couple, circuit in named)
    for level in idle:
        if level != NO_PAIR:
            take(level)
    let_go = {position: gives_key[level] for position, level in enumerate(left) if level is not None}
    drop, use = ([position for position in let_go if let_go[position] == key] for key in (False, True))
    return action_of(distil, generate, drop, use)

"""The link's states and actions: in words, as numbers to write constraints with, and as labels for solvers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.decision import Action, decode
from mdp_lp.link.finite import FiniteLink
from mdp_lp.link.states import NO_PAIR
from mdp_lp.network.wording import counted, let_go_words, tally
from mdp_lp.physics.circuits import FLIPPED, circuits_of, couple_words


def decisions(link: FiniteLink, actions: LinkActions) -> Iterator[tuple[tuple[int, ...], Action]]:
    """Each row of `actions` as its state's levels, best first, and the action on them."""
    pairs, rank = link.states.pairs, link.levels.rank.tolist()
    gives_key = (link.levels.secret(link.problem) > 0).tolist()
    columns = (pairs[actions.state], pairs[actions.idle], actions.couples, actions.generate)
    for held, idle, couples, generate in zip(*(column.tolist() for column in columns), strict=True):
        levels = tuple(sorted((level for level in held if level != NO_PAIR), key=rank.__getitem__, reverse=True))
        yield levels, decode(levels, idle, couples, generate, gives_key)


def action_words(names: Sequence[str], action: Action) -> str:
    """An action in words, such as "distil 0.648 + 0.675; generate on 1"."""
    parts = let_go_words(names, action.use, action.drop)
    if action.distil:
        couples = [
            couple_words(names[max(a, b)], names[min(a, b)], own if a > b else FLIPPED[own])
            for (a, b), own in zip(action.distil, circuits_of(action), strict=True)
        ]
        parts.append("distil " + counted(couples, True))
    if action.generate:
        parts.append(f"generate on {action.generate}")
    return "; ".join(parts) or "nothing"


def in_words(link: FiniteLink, actions: LinkActions) -> list[tuple[str, str]]:
    """Each row of `actions` as (its state, its action), in a physicist's words."""
    worded = []
    for levels, action in decisions(link, actions):
        names = [link.levels.names[level] for level in levels]
        worded.append((counted(names) or "empty", action_words(names, action)))
    return worded


def numbers(link: FiniteLink, actions: LinkActions, quantities: Mapping[str, Floats]) -> dict[str, Any]:
    """The columns of numbers that docs/constraints.md lists."""
    stored, fidelity = link.states.stored, np.append(link.levels.array, np.nan)  # padding indexes the NaN
    held, distilled = fidelity[link.states.pairs[actions.state]], fidelity[actions.couples[:, :, :2]]
    return {
        "stored": stored[actions.state],
        "idle": stored[actions.idle],
        "distillations": actions.distillations,
        "attempts": quantities["attempts"] if link.problem.repeat_attempts else actions.generate,
        "drops": quantities["drops"].astype(int),
        "duration": quantities["elapsed"],
        "best_stored": np.fmax.reduce(held, axis=1, initial=0.0),
        "mismatch": np.fmax.reduce(np.abs(distilled[:, :, 0] - distilled[:, :, 1]), axis=1, initial=0.0),
        "delivery": quantities["delivered"],
        "fidelity": quantities["fidelity"],
    }


def labels(link: FiniteLink, actions: LinkActions) -> list[tuple[str, str]]:
    """The labels of each action's state and of the action itself, for solvers.

    L1_L0x2 is one pair at level 1 and two at level 0; dist1w0_gen2 distils two and generates on two memories.
    """
    found = []
    for levels, action in decisions(link, actions):
        parts = [f"use{levels[position]}" for position in action.use]
        parts += [f"drop{levels[position]}" for position in action.drop]
        gates = ["r{}r{}".format(*each).replace(" ", "") for each in action.rotations] or [""] * len(action.distil)
        for (a, b), own in zip(action.distil, gates, strict=True):
            parts.append(f"dist{levels[a]}w{levels[b]}{own}{'k0' * (a in action.keep)}{'k1' * (b in action.keep)}")
        parts += [f"gen{action.generate}"] if action.generate else []
        found.append((tally(f"L{level}" for level in levels) or "empty", tally(parts)))
    return found

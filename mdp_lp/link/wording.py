"""The link's states and actions as numbers to write constraints with, and as labels for solvers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.decision import decisions
from mdp_lp.link.finite import FiniteLink
from mdp_lp.step.words import tally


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
    for seen, action in decisions(link, actions):
        levels = [pair.level for pair in seen.pairs]
        parts = [f"use{levels[position]}" for position in action.use]
        parts += [f"drop{levels[position]}" for position in action.drop]
        gates = ["r{}r{}".format(*each).replace(" ", "") for each in action.rotations] or [""] * len(action.distil)
        for (a, b), own in zip(action.distil, gates, strict=True):
            parts.append(f"dist{levels[a]}w{levels[b]}{own}{'k0' * (a in action.keep)}{'k1' * (b in action.keep)}")
        parts += [f"gen{action.generate}"] if action.generate else []
        found.append((tally(f"L{level}" for level in levels) or "empty", tally(parts)))
    return found

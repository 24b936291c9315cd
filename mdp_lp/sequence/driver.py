"""The loop that drives a link in SeQUeNCe: in each step it reads the pairs, asks the policy, and starts protocols."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import TYPE_CHECKING

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.sequence.settings import SequenceLink, require_expressible
from mdp_lp.step.action import Action
from mdp_lp.watch import checkpoint

if TYPE_CHECKING:
    from mdp_lp.sequence.network import SequenceNetwork

OLDEST_SEQUENCE = (1, 3, 1)
"""The release that this was checked against. The untwirled map of 0.8.5, which Python 3.11 gets, is not DEJMPS."""
OLDEST_PYTHON = (3, 12)

Decide = Callable[[Floats], Action]
"""A policy as a function of the stored pairs: a row of weights (I, Z, X, Y) for each, the best first."""
Run = tuple[float, float, float, float, float]
"""One run's elapsed l/c, the same at the start of its last step, delivered fidelity, distillations and attempts."""


def require_installed() -> None:
    """Raise BadInput, with the remedy, unless a recent enough SeQUeNCe is installed. This does not import it."""
    try:
        version = metadata.version("sequence")
    except metadata.PackageNotFoundError:
        version = None
    if sys.version_info[:2] < OLDEST_PYTHON:
        found = f"this is Python {sys.version_info[0]}.{sys.version_info[1]}"
    elif version is None:
        found = "it is not installed"
    elif tuple(map(int, re.findall(r"\d+", version)[:3])) < OLDEST_SEQUENCE:
        found = f"{version} is installed"
    else:
        return
    release, python = (".".join(map(str, numbers)) for numbers in (OLDEST_SEQUENCE, OLDEST_PYTHON))
    raise BadInput(
        f'This needs SeQUeNCe {release} or later, and {found}; run pip install ".[sequence]" on Python {python}.'
    )


def runs(link: SequenceLink, decide: Decide, seed: int) -> Iterator[Run]:
    """Finished runs of a policy in SeQUeNCe, without end. Each starts with empty memories.

    A link that SeQUeNCe cannot express, or a missing SeQUeNCe, is refused at the call and not at the first run.
    """
    require_expressible(link)
    require_installed()
    return _runs(link, decide, np.random.SeedSequence(seed))


def _runs(link: SequenceLink, decide: Decide, seeds: np.random.SeedSequence) -> Iterator[Run]:
    """Yield runs without end, and build a new network whenever half of its clock's range is used up."""
    from mdp_lp.sequence.network import SequenceNetwork
    from mdp_lp.sequence.parts import LAST_TICK, TICKS

    while True:
        network = SequenceNetwork(link, seeds.spawn(1)[0])
        while network.now < LAST_TICK // 2:  # a new timeline then, so that each run has half of the clock's range
            elapsed, before_last, fidelity, distillations, attempts = _deliver(link, network, decide)
            yield elapsed / TICKS, before_last / TICKS, fidelity, distillations, attempts


def _deliver(link: SequenceLink, network: SequenceNetwork, decide: Decide) -> Run:
    """Simulate one run up to its delivery, with its times in picoseconds. It leaves the memories empty."""
    began = step_began = network.now
    distillations = attempts = 0
    stored: dict[int, Floats] = {}
    while True:
        checkpoint()
        slots = sorted(stored, key=lambda slot: -stored[slot][0])
        if slots and stored[slots[0]][0] >= link.ft:
            break
        action = _ask(link, decide, np.array([stored[slot] for slot in slots]).reshape(-1, 4))
        for position in action.drop:
            network.drop(slots[position])
            del stored[slots[position]]
        if not (action.distil or action.generate):
            continue
        step_began = network.now
        for couple in action.distil:
            network.distil(kept=slots[min(couple)], measured=slots[max(couple)])
        empty = [slot for slot in range(link.m) if slot not in stored]
        for slot in empty[: action.generate]:
            network.generate(slot)
        network.run(max(link.t_distill if action.distil else 0, link.t_gen if action.generate else 0))
        stored = network.pairs()
        distillations += len(action.distil)
        attempts += action.generate
    for slot in slots:
        network.drop(slot)
    fidelity = float(stored[slots[0]][0])
    return network.now - began, step_began - began, fidelity, float(distillations), float(attempts)


def _ask(link: SequenceLink, decide: Decide, pairs: Floats) -> Action:
    """Ask the policy for its action, and check that it fits the memories and does something."""
    action = decide(pairs)
    used, empty = action.used, link.m - len(pairs) + len(action.drop)
    named_once = len(set(used)) == len(used) and all(0 <= position < len(pairs) for position in used)
    if not named_once or not 0 <= action.generate <= empty:
        raise BadInput(
            f"With {len(pairs)} of {link.m} memories in use, the policy returned {action!r}: it must name each stored "
            "pair at most once, and generate only on empty memories."
        )
    if not (used or action.generate):
        held = ", ".join(f"{fidelity:.4f}" for fidelity in pairs[:, 0]) or "empty"
        raise NoSolution(f"The policy deadlocks: it sticks in [{held}]. Choose another policy.")
    return action

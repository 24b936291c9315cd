"""A run of a local protocol, recorded from one step with an event to the next."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mdp_lp.physics import bell
from mdp_lp.simulator.local import layout
from mdp_lp.step.observation import Pair

if TYPE_CHECKING:
    from mdp_lp.simulator.local.runs import LocalRuns

_ORDERS = {layout.DISTIL: "distils", layout.HAND_OVER: "hands over", layout.DROP: "drops", layout.CLEAR: "clears"}


class NodeEvent(NamedTuple):
    """One thing that a node hears or does."""

    node: int
    what: str
    """One of "heralded", "hears", "starts a swap", "swap succeeds", "swap fails", "distils", "distillation succeeds",
    "distillation fails", "hands over", "delivered", "drops" and "clears".
    """
    others: tuple[int, ...] = ()
    """The far nodes of the pairs that it concerns, as this node knows them; or the sender of a message."""
    message: str | None = None
    sent: float | None = None
    fidelity: float | None = None


class LocalStep(NamedTuple):
    """The events at the end of one step, and the true state after them."""

    end: float
    events: tuple[NodeEvent, ...]
    pairs: tuple[Pair, ...]
    blocked: tuple[tuple[int, int], ...]
    """The node and the side, 0 for left, of each memory that is still taken by a pair which is lost."""


def watched_steps(runs: LocalRuns) -> Iterator[LocalStep]:
    """The steps of runs that have been begun with `tracing`. Times count from the start of each run."""
    from mdp_lp.simulator.local.world import HANDED_OVER, NO_PAIR

    run, going = runs.run, True
    qubits, memories = (each.view(np.ndarray) for each in (runs.world.qubits, runs.world.memories))
    while going:
        run.logged = 0
        going = runs.advance()
        twin, node, taken = qubits["twin"], qubits["node"], memories["state"] != layout.EMPTY
        blocked = np.flatnonzero(taken & (twin == NO_PAIR))
        yield LocalStep(
            float(run.now * runs.problem.t_gen),
            tuple(event for row in runs.world.log[: run.logged].tolist() for event in _events(runs, *row)),
            _pairs(runs, qubits, np.flatnonzero((twin > np.arange(len(twin))) | (twin == HANDED_OVER))),
            tuple(zip(node[blocked].tolist(), memories["side"][blocked].tolist(), strict=True)),
        )


def _pairs(runs: LocalRuns, qubits: Any, at: Any) -> tuple[Pair, ...]:
    """The true pairs that have these qubits. One that an end has handed over lasts until the other end has too."""
    hardware, ends = runs.hardware, qubits[np.array([at, qubits["twin"][at]])]
    gone = ends["twin"][0] < 0
    ends["node"][1, gone], ends["stamp"][1, gone] = (
        len(hardware.hazard) - ends["node"][0, gone],
        ends["twin_stamp"][0, gone],
    )
    time, node = (runs.run.now - ends["stamp"]) * hardware.t_gen, ends["node"]
    attempts = runs.world.sites.view(np.ndarray)["attempts"][node] - ends["attempts"]
    attempts[1, gone] = 0
    rates = zip((hardware.dephasing, hardware.relaxation), hardware.by_attempt, strict=True)
    exponents = ((time * by_time[node] + attempts * by_attempt[node]).sum(axis=0) for by_time, by_attempt in rates)
    fidelities = bell.harmed(ends["true"][0], *exponents)[:, 0]
    return tuple(map(Pair, *np.sort(node, axis=0).tolist(), fidelities.tolist()))


def _events(runs: LocalRuns, kind: int, node: int, first: int, second: int, third: int) -> list[NodeEvent]:
    """A row of the compiled loop's log as events."""
    from mdp_lp.simulator.local import kernel

    if kind == kernel.HERALDED:
        return [NodeEvent(node, "heralded", (node + 1,)), NodeEvent(node + 1, "heralded", (node,))]
    if kind == kernel.HEARD:
        return [NodeEvent(node, "hears", (second,), layout.MESSAGE_NAMES[first], third * runs.problem.t_gen)]
    if kind == kernel.MEASURED:
        return [NodeEvent(node, "swap succeeds" if first else "swap fails", (second, third))]
    if kind == kernel.DELIVERED:
        return [NodeEvent(node, "delivered", fidelity=first / 1e6)]
    if first == layout.SWAP:
        return [NodeEvent(node, "starts a swap", (second, third))] * bool(runs.rules.nodes[node].swap_steps)
    if first in (layout.KEEP_OUTPUT, layout.CLEAR_BOTH):
        return [NodeEvent(node, f"distillation {'succeeds' if first == layout.KEEP_OUTPUT else 'fails'}", (second,))]
    return [NodeEvent(node, _ORDERS[first], (second,))]


def record_local_run(runs: LocalRuns, horizon: float, most_events: float) -> list[LocalStep] | None:
    """The steps of one run in which something happens; None if it takes more events than this."""
    runs.begin(1, horizon, tracing=True)
    steps = []
    for step in watched_steps(runs):
        if runs.run.events > most_events:
            return None
        steps += [step] * bool(step.events)
    return steps

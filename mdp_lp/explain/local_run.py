"""One simulated run of a local protocol in words, and as the fields of JSON."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.simulator.local.trace import LocalStep, NodeEvent


def _words(event: NodeEvent) -> str:
    ends = "-".join(map(str, sorted(event.others if len(event.others) > 1 else (event.node, *event.others))))
    if event.what == "heralded":
        return f"new pair {ends}"
    if event.what == "hears":
        return f"hears '{event.message}' from {event.others[0]}"
    if event.what == "delivered":
        return f"delivered, at fidelity {fidelity_text(event.fidelity or 0.0)}"
    return f"{event.what} ({ends})" if " " in event.what and event.what != "hands over" else f"{event.what} {ends}"


def local_rows(steps: Sequence[LocalStep]) -> Iterator[list[str]]:
    """A row for each node that hears or does something at a step's end: the time, the node, and what happens there."""
    for step in steps:
        for node, events in itertools.groupby(sorted(step.events, key=attrgetter("node")), attrgetter("node")):
            yield [f"{step.end:.10g}", str(node), "; ".join(map(_words, events))]


def local_run_fields(steps: Sequence[LocalStep]) -> list[dict[str, Any]]:
    """A run as `--json` prints it."""
    return [
        step._asdict()
        | {"events": [each._asdict() for each in step.events], "pairs": [each[:3] for each in step.pairs]}
        for step in steps
    ]

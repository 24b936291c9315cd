"""Where along a route a policy keeps its pairs and distils them, measured over simulated runs."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mdp_lp.physics.objectives import objective_for
from mdp_lp.simulator import layout
from mdp_lp.simulator.local.trace import watched_steps
from mdp_lp.simulator.policy import Simulator
from mdp_lp.simulator.sampling import started
from mdp_lp.step.action import DROP, USE

if TYPE_CHECKING:
    from mdp_lp.simulator.controller_runs import ControllerRuns
    from mdp_lp.simulator.local.runs import LocalRuns

_ENOUGH_DELIVERIES, _MOST_PHASES = 2000, 80_000
"""The measurement ends at the first of these. Each phase of a step is watched from Python, so they take seconds."""
_ENDLESS = 1e300


@dataclass(frozen=True)
class SectionUse:
    """How a policy uses the sections of a route. Each goes by its two end nodes, and an unused one is absent."""

    waiting: dict[tuple[int, int], float]
    """The share of the time in which at least one pair is stored over the section."""
    distillations: dict[tuple[int, int], int]
    """How many were seen on the section."""
    deliveries: int
    """How many pairs were delivered in all that time."""


def section_use(simulator: Simulator, seed: int = 0) -> SectionUse:
    """Watch a policy for a fixed amount of work. One that delivers too rarely for a whole run is measured too."""
    runs, long_run = started(simulator, seed), objective_for(simulator.problem).long_run
    runs.begin(1 if long_run else _ENOUGH_DELIVERIES, _ENDLESS if long_run else math.inf, tracing=True)
    watch: Callable[..., SectionUse] = _under_local_rules if simulator.local else _under_a_controller
    return watch(runs, long_run)


def _under_local_rules(runs: LocalRuns, long_run: bool) -> SectionUse:
    stored, distilled = defaultdict[tuple[int, int], float](float), Counter[tuple[int, int]]()
    elapsed, delivered = 0.0, 0
    for step, following in itertools.pairwise(itertools.islice(watched_steps(runs), _MOST_PHASES // 8)):
        duration = max(following.end - step.end, 0.0)  # the next run starts again at 0
        elapsed += duration
        for section in {pair[:2] for pair in step.pairs} if duration else ():
            stored[section] += duration
        starts = ((event.node, *event.others) for event in step.events if event.what == "distils")
        distilled.update((node, far) for node, far in starts if node < far)
        delivered = int(runs.run.delivered if long_run else runs.run.ended)
    return SectionUse({section: time / elapsed for section, time in stored.items()}, dict(distilled), delivered)


def _under_a_controller(runs: ControllerRuns, long_run: bool) -> SectionUse:
    # Plain views are several times faster to read than records.
    run, pairs = np.asarray(runs.run).view(np.ndarray)[()], runs.pairs.view(np.ndarray)[["left", "right", "fate"]]
    stored, distilled = defaultdict[tuple[int, int], float](float), Counter[tuple[int, int]]()
    elapsed, delivered = 0.0, 0
    for _ in range(_MOST_PHASES):
        phase, start = run["phase"], run["earlier"] + run["clock"]
        held = pairs[: run["held"]].tolist() if phase in (layout.DECIDE, layout.ACT, layout.SWAP) else None
        runs.advance()
        if held is not None:  # time passes only in these phases
            if phase == layout.ACT:
                distilled.update((left, right) for left, right, fate in held if fate >= 0)
                held = [pair for pair in held if pair[2] not in (DROP, USE)]
            duration = float(run["earlier"] + run["clock"] - start)
            elapsed += duration
            for section in {pair[:2] for pair in held} if duration > 0 else ():
                stored[section] += duration
        delivered = int(run["delivered"] if long_run else run["ended"])
        if delivered >= _ENOUGH_DELIVERIES:
            break
    return SectionUse({section: time / elapsed for section, time in stored.items()}, dict(distilled), delivered)

"""Many simulated runs, their statistics, and the guards that keep a hopeless policy from running for ever."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.waiting import check_level
from mdp_lp.errors import LimitReached, OutOfTime
from mdp_lp.link.controllers import Controller
from mdp_lp.link.simulation import Runs, Step
from mdp_lp.problem.kinds import checked_count
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint

_RUNS, MOST_RUNS = 100_000, 10_000_000
_MOST_EVENTS = 1e9
_PILOT_RUNS, _PILOT_ROUNDS, _PILOT_DELIVERIES = 1000, 1000, 50
_BATCH_CELLS, _FIRST_EVENTS = 100_000, 2e5


class NoDeliverySeen(LimitReached):
    """Simulation gave up, which is evidence and not proof that the policy never delivers."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated runs. Every figure is an estimate; times are on the problem's clock."""

    problem: Problem
    runs: int
    seed: int
    mean: float
    std_error: float | None
    """None for a single run."""
    elapsed_time: float
    paper_time: float
    delivered_fidelity: float
    distillations: float
    attempts: float
    times: Floats = field(repr=False)
    """The waiting time of each run, in rising order."""

    @property
    def std(self) -> float:
        """The standard deviation of the waiting time."""
        return float(self.times.std(ddof=min(1, self.runs - 1)))

    def quantile(self, level: float) -> float:
        """The least time by which this fraction of the runs had delivered."""
        check_level(level, 0)
        return float(self.times[max(math.ceil(level * self.runs - 1e-9) - 1, 0)])

    def cdf(self, time: float) -> float:
        """The fraction of the runs that had delivered by this time."""
        return float(np.searchsorted(self.times, time * (1 + 1e-12), side="right") / self.runs)


def check_runs(runs: int | None, seed: int) -> None:
    """Refuse numbers that are not whole or are past their limits."""
    checked_count("seed", seed, 0)
    if runs is not None and checked_count("runs", runs, 1) > MOST_RUNS:
        raise LimitReached(f"`runs` is {runs:,}, and the most is {MOST_RUNS:,}; use several seeds for more.")


def sample(
    problem: Problem, controller: Controller, runs: int | None, seed: int, cutoff: float | None, events: float = 1.5e7
) -> Simulation:
    """Simulate `runs` runs; by default 100,000, or as many as take `events` events, down to 100.

    At the time limit, the batches that were finished are the result. Cutting a batch short would favour quick runs.
    """
    check_runs(runs, seed)
    batch = Runs(problem, controller, cutoff, np.random.default_rng(int(seed)))
    length = _events_per_run(batch)
    runs = min(_RUNS, max(int(events / length), 100)) if runs is None else int(runs)
    if runs * length > _MOST_EVENTS:
        raise LimitReached(f"A run takes about {length:.2g} events; lower `runs` to {int(_MOST_EVENTS / length):,}.")
    # Each batch waits for its slowest run, so large ones are efficient; a small first one leaves a result in good time.
    size, done, ended = max(int(_FIRST_EVENTS / length), 200), 0, []
    try:
        while done < runs:
            checkpoint(f"simulated {done:,} of {runs:,} runs")
            batch.begin(min(size, runs - done, max(_BATCH_CELLS // problem.m, 200)))
            ended.append(_complete(batch, length))
            size, done = 8 * size, done + len(ended[-1])
    except OutOfTime:
        if not ended:
            raise
        runs = done
    outcomes = np.concatenate(ended)
    times = np.sort(outcomes[:, int(problem.clock == "paper")])
    error = float(times.std(ddof=1) / math.sqrt(runs)) if runs > 1 else None
    elapsed, paper, fidelity, distillations, attempts = outcomes.mean(axis=0).tolist()
    mean = paper if problem.clock == "paper" else elapsed
    return Simulation(problem, runs, seed, mean, error, elapsed, paper, fidelity, distillations, attempts, times)


def history(problem: Problem, controller: Controller, seed: int, cutoff: float | None) -> list[Step]:
    """The steps of one run."""
    batch, steps = (
        Runs(problem, controller, cutoff, np.random.default_rng(checked_count("seed", seed, 0))),
        list[Step](),
    )
    length = _events_per_run(batch)
    batch.begin(1, steps)
    _complete(batch, length)
    return steps


def _events_per_run(batch: Runs) -> float:
    """A rough figure from a short pilot, whose runs are not kept."""
    batch.begin(_PILOT_RUNS)
    events = deliveries = 0
    for _ in range(_PILOT_ROUNDS):
        checkpoint()
        events += len(batch)
        deliveries += len(batch.advance())
        if deliveries >= _PILOT_DELIVERIES:
            break
    if not deliveries:
        raise NoDeliverySeen(
            f"The policy delivered in none of {_PILOT_RUNS:,} runs of {_PILOT_ROUNDS:,} events each, so it does so "
            "rarely or never. Choose another policy or a lower target."
        )
    return events / deliveries


def _complete(batch: Runs, length: float) -> Floats:
    ended = []
    for _ in range(int(2000 + 100 * length)):
        checkpoint()
        ended.append(batch.advance())
        if not len(batch):
            return np.concatenate(ended)
    raise NoDeliverySeen("Some runs had not delivered after a hundred times the usual length. Choose another policy.")

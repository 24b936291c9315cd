"""Many simulated runs, their statistics, and the guards that keep a hopeless policy from running for ever."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.waiting import check_level
from mdp_lp.errors import BadInput, LimitReached, OutOfTime, OutOfWork
from mdp_lp.network.batch import COUNTS, Batch
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.kinds import checked_count
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint, spend

Simulator = Callable[[np.random.Generator], Batch]
"""A function that takes a random number generator and gives a batch of runs of one policy on its hardware."""

_RUNS, MOST_RUNS, _FEWEST_RUNS = 100_000, 10_000_000, 100
_DEFAULT_EVENTS, _MOST_EVENTS = 1.5e7, 1e9
"""The default and the largest number of simulated events, which take some seconds and some ten minutes."""
_CELLS_PER_EVENT = 8
"""An event of a run that holds more numbers than this counts as several."""
_PILOT_RUNS, _PILOT_SHARE = 400, 0.125
"""The pilot ends once this share of its runs has delivered, which tells a run's length to about 15%."""
_PILOT_EVENTS = 1e6
"""A policy that delivers nothing in so many events is given up on."""
_BATCH_CELLS, _FIRST_EVENTS, _GROWTH = 100_000, 1e5, 8
"""Each batch waits for its slowest run, so large ones are efficient; a small first one leaves a result in good time."""
_BATCH_EVENTS = 1e6
"""No batch has more events, so that little is lost if a limit cuts one short."""

_ROUND_WORK, _CELL_WORK = 3e-4, 1e-7
"""The counted work of taking a batch to its next events, and more for each number that its runs hold."""

_LONG_RUN = 60
"""A long run lasts this many times the wait for a first delivery, so that its empty start is forgotten."""
_PATIENCE = 100
"""A run that takes this many times the usual length is taken to be stuck."""


class NoDeliverySeen(LimitReached):
    """The error raised when simulation gives up, which is evidence and not proof that the policy never delivers."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """The statistics of simulated runs.

    Every figure is an estimate, and `mean` is the objective's: a time, or in the long run a rate.

    Counts are for each delivered pair, and so are the two times in the long run.
    """

    problem: Problem
    runs: int
    seed: int
    mean: float
    std_error: float | None
    """The standard error of `mean`; None for a single run."""
    elapsed_time: float
    paper_time: float
    delivered_fidelity: float
    distillations: float
    attempts: float
    times: Floats = field(repr=False)
    """The waiting time of each run, in rising order; empty in the long run."""
    swaps: float = 0.0

    @property
    def rate(self) -> float | None:
        """The pairs or secret bits per l/c in the long run; None if the objective is a time."""
        return self.mean if objective_for(self.problem).long_run else None

    @property
    def std(self) -> float:
        """The standard deviation of the waiting time."""
        return float(self._waits().std(ddof=min(1, self.runs - 1)))

    def quantile(self, level: float) -> float:
        """The least time by which this fraction of the runs had delivered."""
        check_level(level, 0)
        return float(self._waits()[max(math.ceil(level * self.runs - 1e-9) - 1, 0)])

    def cdf(self, time: float) -> float:
        """The fraction of the runs that had delivered by this time."""
        return float(np.searchsorted(self._waits(), time * (1 + 1e-12), side="right") / self.runs)

    def _waits(self) -> Floats:
        """The sorted waiting times. Raises `BadInput` for a long run, which has none."""
        if objective_for(self.problem).long_run:
            raise no_waiting_time()
        return self.times


def no_waiting_time() -> BadInput:
    """The error for asking a long run for its waiting time."""
    return BadInput(
        "A long run has no one waiting time, so no distribution or `deadline`; those need `objective` time."
    )


def check_runs(runs: int | None, seed: int) -> None:
    """Refuse a number of runs or a seed that is not whole or is past its limits."""
    checked_count("seed", seed, 0)
    if runs is not None and checked_count("runs", runs, 1) > MOST_RUNS:
        raise LimitReached(f"`runs` is {runs:,}, and the most is {MOST_RUNS:,}; use several seeds for more.")


def sample(simulator: Simulator, runs: int | None, seed: int, events: float = _DEFAULT_EVENTS) -> Simulation:
    """Simulate `runs` runs; by default 100,000, or as many as take `events` events, down to 100.

    At a limit on time or work, the batches that were finished are the result. Cutting a batch short would favour the
    quick runs.
    """
    check_runs(runs, seed)
    batch = simulator(np.random.default_rng(int(seed)))
    length, horizon = _pilot(batch)
    work = length * max(batch.cells / _CELLS_PER_EVENT, 1)
    runs = min(_RUNS, max(int(events / work), _FEWEST_RUNS)) if runs is None else int(runs)
    if runs * length > _MOST_EVENTS:
        raise LimitReached(f"A run takes about {length:.2g} events; lower `runs` to {int(_MOST_EVENTS / length):,}.")
    size, done, ended = max(int(_FIRST_EVENTS / work), _FEWEST_RUNS), 0, list[Floats]()
    try:
        while done < runs:
            checkpoint(f"simulated {done:,} of {runs:,} runs")
            most = max(min(_BATCH_CELLS // batch.cells, _BATCH_EVENTS / work), _FEWEST_RUNS / 5)
            batch.begin(int(min(size, runs - done, most)), horizon)
            ended.append(_complete(batch, length))
            size, done = _GROWTH * size, done + len(ended[-1])
    except (OutOfTime, OutOfWork):
        if not ended:
            raise
    return summary(batch.problem, np.concatenate(ended), seed)


def summary(problem: Problem, outcomes: Floats, seed: int) -> Simulation:
    """The statistics of finished runs, each a row of `COUNTS`."""
    runs, column = len(outcomes), dict(zip(COUNTS, outcomes.T, strict=True))
    if not column["delivered"].any():
        raise NoDeliverySeen("The policy delivered nothing once it was under way. Choose another policy.")
    each = {name: float(amounts.sum() / column["delivered"].sum()) for name, amounts in column.items()}
    if not objective_for(problem).long_run:
        times = np.sort(column[problem.clock])
        mean, deviations = each[problem.clock], times
    else:  # the error of a ratio, by the delta method
        times, mean, each["paper"] = np.zeros(0), each["reward"] / each["elapsed"], each["elapsed"]
        deviations = (column["reward"] - mean * column["elapsed"]) / column["elapsed"].mean()
    error = float(deviations.std(ddof=1) / math.sqrt(runs)) if runs > 1 else None
    elapsed, paper, fidelity, distillations, attempts, swaps, *_ = each.values()
    return Simulation(problem, runs, seed, mean, error, elapsed, paper, fidelity, distillations, attempts, times, swaps)


def history(simulator: Simulator, seed: int) -> list[Any]:
    """The steps of one run; in the long run, of its first few deliveries."""
    batch, steps = simulator(np.random.default_rng(checked_count("seed", seed, 0))), list[Any]()
    length, horizon = _pilot(batch)
    batch.begin(1, 4 * horizon / _LONG_RUN, steps)
    _complete(batch, length * 1e3)  # a traced run skips nothing
    return steps


def _pilot(batch: Batch) -> tuple[float, float]:
    """Estimate the events in a run, and the horizon of a long run, from pilot runs that are not kept."""
    size = batch.problem.m * (batch.problem.nodes - 1) ** 2  # a chain's decisions take longer as it grows
    count = max(min(_PILOT_RUNS, _PILOT_RUNS * _CELLS_PER_EVENT * 4 // size), _FEWEST_RUNS // 2)
    batch.begin(count)
    events = ended = rounds = delivered = 0
    while delivered < _PILOT_SHARE * count and events < _PILOT_EVENTS:
        _count_round(batch)
        rounds, events = rounds + 1, events + len(batch)
        ended += len(batch.advance())
        delivered = ended + int(np.count_nonzero(batch.counts["delivered"]))
    if not delivered:
        raise NoDeliverySeen(
            f"The policy delivered in none of {count:,} runs of {rounds:,} events each, so it does so rarely or "
            "never. Choose another policy or a lower target."
        )
    if not objective_for(batch.problem).long_run:
        return events / delivered, math.inf
    stretch = _LONG_RUN * max(_PILOT_SHARE * count / delivered, 1)
    return stretch * rounds, stretch * float(batch.clock.mean())


def _complete(batch: Batch, length: float) -> Floats:
    """Advance a batch until all its runs end, and return their counts. `length` is a run's usual number of events."""
    ended = []
    for _ in range(int(_PATIENCE * (20 + length))):
        _count_round(batch)
        ended.append(batch.advance())
        if not len(batch):
            return np.concatenate(ended)
    raise NoDeliverySeen("Some runs had not delivered after a hundred times the usual length. Choose another policy.")


def _count_round(batch: Batch) -> None:
    """Check the limits, and count the work of taking a batch to its next events."""
    checkpoint()
    spend(_ROUND_WORK + _CELL_WORK * len(batch) * batch.cells)


def time_and_error(run: Simulation) -> tuple[float, float]:
    """A simulation's time to a delivery, or in the long run for one pair or secret bit; and its standard error."""
    time = run.mean if run.rate is None else 1 / run.rate
    return time, (run.std_error or 0.0) * time / (run.mean or 1.0)

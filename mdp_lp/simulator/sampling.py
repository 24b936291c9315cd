"""Many simulated runs, their statistics, and the guards that keep a hopeless policy from running for ever."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mdp_lp import shown
from mdp_lp.arrays import Floats
from mdp_lp.core.waiting import Distribution, check_level
from mdp_lp.errors import BadInput, LimitReached, OutOfTime, OutOfWork
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.kinds import checked_count
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.batches import LongRuns, ratio_and_error
from mdp_lp.simulator.layout import COUNTS
from mdp_lp.simulator.local.trace import record_local_run
from mdp_lp.simulator.policy import Simulator
from mdp_lp.simulator.runs import Runs
from mdp_lp.simulator.trace import record_run
from mdp_lp.watch import checkpoint, grace, metered, unmetered, work_left

DEFAULT_RUNS, MOST_RUNS, _FEWEST_RUNS = 100_000, 10_000_000, 100
_DEFAULT_WORK, _MOST_EVENTS = 6.0, 1e10
"""The counted work after which a default number of runs is cut short; and the most events, some twenty minutes."""
_FEWEST_AT_A_LIMIT = 20
"""So many runs make a result when a limit on time or work ends the simulation."""
_FEWEST_FOR_ERROR, _MOST_FOR_ERROR = 1000, 1_000_000
"""The runs for a given error. With fewer than the first, a standard error is too uncertain to stop on."""
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 4
"""The factors by which the runs may grow between two looks at their error."""

_PATIENCE, _PATIENT_RUNS = 1e7, 100
"""A policy is given up on if it delivers nothing in so many events, and in so many times a run's usual number."""
_MOST_TRACED, _TRACED_WAITS = 2e5, 4
"""The most events in a run that is recorded step by step; and in the long run, its length in waits for a delivery."""

_PILOT_RUNS, _FEWEST_PILOT_RUNS, _PILOT_EVENTS, _PILOT_SHARE = 50, 3, 1e6, 0.25
"""The runs that estimate the wait for a first delivery. The fewest do after so many events or this share of work."""
_LONG_RUN, _SHORTEST_RUN, _LONG_RUN_EVENTS = 60, 6, 1e5
"""A batch of a long run lasts so many times the wait for a first delivery. If that would take more than so many events,
the memories have been renewed many times over before each delivery, and it is shorter.
"""
_SHORTEST_MULTIPLEXED = 1.5
"""On a multiplexed chain the first wait is mostly that for the queues to fill, and many pairs come in the next."""
_LONG_RUNS, _LENGTHENING, _MOST_DOUBLINGS = 4, 1.2, 3
"""The number of long runs; the factor by which they grow in each turn; and how often they double if they drift."""


class NoDeliverySeen(LimitReached):
    """The error raised when simulation gives up, which is evidence and not proof that the policy never delivers."""


@dataclass(frozen=True, eq=False)
class Simulation(Distribution, shown.Drawn):
    """The statistics of simulated runs.

    Every figure is an estimate, and `mean` is the objective's: a time, or in the long run a rate.

    Counts are for each delivered pair, and so are the two times in the long run.
    """

    problem: Problem
    runs: int
    """How many runs; in the long run, how many batches, which are consecutive stretches of a few long runs."""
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
    _errors: Figures | None = field(default=None, repr=False)
    """If the problem has budgets, the standard error of each figure."""

    @property
    def rate(self) -> float | None:
        """The pairs or secret bits per l/c in the long run; None if the objective is a time."""
        return self.mean if objective_for(self.problem).long_run else None

    @property
    def std(self) -> float:
        """The standard deviation of the waiting time."""
        return float(self._waits().std(ddof=min(1, self.runs - 1)))

    def __repr__(self) -> str:
        return f"<Simulation: {shown.summary(self)}>"

    def _repr_html_(self) -> str:
        return shown.html(self)

    def _quantile(self, level: float) -> float:
        check_level(level, 0)
        return float(self._waits()[max(math.ceil(level * self.runs - 1e-9) - 1, 0)])

    def _cdf(self, time: float) -> float:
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


def summary(problem: Problem, outcomes: Floats, seed: int) -> Simulation:
    """The statistics of finished runs, as [run, column of `COUNTS`]; or of long runs, as [run, batch, column]."""
    rows, long_run = outcomes.reshape(-1, len(COUNTS)), objective_for(problem).long_run
    column = dict(zip(COUNTS, rows.T, strict=True))
    if not column["delivered"].any():
        raise NoDeliverySeen("The policy delivered nothing once it was under way. Choose another policy.")

    def mean_of(name: str) -> float:
        return float(column[name].sum() / column["delivered"].sum())

    def error_of(name: str) -> float:
        return ratio_and_error(outcomes, name, "delivered")[1] or 0.0

    figures = Figures.of(mean_of)
    totals = ("reward", "elapsed") if long_run else (problem.clock, "delivered")
    mean, error = ratio_and_error(outcomes, *totals)
    return Simulation(
        problem=problem,
        runs=len(rows),
        seed=seed,
        mean=mean,
        std_error=error,
        elapsed_time=figures.elapsed_time,
        paper_time=mean_of("elapsed" if long_run else "paper"),
        delivered_fidelity=figures.delivered_fidelity,
        distillations=figures.expected_distillations,
        attempts=figures.expected_attempts,
        swaps=figures.expected_swaps,
        times=np.zeros(0) if long_run else np.sort(column[problem.clock]),
        _errors=Figures.of(error_of) if problem.budgets else None,
    )


def sample(
    simulator: Simulator, runs: int | None, seed: int, work: float = _DEFAULT_WORK, rel_error: float | None = None
) -> Simulation:
    """Simulate `runs` runs; by default 100,000, or as many as take this much counted work, down to 100.

    With `rel_error`, the default is instead as many as bring the standard error down to that share of the mean. At a
    limit on time or work, the runs so far are the result. In the long run, `runs` counts the batches of a few runs.
    """
    check_runs(runs, seed)
    simulated = started(simulator, seed)
    simulated.skip_lone_pairs()
    wanted = int(runs or (DEFAULT_RUNS if rel_error is None else _MOST_FOR_ERROR))
    aim = _Aim(wanted, is_fixed=runs is not None, work=work, rel_error=rel_error)
    return (_long_runs if objective_for(simulator.problem).long_run else _first_pairs)(simulated, aim, seed)


class _Aim(NamedTuple):
    """The point at which a simulation ends: at `runs`, or unless that `is_fixed`, at this much work or this error."""

    runs: int
    is_fixed: bool
    work: float
    rel_error: float | None

    @property
    def fewest(self) -> int:
        """The fewest runs that make a result, if a limit is reached."""
        return min(self.runs, _FEWEST_AT_A_LIMIT)


def _first_pairs(simulated: Runs, aim: _Aim, seed: int) -> Simulation:
    """Simulate runs that each end at their first delivery."""
    simulated.begin(aim.runs)
    run, look_again, going = simulated.run, _FEWEST_FOR_ERROR, True
    try:
        with metered(math.inf) as meter:
            while going := _advance(simulated):
                checkpoint(f"simulated {run.ended:,}" + (f" of {aim.runs:,} runs" if aim.is_fixed else " runs"))
                if aim.is_fixed:
                    _require_affordable(aim.runs if run.ended else 0, run.events / (run.ended + 1))
                elif run.ended >= _FEWEST_RUNS and meter.spent > aim.work:
                    break
                elif aim.rel_error is not None and run.ended >= look_again:
                    error = relative_error(summary(simulated.problem, simulated.outcomes, seed))
                    if error <= aim.rel_error:
                        break
                    look_again = int(run.ended * min(max((error / aim.rel_error) ** 2, _LEAST_GROWTH), _MOST_GROWTH))
    except (OutOfTime, OutOfWork):
        if run.ended < aim.fewest:
            raise
    if going:
        _finish_run(simulated)
    return summary(simulated.problem, simulated.outcomes, seed)


def _finish_run(simulated: Runs) -> None:
    """Finish the run in progress, whatever the limits. It may be the longest by far, and the mean needs it."""
    run = simulated.run
    most_events = max(_PATIENT_RUNS * run.last_delivery / run.ended, _LONG_RUN_EVENTS)
    simulated.end_with_this_run()
    with grace(math.inf), unmetered():
        while simulated.advance():
            if run.events - run.last_delivery > most_events:
                raise _no_delivery(run.events - run.last_delivery)


def _long_runs(simulated: Runs, aim: _Aim, seed: int) -> Simulation:
    """Simulate a few long runs in turn, and lengthen them until they are enough and their two halves agree."""
    wait, waits = _first_wait(simulated, min(math.inf if aim.is_fixed else aim.work, work_left()))
    simulated.begin(0, wait * waits)
    runs = LongRuns(simulated, min(_LONG_RUNS, aim.runs), _advance)
    try:
        with metered(math.inf) as meter:
            runs.lengthen_to(aim.fewest)
            while runs.batches < aim.runs and not _is_enough(runs, aim, meter.spent):
                if aim.is_fixed:
                    _require_affordable(aim.runs, runs.events / runs.batches)
                runs.lengthen_to(min(math.ceil(_LENGTHENING * runs.batches), aim.runs))
            for _ in range(_MOST_DOUBLINGS):
                if runs.drift():
                    runs.lengthen_to(2 * runs.batches)
    except (OutOfTime, OutOfWork):
        if runs.batches < aim.fewest:
            raise
    found = summary(simulated.problem, runs.counted, seed)
    error = found.std_error and max(found.std_error, runs.drift())
    rounded_up = 0 < runs.batches - aim.runs < _LONG_RUNS  # since each run has as many batches
    return replace(found, runs=aim.runs if rounded_up else runs.batches, std_error=error)


def _is_enough(runs: LongRuns, aim: _Aim, spent: float) -> bool:
    """Whether long runs of no fixed length have had their work, or have brought their error down far enough."""
    if aim.is_fixed or runs.batches < _FEWEST_RUNS:
        return False
    if aim.rel_error is not None and runs.batches >= _FEWEST_FOR_ERROR:
        rate, error = ratio_and_error(runs.counted, "reward", "elapsed")
        if error is not None and error <= aim.rel_error * rate:
            return True
    return spent > aim.work


def history(simulator: Simulator, seed: int) -> list[Any]:
    """The steps of one run; in the long run, of its first few deliveries. Each is a `TracedStep` or a `LocalStep`."""
    simulated = started(simulator, checked_count("seed", seed, 0))
    record: Callable[..., list[Any] | None] = record_local_run if simulator.local else record_run
    steps = record(simulated, _TRACED_WAITS * _first_wait(simulated)[0], _MOST_TRACED)
    if steps is None:
        raise NoDeliverySeen(
            f"One run takes over {_MOST_TRACED:,.0f} events, too many to show: the policy delivers rarely or never. "
            "Leave out `trace` and `plot`."
        )
    return steps


def started(simulator: Simulator, seed: int) -> Runs:
    """The runs of a simulator, not yet begun."""
    rng = np.random.default_rng(int(seed))
    if simulator.local:
        from mdp_lp.simulator.local.runs import LocalRuns

        return LocalRuns(simulator, rng)
    from mdp_lp.simulator.controller_runs import ControllerRuns

    return ControllerRuns(simulator, rng)


def _require_affordable(runs: int, length: float) -> None:
    if runs * length > _MOST_EVENTS:
        fewer = int(_MOST_EVENTS / length / 2)
        raise LimitReached(f"A run takes about {length:.2g} events; lower `runs` to {fewer:,} or so.")


def _advance(simulated: Runs) -> bool:
    """Advance the runs a little, and return whether any is left. Raises `NoDeliverySeen` if they seem hopeless."""
    going, run = simulated.advance(), simulated.run
    barren = run.events - run.last_delivery
    if barren > max(_PATIENCE, _PATIENT_RUNS * run.last_delivery / (run.ended + 1)):
        raise _no_delivery(barren)
    return going


def _no_delivery(events: int) -> NoDeliverySeen:
    return NoDeliverySeen(
        f"The policy delivered nothing in {events:,} simulated events, so it does so rarely or never. Choose "
        "another policy or a lower target."
    )


def _first_wait(simulated: Runs, work: float = math.inf) -> tuple[float, float]:
    """The wait for a first delivery, from pilot runs that are not kept; and how many such waits a batch lasts.

    The wait is infinite if a run ends at its first delivery. The batches are shorter if this `work` is to pay for them.
    """
    if not objective_for(simulated.problem).long_run:
        return math.inf, 1.0
    simulated.begin(_PILOT_RUNS)
    run = simulated.run
    with metered(math.inf) as meter:
        while _advance(simulated):
            if run.ended >= _FEWEST_PILOT_RUNS and (run.events > _PILOT_EVENTS or meter.spent > _PILOT_SHARE * work):
                break
    affordable = min(_LONG_RUN_EVENTS / run.events, work / _FEWEST_RUNS / max(meter.spent, 1e-9)) * run.ended
    waits = min(max(affordable, _SHORTEST_MULTIPLEXED if simulated.is_multiplexed else _SHORTEST_RUN), _LONG_RUN)
    return float(simulated.outcomes[:, COUNTS.index("elapsed")].mean()), waits


def relative_error(run: Simulation) -> float:
    """A simulation's standard error as a share of its mean; infinite for a single run."""
    return math.inf if run.std_error is None else run.std_error / (run.mean or 1.0)


def figures_of(run: Simulation) -> Figures:
    """A simulation's means for each delivered pair."""
    return Figures(run.elapsed_time, run.paper_time, run.distillations, run.attempts, run.swaps, run.delivered_fidelity)


def budget_errors(run: Simulation) -> dict[str, float]:
    """For each of the problem's budgets, the standard error of how much of it the runs used."""
    return run._errors.used(run.problem) if run._errors else {}


def time_and_error(run: Simulation) -> tuple[float, float]:
    """A simulation's time to a delivery, or in the long run for one pair or secret bit; and its standard error."""
    time = run.mean if run.rate is None else 1 / run.rate
    return time, (run.std_error or 0.0) * time / (run.mean or 1.0)

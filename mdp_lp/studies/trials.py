"""Solves the varied problems of a study on the sweep's workers, within the study's time limit."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import in_seconds
from mdp_lp.errors import BadInput, CheckFailed, LimitReached, MdpLpError, NoSolution
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.effort import SEARCH_SECONDS, Effort
from mdp_lp.problem.kinds import distance_words, gap_words, percent
from mdp_lp.problem.problem import Problem, unit_seconds
from mdp_lp.sweep.cases import Case, Row, make_case
from mdp_lp.sweep.rows import Results, Settings, solve_cases
from mdp_lp.sweep.run import in_order, job_count
from mdp_lp.sweep.workers import WorkerPool, local_workers
from mdp_lp.watch import checkpoint, seconds_left, watched
from mdp_lp.wording import brief_figure, physical

ERRORS = 2.0
"""A simulated figure is taken to lie within so many standard errors."""
_SLOW_SECONDS = 1.0
"""Other processes take about this long to start, so they are used only once a solve has taken longer."""
_LEAST_SECONDS = 1.0
"""No solve is given less time than this, unless the study has less left."""
_NO_SOLUTION = ("unreachable", "infeasible")
_CLOSED = 1e-8
"""A gap below this is the LP's own error."""
_LEAST_RATIO = 1e-9
"""The ratio of a bound to its figure that stands for no bound at all, which has no logarithm."""
MOST_DOUBT = 0.02
"""A search resolves a figure no more finely than its doubt, unless that is more than this."""


@dataclass(frozen=True)
class TrialSolve:
    """The outcome of one solve. Its status is a `Solution`'s, or a sweep's word for why there is none."""

    problem: Problem | None
    status: str
    figure: float | None = None
    """The expected time or the rate, in the l/c of its own problem."""
    lower_bound: float | None = None
    upper_bound: float | None = None
    std_error: float | None = None
    message: str = ""
    rule: Policy | None = field(default=None, repr=False, compare=False)
    """The policy, if it is a rule that the solve of a like problem can start from."""

    @classmethod
    def of(cls, problem: Problem | None, row: Results) -> TrialSolve:
        """The trial that a sweep's row describes. An estimate gives way to its simulation, which is of true pairs."""
        status, figure = row["status"], row.get("optimal")
        if status == "estimate" and row.get("simulated"):
            status, figure = "simulated", row["simulated"]
        error = row.get("std_error") if status == "simulated" else None
        bounds = row.get("lower_bound"), row.get("upper_bound")
        return cls(problem, status, figure, *bounds, error, row.get("message", ""), row.get("rule"))

    def _as_time(self, figure: float | None) -> float:
        """The time for one pair or secret bit, in seconds if the distance is known and otherwise in l/c."""
        if figure is None or self.problem is None:
            return math.inf
        return objective_for(self.problem).figure(max(figure, 0.0)) * (unit_seconds(self.problem) or 1.0)

    @property
    def time(self) -> float:
        """The policy's time for one pair or secret bit, which compares across distances; infinite with no policy."""
        return self._as_time(self.figure)

    @property
    def sure_time(self) -> float:
        """A time that the policy achieves, allowing for a simulation's error."""
        return self.time * (1 + self.doubt) if self.std_error else self.time

    @property
    def least_time(self) -> float:
        """A time that no policy is proven to beat."""
        if self.problem is None or self.figure is None:
            return math.inf if self.is_ruled_out else 0.0
        bound = self.upper_bound if objective_for(self.problem).long_run else self.lower_bound
        return 0.0 if bound is None else self._as_time(bound)

    @property
    def is_ruled_out(self) -> bool:
        """Whether it is proven that there is no policy."""
        return self.status in _NO_SOLUTION

    @property
    def gap(self) -> float:
        """The share of the policy's time that some other policy might save."""
        return max(1 - self.least_time / self.time, 0.0) if 0 < self.time < math.inf else 0.0

    @property
    def doubt(self) -> float:
        """By what share its figure may be off: the gap of a proven figure, or the error of a simulated one."""
        return ERRORS * self.std_error / self.figure if self.std_error and self.figure else self.gap

    def doubt_against(self, other: TrialSolve) -> float:
        """How far the logarithm of the ratio of two figures may be off.

        A bound beside a simulation may be loose for both alike. But if one gap is wider, that policy may be the poorer.
        """
        wider = abs(math.log(max(1 - self.gap, _LEAST_RATIO) / max(1 - other.gap, _LEAST_RATIO)))
        return self.doubt + other.doubt + (wider if self.std_error or other.std_error else 0.0)

    @property
    def is_exact(self) -> bool:
        """Whether its figure is the proven optimum, with no gap."""
        return self.status == "optimal" and self.doubt < _CLOSED

    @property
    def basis(self) -> str:
        """What the figure rests on, in a few words."""
        if self.figure is None:
            return self.status.replace("_", " ")
        gap = gap_words(self.gap, 2)
        if self.status == "simulated":
            return f"simulated to {percent(self.doubt / ERRORS, 2)}, {gap}"
        if self.status == "estimate":
            return f"an estimate, {gap}"
        return "optimal" if self.is_exact else gap

    @property
    def words(self) -> str:
        """The figure with its unit, in seconds if the distance is known."""
        if self.problem is None or self.figure is None:
            return "none" if self.is_ruled_out or self.problem is None else "not found"
        digits = 3 if self.std_error else 6
        return physical(self.problem, self.figure) or brief_figure(self.problem, self.figure, digits=digits)

    def to_dict(self) -> dict[str, Any]:
        """The figures under the names that a `Solution` gives them."""
        long_run = self.problem is not None and objective_for(self.problem).long_run
        time, rate = (None, self.figure) if long_run else (self.figure, None)
        seconds = in_seconds(self.problem, time, None, rate) if self.problem else {}
        return {
            "status": self.status,
            "expected_time": time,
            "rate": rate,
            **{name: seconds.get(name) for name in ("expected_seconds", "rate_per_second")},
            **{name: getattr(self, name) for name in ("lower_bound", "upper_bound", "std_error")},
            "message": self.message or None,
        }

    def error(self) -> MdpLpError:
        """The error that a trial with no figure ended in."""
        kinds = dict.fromkeys(_NO_SOLUTION, NoSolution) | {"invalid": BadInput, "failed": CheckFailed}
        return kinds.get(self.status, LimitReached)(self.message)


_NOT_TRIED: Results = {"status": "time_limit", "message": "The time ran out before this was tried; raise `time_limit`."}


class Trials:
    """The solves of one study. Each gets an equal share of the time that was left when the study was planned."""

    def __init__(self, settings: Settings, jobs: int, stack: contextlib.ExitStack) -> None:
        self.settings, self.jobs, self._stack = settings, jobs, stack
        self.count = 0
        """How many solves have been made."""
        self.ran_out = False
        """Whether any was left out for lack of time."""
        self._own = settings
        self._pool: WorkerPool | None = None
        self._slow = False

    def plan(self, rounds: float, *, after_seconds: float = 0.0) -> None:
        """Share out the time among so many rounds of solves, before the first. One solve took `after_seconds`."""
        share = None if math.isinf(seconds_left()) else max(seconds_left() / rounds, _LEAST_SECONDS)
        effort = replace(self.settings.effort, time_limit=share, progress=None)
        self._own, self._slow = replace(self.settings, effort=effort), after_seconds > _SLOW_SECONDS

    def solve(self, every: Sequence[Mapping[str, Any]], starts: Sequence[Policy | None] = ()) -> list[TrialSolve]:
        """Solve the problem of each of these sets of options, in order, for as long as there is time.

        Each search begins at the policy in the same place of `starts`, if there is one.
        """
        cases, rows = [], []
        for number, (options, start) in enumerate(itertools.zip_longest(every, starts)):
            cases.append(replace(make_case(number, Row(), options), start=start))
        with contextlib.suppress(LimitReached):
            for row in self._rows(cases):
                rows.append(row)
                self.count += 1
        self.ran_out |= len(rows) < len(cases) or seconds_left() <= 0
        rows += [_NOT_TRIED] * (len(cases) - len(rows))
        return [TrialSolve.of(case.problem, row) for case, row in zip(cases, rows, strict=True)]

    def _rows(self, cases: list[Case]) -> Iterator[Results]:
        """Solve the cases in this process until one proves slow, and then hand the rest to other processes."""
        for at, case in enumerate(cases):
            checkpoint(f"solve {self.count + 1}")
            if self._slow and self.jobs > 1 and at < len(cases) - 1:
                yield from self._rows_of_workers(cases[at:])
                return
            began = time.monotonic()
            yield from solve_cases([case], self._own)
            self._slow |= time.monotonic() - began > _SLOW_SECONDS

    def _rows_of_workers(self, cases: list[Case]) -> Iterator[Results]:
        """Solve the cases in other processes. One is begun only if half of its share of the time is left."""
        self._pool = self._pool or self._stack.enter_context(local_workers(self._own, self.jobs))
        needed = (self._own.effort.time_limit or 0.0) / 2
        for _, solved in in_order((case for case in cases if seconds_left() > needed), self._pool, ahead=1):
            yield from solved
            checkpoint(f"solve {self.count + 1}")


@contextlib.contextmanager
def study(effort: Effort | None, constraints: Any, jobs: int | None) -> Iterator[Trials]:
    """The solves of a study, under its time limit. A limit on work holds for each solve."""
    effort = effort or Effort()
    settings = replace(Settings.of(effort, constraints), baselines=False)
    if settings.function and jobs not in (None, 1):
        raise BadInput("`constraints` is a function, which other processes cannot run; give a .py file, or no `jobs`.")
    limit = effort.time_limit or (None if effort.work_limit else SEARCH_SECONDS)
    with watched(limit, effort.progress), contextlib.ExitStack() as stack:
        yield Trials(settings, 1 if settings.function else job_count(jobs), stack)


def caveat(trials: Sequence[TrialSolve]) -> str:
    """What some figures rest on, if that is less than proof that each is the optimum; otherwise empty."""
    solved = [trial for trial in trials if trial.figure is not None]
    widest = max((trial.gap for trial in solved), default=0.0)
    statuses = {trial.status for trial in solved}
    grounds = {
        "simulation": "simulated" in statuses,
        "estimates": "estimate" in statuses,
        f"policies with an open gap of up to {distance_words(widest, 2)}": widest > _CLOSED,
    }
    return " and on ".join(words for words, holds in grounds.items() if holds)

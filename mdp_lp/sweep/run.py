"""Runs a sweep: batches of the cases that are not yet done go to workers, and their rows to the file, in order."""

from __future__ import annotations

import itertools
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, check_output
from mdp_lp.problem.kinds import checked_count
from mdp_lp.sweep.cases import Case, Cases, make_case
from mdp_lp.sweep.cluster import cluster_workers
from mdp_lp.sweep.journal import Journal
from mdp_lp.sweep.rows import Results, Settings, columns, inputs_of
from mdp_lp.sweep.workers import WorkerLost, WorkerPool, local_workers
from mdp_lp.watch import usable_cores

_BATCH_SECONDS, _LARGEST_BATCH = 0.5, 64
"""Long enough to hide the cost of sending a batch and of syncing the file, and short enough to show progress."""
_AHEAD = 3
"""Batches in hand for each worker. It bounds both the memory and what an interruption can waste."""
_RECENT = 16
"""Batches over which the speed is averaged."""
_LOST = (
    "This case ended the process that was solving it, twice, most likely for memory. Lower `jobs` or `max_memory`, "
    "delete this row, and resume."
)


@dataclass(frozen=True)
class Swept:
    """A summary of what a sweep's file holds after a run."""

    cases: int
    resumed: int
    """Rows that were there already."""
    statuses: dict[str, int]


def job_count(jobs: int | None) -> int:
    """The number of processes that a user asks for; by default, one for each core."""
    return usable_cores() if jobs is None else checked_count("jobs", jobs, 1)


def write_sweep(
    cases: Cases,
    settings: Settings,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None],
    say: Callable[[str], None] = lambda line: None,
    worded: Callable[[str], str] = str,
) -> Swept:
    """Write a row for every case that `out` does not hold yet.

    `progress` gets a line of text, the cases done and their total. `worded` rewrites the messages that are stored.
    """
    if jobs is not None and scheduler is not None:
        raise BadInput("`jobs` sets local processes, and `scheduler` uses a cluster's; give only one of them.")
    jobs = job_count(jobs)
    check_output(out, [".csv"])
    effort = settings.effort
    settings = replace(settings, effort=replace(effort, progress=None))
    # Limits on time and memory are left out, so that a sweep that ran short of them can resume with others.
    sources = [source for _, source in settings.constraints]
    if settings.function is not None:
        sources.append(uuid.uuid4().hex)  # a function may depend on anything, so no other sweep is the same
    sweep = cases.fingerprint(settings.bands, sources, effort.rel_gap, effort.bins)

    def report(done: int) -> None:
        progress(f"{done:,} of {cases.count:,} cases", done, cases.count)

    with Journal.opened(out, columns(cases), cases, sweep) as journal:
        resumed = journal.done.count(1)
        report(resumed)
        if resumed < cases.count:
            pending = (make_case(number, row, options) for number, row, options in cases if not journal.done[number])
            jobs = min(jobs, cases.count - resumed)
            with cluster_workers(settings, scheduler, say) if scheduler else local_workers(settings, jobs) as workers:
                for batch, solved in in_order(pending, workers):
                    rows = []
                    for case, results in zip(batch, solved, strict=True):
                        message = worded(results.get("message", ""))
                        rows.append((inputs_of(case) | results | {"message": message}, case.carried))
                    journal.append(rows)
                    report(journal.statuses.total())
        return Swept(cases.count, resumed, dict(journal.statuses))


def in_order(
    pending: Iterator[Case], workers: WorkerPool, ahead: int = _AHEAD
) -> Iterator[tuple[Sequence[Case], list[Results]]]:
    """Hand out batches of cases, so many ahead for each worker, and yield their results in order.

    Batches start as single cases and grow while they are quick.
    """
    running: deque[tuple[list[Case], Callable[[], list[Results]]]] = deque()
    recent = deque([(time.monotonic(), 0)], maxlen=_RECENT)
    size, done = 1, 0
    while True:
        slots = workers.slots()
        while len(running) < ahead * slots and (batch := list(itertools.islice(pending, size))):
            running.append((batch, workers.start(batch)))
        if not running:
            return
        batch, wait = running.popleft()
        try:
            solved = wait()
        except WorkerLost:
            solved = [_alone(case, workers) for case in batch]
        yield batch, solved
        now, done = time.monotonic(), done + len(batch)
        then, done_then = recent[0]
        recent.append((now, done))
        per_second = (done - done_then) / max(now - then, 1e-6) / slots
        size = max(1, min(int(per_second * _BATCH_SECONDS), 2 * len(batch), _LARGEST_BATCH))


def _alone(case: Case, workers: WorkerPool) -> Results:
    """Solve by itself a case whose batch was lost. One that kills its worker gets a row, so the sweep can end."""
    try:
        return workers.start([case])()[0]
    except WorkerLost:
        return {"status": "failed", "message": _LOST}

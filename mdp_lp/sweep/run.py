"""Runs a sweep: batches of the cases that are not yet done go to workers, and their rows to the file, in order."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mdp_lp.files import PathLike, check_output
from mdp_lp.sweep.cases import Case, Cases, make_case
from mdp_lp.sweep.journal import Journal
from mdp_lp.sweep.rows import Settings
from mdp_lp.sweep.workers import Rows, Workers, cluster_workers, local_workers
from mdp_lp.watch import usable_cores

_BATCH_SECONDS, _LARGEST_BATCH = 0.5, 64
_AHEAD = 3
"""Batches in hand for each worker. It bounds both the memory and what an interruption can waste."""


@dataclass(frozen=True)
class Swept:
    """What a sweep's file now holds."""

    cases: int
    resumed: int
    """Rows that were there already."""
    statuses: dict[str, int]


def run_sweep(
    cases: Cases,
    settings: Settings,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    say: Callable[[str], None] = lambda line: None,
) -> Swept:
    """Write a row for every case that `out` does not hold yet."""
    check_output(out, [".csv"])
    effort = settings.effort
    settings = replace(settings, effort=replace(effort, progress=None))
    # Limits on time and memory are left out, so that a sweep that ran short of them can resume with others.
    sweep = cases.fingerprint(
        settings.bands, [source for _, source in settings.constraints], effort.rel_gap, effort.bins
    )
    ascii_only = all(text.isascii() for row in cases.rows for text in (*row.carried, *cases.carried_names))
    with Journal.opened(out, cases.carried_names, sweep, len(cases), ascii_only=ascii_only) as journal:
        resumed = journal.done.count(1)
        progress(resumed, len(cases))
        if resumed < len(cases):
            pending = (make_case(*case) for case in cases if not journal.done[case[0]])
            jobs = min(jobs or usable_cores(), len(cases) - resumed)
            with cluster_workers(settings, scheduler, say) if scheduler else local_workers(settings, jobs) as workers:
                for rows in _in_order(pending, workers):
                    journal.append(rows)
                    progress(journal.statuses.total(), len(cases))
        return Swept(len(cases), resumed, dict(journal.statuses))


def _in_order(pending: Iterator[Case], workers: Workers) -> Iterator[Rows]:
    """Batches start as single cases and grow while they are quick."""
    running: deque[Callable[[], Rows]] = deque()
    recent: deque[tuple[float, int]] = deque([(time.monotonic(), 0)], maxlen=16)
    size = 1
    while True:
        slots = workers.slots()
        while len(running) < _AHEAD * slots and (batch := list(itertools.islice(pending, size))):
            running.append(workers.start(batch))
        if not running:
            return
        rows = running.popleft()()
        yield rows
        recent.append((time.monotonic(), recent[-1][1] + len(rows)))
        rate = (recent[-1][1] - recent[0][1]) / max(recent[-1][0] - recent[0][0], 1e-6) / slots
        size = max(1, min(int(rate * _BATCH_SECONDS), 2 * len(rows), _LARGEST_BATCH))

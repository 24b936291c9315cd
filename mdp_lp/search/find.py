"""The entry to every search: refuse what cannot be done, run the workers that apply, and return the best result."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.reach import require_reachable
from mdp_lp.problem.effort import Effort, default_time_limit
from mdp_lp.problem.problem import Problem
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ObjectiveReplaced
from mdp_lp.search.result import SearchResult
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import WORKERS
from mdp_lp.search.workers.equal_bins import require_bins_apply
from mdp_lp.watch import grace, seconds_left

_CEILING_SECONDS = 1.0
"""The test that the goal is within reach is quick, and runs even under a shorter time limit than this."""


def find(
    problem: Problem,
    effort: Effort,
    requirements: Requirements,
    solve_exact: Callable[[NetworkMdp], Optimum] | None = None,
) -> SearchResult:
    """A model or a rule that meets the requirements. An exact model is solved by `solve_exact`, or left unsolved."""
    task = Task(problem, effort, requirements, solve_exact)
    task.network.require_supported()
    require_bins_apply(task)
    with default_time_limit(effort) if not _needs_no_limit(task) else contextlib.nullcontext():
        with grace(_CEILING_SECONDS) if seconds_left() < _CEILING_SECONDS else contextlib.nullcontext():
            require_reachable(problem)
        try:
            return _search(task)
        except ObjectiveReplaced:  # the levels are then chosen for the problem's own objective
            any_limits = Requirements(whole=True, editable=True, table=True, later_limits=True)
            return replace(_search(replace(task, requirements=any_limits)), optimum=None)


def _needs_no_limit(task: Task) -> bool:
    """A whole exact model is asked for by name, and no other answer could stand in for it if it were cut short."""
    return task.requirements.whole and task.exact_levels is not None and not task.follows_ageing


def _search(task: Task) -> SearchResult:
    search = Search(task, WORKERS)
    return search.incumbent.result(search.run(), as_model=task.requirements.table)

"""The entry to every search: refuse what cannot be done, run the workers that apply, and return the best result."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

from mdp_lp.core.blas import one_blas_thread
from mdp_lp.errors import BadInput, Interrupted, LimitReached, NoSolution, named
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.reach import require_reachable
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.problem.effort import Effort, default_time_limit
from mdp_lp.problem.problem import Problem
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ObjectiveReplaced
from mdp_lp.search.result import SearchResult
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.verdicts import proven_by, require_sure_delivery, require_word_in_time, with_best_found, with_scope
from mdp_lp.search.workers import LOCAL_WORKERS, WORKERS
from mdp_lp.search.workers.equal_bins import require_bins_apply
from mdp_lp.watch import grace, seconds_left

_CEILING_SECONDS = 1.0
"""The test that the goal is within reach is quick, and runs even under a shorter time limit than this."""


def find(
    problem: Problem,
    effort: Effort,
    requirements: Requirements,
    solve_exact: Callable[[NetworkMdp], Optimum] | None = None,
    start: NetworkPolicy | None = None,
) -> SearchResult:
    """A model or a rule that meets the requirements. An exact model is solved by `solve_exact`, or left unsolved.

    `start` is a policy that did well on like hardware.
    """
    task = Task(problem, effort, requirements, solve_exact, start and start.transferred(problem))
    task.network.require_supported()
    _require_no_model(task)
    require_bins_apply(task)
    try:
        with default_time_limit(effort) if not _needs_no_limit(task) else contextlib.nullcontext(), one_blas_thread():
            return _found(task)
    except NoSolution as verdict:
        raise with_scope(problem, verdict) from None
    except LimitReached as limit:
        if isinstance(limit, Interrupted) or effort.bins or task.needs_exact_model:
            raise
        raise with_best_found(problem, limit) from None


def _require_no_model(task: Task) -> None:
    """Under `signalling`, refuse whatever needs the linear program of one controller."""
    limits = [
        *task.problem.budgets,
        *["constraints"] * bool(task.requirements.constraints),
        *["bins"] * bool(task.effort.bins),
    ]
    if task.problem.signalling and (limits or task.requirements.table):
        what, remedy = (named(limits[0]), "one of them") if limits else ("This", "`signalling`")
        raise BadInput(
            f"{what} needs the model of one controller that sees every node. Under `signalling` there is none: the "
            f"policy is a tuned protocol, with no linear program behind it. Leave out {remedy}."
        )


def _found(task: Task) -> SearchResult:
    with grace(_CEILING_SECONDS) if seconds_left() < _CEILING_SECONDS else contextlib.nullcontext():
        with proven_by("the pairs that can be made"):
            require_reachable(task.problem)
        with proven_by("a run of bad luck"):
            require_sure_delivery(task.problem)
        with proven_by("the time that word of a swap takes"):
            require_word_in_time(task.problem)
    try:
        return _search(task)
    except ObjectiveReplaced:  # the levels are then chosen for the problem's own objective
        any_limits = Requirements(whole=True, editable=True, table=True, later_limits=True)
        return replace(_search(replace(task, requirements=any_limits)), optimum=None)


def _needs_no_limit(task: Task) -> bool:
    """A whole exact model is asked for by name, and no other answer could stand in for it if it were cut short."""
    return task.requirements.whole and task.exact_levels is not None and not task.follows_ageing


def _search(task: Task) -> SearchResult:
    search = Search(task, LOCAL_WORKERS if task.problem.signalling else WORKERS)
    return search.incumbent.result(search.run(), as_model=task.requirements.table)

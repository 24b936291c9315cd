"""How much time and memory a run may take. Each field but the last declares an option."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from mdp_lp.problem import units
from mdp_lp.problem.kinds import Count, Number, fraction
from mdp_lp.problem.options import (
    COMPUTATION,
    INDIRECT,
    check_fields,
    declared,
    document_options,
    explain_keywords,
    option,
)
from mdp_lp.watch import metered, searching_for, usable_gigabytes, watched

SEARCH_SECONDS = 55.0
"""How long a search runs when no time limit is given: with start-up and output, a minute."""
_SEARCH_SHARE = 0.7
"""Of a time limit, what a search may take when other work follows it."""

_OVERHEAD, _SLIVER = 0.25, 0.005
"""Gigabytes of address space: what threads and unloaded libraries reserve, and what the smallest models take."""

_SECONDS = Number(1e-300, math.inf, "a positive number of seconds", "s", units.SECONDS, may_be_endless=True)
_WORK = Number(1e-300, math.inf, "a positive number", may_be_endless=True)
_GIGABYTES = Number(1e-300, math.inf, "a positive number of gigabytes", "GB", units.GIGABYTES)


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The limits on the computation, as opposed to those on the hardware. Pass one to a function as `effort=`.

    Every parameter is a keyword. Here `time_limit` is a plain number of seconds, and `max_memory` one of gigabytes.

    {options}
    progress: a function that is called with a line of text as the work goes on.

    Accept any policy that is proven to be within 1% of the best:

    >>> from mdp_lp import Effort, Problem, solve
    >>> solve(Problem(m=3, p=0.5, f0=0.7, ft=0.8), effort=Effort(rel_gap=0.01)).rel_gap <= 0.01
    True
    """

    time_limit: float | None = option(
        None, _SECONDS, COMPUTATION, "TIME", "Stop after this long, as 30 or 2min. A search stops at 55 s by default."
    )
    work_limit: float | None = option(
        None,
        _WORK,
        COMPUTATION,
        "WORK",
        "Stop after this much counted work, the same on any machine; 1 is about a second.",
    )
    max_memory: float = option(
        4.0, _GIGABYTES, COMPUTATION, "SIZE", "Build no model whose estimated memory is larger, as 8 or 500MB."
    )
    max_actions: float = option(
        3e9, Number(1, math.inf, "a number, 1 or more"), COMPUTATION, "N", "Build no model with more actions."
    )
    rel_gap: float = option(
        1e-4,
        fraction(0, 1, "a fraction from 0 to 1"),
        COMPUTATION,
        "GAP",
        "A search stops when its bounds are this close.",
    )
    bins: int | None = option(
        None, Count(1), COMPUTATION, "N", "Use the paper's equal bins, rounded both ways, in place of a search."
    )
    progress: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        check_fields(self)


document_options(Effort)
explain_keywords(Effort, dict.fromkeys(INDIRECT, "Problem.from_options"))
EFFORT = declared(Effort)


def leaving_time(effort: Effort) -> AbstractContextManager[None]:
    """Limit a search to part of the time limit, so that some is left for the work that follows it."""
    return searching_for(effort.time_limit and _SEARCH_SHARE * effort.time_limit)


def room(effort: Effort) -> float:
    """The gigabytes that a model may take."""
    return min(effort.max_memory, max(usable_gigabytes() - _OVERHEAD, _SLIVER))


def room_words(effort: Effort) -> str:
    """A phrase, for messages, that names the limit on memory which sets `room`."""
    if room(effort) < effort.max_memory:
        return f"this process's limit on address space (ulimit -v), which leaves {room(effort):.2g} GB"
    return f"`max_memory` (now {effort.max_memory:g} GB)"


def default_time_limit(effort: Effort) -> AbstractContextManager[None]:
    """The time limit of a search for which the user has limited neither time nor work."""
    return watched(SEARCH_SECONDS if effort.time_limit is None and effort.work_limit is None else None)


def limited_work(effort: Effort) -> AbstractContextManager[object]:
    """Apply the limit on counted work to the evaluation or the simulation of one policy."""
    return metered(effort.work_limit or math.inf)

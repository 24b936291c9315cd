"""Solves cases into the rows of a sweep table. This is all that a worker runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mdp_lp.errors import BadInput, LimitReached, MdpLpError, NoPolicyFound, NoSolution, OutOfTime
from mdp_lp.link.baselines import NAMES
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.sweep.cases import Case
from mdp_lp.sweep.spreadsheet import as_text

VERSION = 1

_LEADING = ("m", "p", "f0", "ft")
OTHER_INPUTS = tuple(name for name in Problem().to_dict() if name not in (*_LEADING, "light_speed"))
COLUMNS = (
    "case", *_LEADING, "gap", "status", "optimal", *NAMES, "lower_bound", "upper_bound", "simulated",
    "simulated_std_error", "optimal_seconds", "pairs_per_second", "expected_distillations", "expected_attempts",
    "delivered_fidelity", "levels", "states", *(f"{name}_status" for name in NAMES),
    *(f"{name}_std_error" for name in NAMES), *OTHER_INPUTS, "cutoff", "message",
)  # fmt: skip
TRAILER = ("sweep", "version")
"""The last columns: they name the sweep and the format, and their presence shows that a row is whole."""

_STATUS = (
    (OutOfTime, "time_limit"),
    (NoPolicyFound, "no_policy"),
    (LimitReached, "too_large"),
    (NoSolution, "unreachable"),
    (BadInput, "invalid"),
    (MdpLpError, "failed"),
)


@dataclass(frozen=True)
class Settings:
    """What every case of a sweep shares. A constraints file travels as its text, so workers need no shared disk."""

    effort: Effort
    bands: tuple[float, ...] | None = None
    constraints: tuple[tuple[str, str], ...] = ()
    """(name, source) for each file."""


def solve_cases(cases: Sequence[Case], settings: Settings) -> list[list[str]]:
    """The cells of each case's row, without the trailer."""
    return [cells(case, _results(case, settings)) for case in cases]


def cells(case: Case, results: dict[str, Any]) -> list[str]:
    """One row: the case's inputs, these results, and its carried text."""
    inputs: dict[str, Any] = dict(case.options)
    if case.problem is not None:
        inputs = case.problem.to_dict() | {"gap": round(case.problem.ft - case.problem.f0, 12), "cutoff": case.cutoff}
    row: dict[str, Any] = inputs | results | {"case": case.number}
    row["message"] = as_text(row.get("message", ""))
    return ["" if row.get(name) is None else str(row[name]) for name in COLUMNS] + list(map(as_text, case.carried))


def _results(case: Case, settings: Settings) -> dict[str, Any]:
    from mdp_lp.api.compare import compare
    from mdp_lp.api.solution import in_seconds
    from mdp_lp.lp.conflicts import BudgetConflict
    from mdp_lp.lp.user import constraints_from

    if case.problem is None:
        return {"status": "invalid", "message": case.fault}
    try:
        constraints = constraints_from(*settings.constraints) if settings.constraints else None
        compared = compare(
            case.problem, bands=settings.bands, cutoff=case.cutoff, constraints=constraints, effort=settings.effort
        )
    except MdpLpError as error:
        status = next(status for kind, status in _STATUS if isinstance(error, kind))
        return {"status": "infeasible" if isinstance(error, BudgetConflict) else status, "message": str(error)}
    except MemoryError:
        return {"status": "too_large", "message": "Out of memory; lower `jobs` or `max_memory`."}

    solution = compared.solution
    seconds = in_seconds(case.problem, solution.expected_time, solution.elapsed_time)
    copied = (
        "status",
        "lower_bound",
        "upper_bound",
        "expected_distillations",
        "expected_attempts",
        "delivered_fidelity",
        "states",
    )
    row = {name: getattr(solution, name) for name in copied} | {
        "optimal": solution.expected_time,
        "simulated": solution.simulation and solution.simulation.mean,
        "simulated_std_error": solution.simulation and solution.simulation.std_error,
        "optimal_seconds": seconds["expected_seconds"],
        "pairs_per_second": seconds["pairs_per_second"],
        "levels": len(solution.levels),
    }
    for name in NAMES:
        policy = compared.policies[name]
        status = " ".join([policy.status, *(f"breaks {budget}" for budget in policy.breaks)])
        row |= {name: policy.expected_time, f"{name}_status": status, f"{name}_std_error": policy.std_error}
    return row

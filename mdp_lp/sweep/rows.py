"""The columns of a sweep table, and the solving of one case into a row. This is all that a worker runs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mdp_lp.errors import (
    BadInput,
    BudgetImpossible,
    LimitReached,
    MdpLpError,
    NoPolicyFound,
    NoSolution,
    OutOfTime,
    OutOfWork,
)
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import finite_cutoff
from mdp_lp.policy.catalogue import ALL_BASELINES, CHAIN_NAMES, KEY_NAMES, SELECTION_NAMES
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import FIELDS, OPTIONS, unit_seconds
from mdp_lp.problem.sources import derives_p, is_whole_loss
from mdp_lp.problem.typed import attempt_times, before_source, options_given
from mdp_lp.problem.units import TELECOM_LOSS
from mdp_lp.sweep.cases import Case, Cases
from mdp_lp.sweep.routes import parts_of, route_text
from mdp_lp.sweep.values import SWEPT, TIMES, WHOLE_LOSS, has_unit
from mdp_lp.wording import figure_of

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution
    from mdp_lp.lp.user import Constraints

VERSION = 1
TRAILER = ("sweep", "version")
"""The last columns: they name the sweep and the format, and their presence shows that a row is whole."""

_LEADING = ("m", "p", "f0", "ft", "gap")
_RENAMED = ("distance", "single_ed")
"""These are recorded as the fields that they set."""
INPUTS = (*_LEADING, *(name for name in SWEPT if name not in (*_LEADING, *_RENAMED)), WHOLE_LOSS)
BASELINES = ALL_BASELINES
"""Every name that `compare` may give to a baseline."""
RESULTS = (
    "lower_bound", "upper_bound", "simulated", "simulated_std_error", "optimal_seconds", "pairs_per_second",
    "expected_distillations", "expected_attempts", "delivered_fidelity", "levels", "states", "rate", "rate_per_second",
    "expected_swaps", "gap_to_bound", "std_error", "doubtful",
)  # fmt: skip
"""Of the optimum. Each is the `Solution`'s attribute of that name, unless `solution_figures` says otherwise."""
_OF_A_SOURCE = ("bright_state", "double_click", "visibility", "dark_count", "midpoint", "modes", "storage_fidelity")
ONLY_WITH = {
    **dict.fromkeys((*KEY_NAMES, "rate", "rate_per_second"), ("objective",)),
    **dict.fromkeys((*CHAIN_NAMES, "expected_swaps"), ("nodes", "max_age", "swaps_only")),
    **dict.fromkeys(SELECTION_NAMES, ("circuit_pairs",)),
    **{name: (name,) for name in ("total_distance", "circuit", *_OF_A_SOURCE, WHOLE_LOSS)},
}
"""What is named here has columns only in a sweep that sets one of its options. A route's list sets `nodes`."""

_STATUS = (
    (OutOfTime, "time_limit"),
    (OutOfWork, "time_limit"),
    (NoPolicyFound, "no_policy"),
    (LimitReached, "too_large"),
    (BudgetImpossible, "infeasible"),
    (NoSolution, "unreachable"),
    (BadInput, "invalid"),
    (MdpLpError, "failed"),
)

Results = dict[str, Any]
"""Plain values, by column."""


@dataclass(frozen=True)
class Settings:
    """What every case of a sweep shares. A constraints file travels as its text, so workers need no shared disk."""

    effort: Effort
    bands: tuple[float, ...] | None = None
    constraints: tuple[tuple[str, str], ...] = ()
    """(name, source) for each file."""
    function: Constraints | None = None
    """Constraints that are in no file, and so cannot leave this process."""
    baselines: bool = True
    """Whether each case's baselines are evaluated too."""

    @classmethod
    def of(cls, effort: Effort, constraints: Any, bands: tuple[float, ...] | None = None) -> Settings:
        """The settings for constraints given as a function, or as any number of files, which must load."""
        if callable(constraints):
            return cls(effort, bands, function=constraints)
        if constraints is None:
            return cls(effort, bands)
        from mdp_lp.lp.user import read_constraints

        paths = [constraints] if isinstance(constraints, str | os.PathLike) else constraints
        settings = cls(effort, bands, tuple(map(read_constraints, paths)))
        settings.loaded_constraints()  # a file that does not load is one error, not one for each case
        return settings

    def loaded_constraints(self) -> Constraints | None:
        """All the constraints as one function, if there are any."""
        from mdp_lp.lp.user import constraints_from

        return constraints_from(*self.constraints) if self.constraints else self.function


def columns(cases: Cases | None = None) -> list[str]:
    """The columns of a new table of these cases, up to its carried text; or all that any table may have."""
    given = set(cases.given) if cases else set()
    if cases and cases.has_routes:
        given.add("nodes")
    if cases and any(map(is_whole_loss, cases.given.get("fibre_loss", ()))):
        given.add(WHOLE_LOSS)

    def wanted(name: str) -> bool:
        return cases is None or name not in ONLY_WITH or not given.isdisjoint(ONLY_WITH[name])

    def in_seconds(name: str) -> bool:
        return cases is None or any(has_unit(name, value) for value in cases.given.get(name, ()))

    baselines = list(filter(wanted, BASELINES))
    return [
        "case", *_LEADING, "status", "optimal", *baselines, *filter(wanted, RESULTS),
        *(f"{name}_status" for name in baselines), *(f"{name}_std_error" for name in baselines),
        *filter(wanted, INPUTS[len(_LEADING) :]), *(f"{name}_seconds" for name in TIMES if in_seconds(name)),
        "message",
    ]  # fmt: skip


def inputs_of(case: Case) -> dict[str, Any]:
    """The input cells of a case's row. A case that has no problem shows its options as they were typed.

    `p` is for one mode, and `f0` and the shares are without the source's errors, so a row can be given again.
    """
    problem = case.problem
    if problem is None:
        return {"case": case.number, **case.options}
    row = {"case": case.number, "cutoff": finite_cutoff(case.cutoff), **problem.to_dict(), **before_source(problem)}
    row["t_gen"] = attempt_times(problem)
    for name, text in case.options.items():
        if name in OPTIONS and name not in (*FIELDS, *TIMES) and text is not None:
            row[name] = [SWEPT[name].read(name, part) for part in parts_of(name, text)]
    row["gap"] = round(problem.ft - problem.f0, 12) if len(values(problem.f0)) == 1 else None
    if not objective_for(problem).has_target:
        row["ft"] = row["gap"] = None
    if derives_p(options_given(problem)):
        row = {"efficiency": 1.0, "fibre_loss": TELECOM_LOSS} | row
    if is_whole_loss(case.options.get("fibre_loss")):
        row[WHOLE_LOSS] = row.pop("fibre_loss")
    if unit := unit_seconds(problem):
        for name in (name for name in TIMES if row.get(name) is not None):
            times = row[name] if isinstance(row[name], list | tuple) else [row[name]]
            row[f"{name}_seconds"] = [None if time is None else f"{time * unit:.12g}" for time in times]
    return {name: _cell(value) for name, value in row.items()}


def _cell(value: Any) -> Any:
    """A route's list as text, or as one value if all its parts are equal. Any other value stays as it is."""
    if not isinstance(value, list | tuple):
        return value
    return value[0] if len(set(value)) == 1 else route_text(value)


def solve_cases(cases: Sequence[Case], settings: Settings) -> list[Results]:
    """Solve a batch of cases, and return the result cells of each."""
    return [_results(case, settings) for case in cases]


def _results(case: Case, settings: Settings) -> Results:
    from mdp_lp.api.compare import compare
    from mdp_lp.api.policy import transferable
    from mdp_lp.api.solve import solve_from

    if case.problem is None:
        return {"status": "invalid", "message": case.fault}
    try:
        constraints = settings.loaded_constraints()
        if not settings.baselines:
            solution = solve_from(case.start, case.problem, settings.effort, constraints=constraints)
            if solution.status == "feasible":
                raise BadInput("The problem's own objective is what is studied, so the constraints may not change it.")
            return solution_figures(solution) | {"rule": transferable(solution.policy)}
        compared = compare(
            case.problem, bands=settings.bands, cutoff=case.cutoff, constraints=constraints, effort=settings.effort
        )
    except MdpLpError as error:
        status = next(status for kind, status in _STATUS if isinstance(error, kind))
        return {"status": status, "message": str(error)}
    except MemoryError:
        return {"status": "too_large", "message": "Out of memory; lower `jobs` or `max_memory`."}
    row = solution_figures(compared.solution)
    for name, policy in compared.policies.items():
        if name != "optimal":
            status = " ".join([policy.status, *(f"breaks {budget}" for budget in policy.breaks)])
            row |= {name: figure_of(policy), f"{name}_status": status, f"{name}_std_error": policy.std_error}
    return row


def solution_figures(solution: Solution) -> Results:
    """The result cells of the optimum."""
    from mdp_lp.api.solution import gap_to_bound, in_seconds, is_doubtful

    seconds = in_seconds(solution.problem, solution.expected_time, solution.elapsed_time, solution.rate)
    row = {
        "status": solution.status,
        "optimal": figure_of(solution),
        "simulated": solution.simulation and solution.simulation.mean,
        "simulated_std_error": solution.simulation and solution.simulation.std_error,
        "optimal_seconds": seconds["expected_seconds"],
        "pairs_per_second": seconds["pairs_per_second"],
        "rate_per_second": seconds["rate_per_second"],
        "levels": len(solution.levels),
        "gap_to_bound": gap_to_bound(solution),
        "std_error": solution.simulation and solution.simulation.std_error,
        "doubtful": is_doubtful(solution),
    }
    return row | {name: getattr(solution, name) for name in RESULTS if name not in row}

"""The cases of a sweep: a grid of lists and ranges, alone or crossed with the rows of a table."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mdp_lp.errors import BadInput, LimitReached
from mdp_lp.policy.base import check_cutoff
from mdp_lp.problem.kinds import is_endless
from mdp_lp.problem.names import suggestion
from mdp_lp.problem.options import overlay
from mdp_lp.problem.problem import Problem, read_time
from mdp_lp.sweep.routes import is_route
from mdp_lp.sweep.values import SWEPT, checked_values

if TYPE_CHECKING:
    from mdp_lp.api.policy import Policy

MOST_CASES = 10_000_000

# The order of the axes numbers the cases of stored tables, so these two lists never change. Any other option goes
# between them, by name.
_OUTERMOST = (
    "m", "f0", "ft", "gap", "t_gen", "t_distill", "clock", "max_distill", "max_generate", "budget_distill",
    "budget_attempts", "min_fidelity", "gate_fidelity", "readout_fidelity", "single_ed", "cutoff",
)  # fmt: skip
_INNERMOST = ("coherence_time", "distance", "distance_km", "fibre_loss", "efficiency", "p")
"""These vary fastest, because cases that differ only in them share their levels, states and actions."""


@dataclass(frozen=True)
class Row:
    """One row of a table of cases: its options, the text to carry through with them, and where it came from."""

    options: Mapping[str, Any] = field(default_factory=dict)
    carried: tuple[str, ...] = ()
    origin: str = ""


@dataclass(frozen=True)
class CaseTable:
    """A table of cases: its rows, the headings of the text that they carry, and remarks on how it was read."""

    rows: Sequence[Row] = (Row(),)
    carried_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Case:
    """One case of a sweep. Its `problem` is None if its options are each valid but contradict one another."""

    number: int
    problem: Problem | None
    cutoff: float | None
    carried: tuple[str, ...]
    options: Mapping[str, Any]
    fault: str = ""
    start: Policy | None = None
    """In a study, a policy that did well in a like case."""


def make_case(number: int, row: Row, options: Mapping[str, Any]) -> Case:
    """A case from its options."""
    given = dict(options)
    cutoff = given.pop("cutoff", None)
    try:
        problem = Problem.from_options(**given)
        cutoff = math.inf if is_endless(cutoff) else read_time("cutoff", cutoff, problem)
        check_cutoff(problem, cutoff)
    except BadInput as error:
        return Case(number, None, None, row.carried, options, str(error))
    return Case(number, problem, cutoff, row.carried, options)


@dataclass(frozen=True)
class Cases:
    """All the cases of a sweep: every row, crossed with every combination of the listed values.

    A row's own options win. Cases are made as they are needed.
    """

    axes: Mapping[str, Sequence[Any]]
    table: CaseTable

    @classmethod
    def of(cls, options: Mapping[str, Any], table: CaseTable | None = None) -> Cases:
        """The cases for options that may be lists or ranges. A value that is wrong in itself is refused here."""
        for name in options.keys() - SWEPT.keys():
            raise BadInput(f"There is no option {name!r}. {suggestion(name, SWEPT)}")
        order = (*_OUTERMOST, *sorted(options.keys() - {*_OUTERMOST, *_INNERMOST}), *_INNERMOST)
        axes = {name: checked_values(name, options[name]) for name in order if name in options}
        cases = cls(axes, table or CaseTable())
        if cases.count > MOST_CASES:
            raise LimitReached(f"The sweep has over {MOST_CASES:,} cases, which is the most; split it into several.")
        cases._require_one_valid()
        return cases

    def axes_of(self, row: Row) -> dict[str, Sequence[Any]]:
        """The values that each option takes in the cases of one row."""
        return overlay(self.axes, {name: [value] for name, value in row.options.items()})

    @cached_property
    def count(self) -> int:
        """How many cases there are."""
        return sum(math.prod(map(len, self.axes_of(row).values())) for row in self.table.rows)

    @cached_property
    def given(self) -> dict[str, set[Any]]:
        """Every value of every option that is set, by an axis or by a row."""
        given = {name: set(values) for name, values in self.axes.items()}
        for row in self.table.rows:
            for name, value in row.options.items():
                given.setdefault(name, set()).add(value)
        return given

    @cached_property
    def has_routes(self) -> bool:
        """Whether any option is given as a route's list."""
        return any(is_route(value) for values in self.given.values() for value in values)

    def __iter__(self) -> Iterator[tuple[int, Row, dict[str, Any]]]:
        number = itertools.count(1)
        for row in self.table.rows:
            axes = self.axes_of(row)
            for values in itertools.product(*axes.values()):
                yield next(number), row, dict(zip(axes, values, strict=True))

    def fingerprint(self, *settings: Any) -> str:
        """A short code that identifies this sweep by the options that are set.

        It starts with a letter, so spreadsheets leave it alone.
        """
        rows = [(sorted(row.options.items()), row.carried) for row in self.table.rows]
        described = json.dumps([list(self.axes.items()), rows, self.table.carried_names, settings])
        return "s" + hashlib.sha256(described.encode()).hexdigest()[:11]

    def _require_one_valid(self) -> None:
        """Refuse a sweep in which no case is valid.

        A fault that every case shares, such as both a target and a gap, is bad input and not a result.
        """
        first = None
        for number, row, options in self:
            case = make_case(number, row, options)
            if case.problem is not None:
                return
            if first is None:
                first = f"{row.origin}: {case.fault}" if row.origin else case.fault
        raise BadInput(first)

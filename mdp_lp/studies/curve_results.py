"""The results of `require` and `tune`: a value of one setting, and the curve that it lies on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem, unit_seconds
from mdp_lp.search.incumbent import CLOSED
from mdp_lp.studies.results import Facts, StudyResult, basis_facts, result_fact
from mdp_lp.studies.settings import VariedOption
from mdp_lp.studies.trials import TrialSolve

if TYPE_CHECKING:
    import pandas as pd

Points = tuple[tuple[float, TrialSolve], ...]
"""The values of a setting that were tried, in rising order, each with its result."""
_NOTABLY = 1.001
"""A result that is this many times another is worth giving beside it."""
_MOST_NAMED = 6
"""The most values that are named as not ruled out."""


class CurveResult(StudyResult):
    """What the results of `require` and `tune` share: a value of one setting, and the curve that it lies on."""

    setting: VariedOption
    value: float
    points: Points
    complete: bool

    @property
    def result(self) -> TrialSolve:
        """The result at `value`."""
        return dict(self.points)[self.value]

    @property
    def problem(self) -> Problem:
        """The problem with the option at `value`."""
        assert self.result.problem is not None
        return self.result.problem

    @property
    def solves(self) -> int:
        """How many problems were solved."""
        return len(self.points)

    @property
    def table(self) -> pd.DataFrame:
        """The curve as a DataFrame, with a row for each value that was tried."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["curve"]).dropna(axis=1, how="all")

    def to_dict(self) -> dict[str, Any]:
        return {
            "problem": self.problem.to_dict(),
            "vary": self.setting.key,
            "value": self.value,
            "value_seconds": self.setting.in_seconds(self.value),
            **self.result.to_dict(),
            "complete": self.complete,
            "solves": self.solves,
            "curve": [{"value": value} | trial.to_dict() for value, trial in self.points],
        }

    def cells(self) -> list[list[str]]:
        rows = (
            [self.setting.words(value, 7), trial.words, trial.basis, "<-" if value == self.value else ""]
            for value, trial in self.points
        )
        return [[self.setting.key, objective_for(self.problem).label.lower(), "", ""], *rows]


@dataclass(frozen=True, eq=False, repr=False)
class Requirement(CurveResult):
    """The result of `require`. A policy meets the need at `value`, and it is proven that none does at `fails`."""

    setting: VariedOption
    longest_time: float
    """The need as a time for one pair or secret bit: in seconds if the distance is known, and otherwise in l/c."""
    value: float
    fails: float | None
    points: Points
    complete: bool
    monotone: bool = True
    """Whether a better value is taken to do no harm. If not, each result speaks for its own value alone."""

    def __repr__(self) -> str:
        return f"<Requirement: {self._answer}, for {self.result.words}, {self.result.basis}>"

    @property
    def bracket(self) -> tuple[float | None, float | None]:
        """`value` and `fails`, the lower first. The true threshold lies between them."""
        return (self.fails, self.value) if self.setting.span.better > 0 else (self.value, self.fails)

    @property
    def _answer(self) -> str:
        relation = ">=" if self.setting.span.better > 0 else "<="
        return f"{self.setting.key} {relation if self.monotone else '='} {self.setting.words(self.value, 7)}"

    def to_dict(self) -> dict[str, Any]:
        time = self.longest_time / (unit_seconds(self.problem) or 1.0)
        need = objective_for(self.problem).figure(time)
        own = {"need": need, "bracket": list(self.bracket), "fails": self.fails, "monotone": self.monotone}
        return super().to_dict() | own

    def facts(self) -> Facts:
        if self.fails is not None:
            trial = dict(self.points)[self.fails]
            proof = f"no policy meets the need at {self.setting.words(self.fails, 7)}"
            if trial.time > _NOTABLY * self.result.time:
                proof += f", where the best found is {trial.words}" if trial.figure else ", where none delivers at all"
        elif self.value in (self.points[0][0], self.points[-1][0]):
            proof = "none: no worse value was tried" + (", since the range ends here" if self.complete else "")
        else:
            proof = "none: the bounds rule out no value that was tried, so a worse one may do"
        near = [trial for value, trial in self.points if value in (self.value, self.fails)]
        facts = [("Required", self._answer), result_fact(self.problem, self.result), ("Proof", proof)]
        if not self.monotone:
            caution = "a better value may do harm here, so each result speaks for its own value alone"
            facts.append(("Other values", caution))
        return facts + basis_facts(near, self.complete)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(CurveResult):
    """The result of `tune`. `value` is the best of those tried, and `points` is the curve."""

    setting: VariedOption
    value: float
    points: Points
    complete: bool

    def __repr__(self) -> str:
        answer = f"{self.setting.key} = {self.setting.words(self.value)}"
        return f"<Tuning: {answer}, for {self.result.words}, {self.result.basis}>"

    @property
    def contenders(self) -> list[float]:
        """The other values tried at which it is not proven that every policy does worse."""
        valid = ((value, trial) for value, trial in self.points if trial.status != "invalid" and value != self.value)
        return [value for value, trial in valid if trial.least_time < self.result.time * (1 - CLOSED)]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"contenders": self.contenders}

    def facts(self) -> Facts:
        setting, (low, _), (high, _) = self.setting, self.points[0], self.points[-1]
        edge = "; it is at the end of that range" if self.value in (low, high) else ""
        facts = [
            ("Best", f"{setting.key} = {setting.words(self.value, 7)}"),
            result_fact(self.problem, self.result),
            ("Tried", f"{self.solves} values from {setting.words(low)} to {setting.words(high)}{edge}"),
        ]
        if rivals := [setting.words(value, 4) for value in self.contenders]:
            more = ", ..." if len(rivals) > _MOST_NAMED else ""
            facts.append(("Not ruled out", f"a better policy may exist at {', '.join(rivals[:_MOST_NAMED])}{more}"))
        return facts + basis_facts([trial for _, trial in self.points], self.complete)

"""The results of the studies: as numbers, as JSON, in words, and in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mdp_lp.api.solution import Solution
from mdp_lp.files import PathLike
from mdp_lp.markup import html_table
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.problem import Problem, unit_seconds
from mdp_lp.studies.settings import VariedOption
from mdp_lp.studies.trials import TrialSolve, caveat

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Facts = list[tuple[str, str]]
"""Labelled lines of text."""
Points = tuple[tuple[float, TrialSolve], ...]
"""The values of a setting that were tried, in rising order, each with its result."""
_NOTABLY = 1.001
"""A result that is this many times another is worth giving beside it."""
_WIDE_GAP = 0.05
"""A gap past this is shown beside its figure in a table."""
_CUT_SHORT = "the time ran out, so this is the best so far"


class StudyResult(ABC):
    """What the results of `sensitivity`, `require` and `tune` share."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""

    @abstractmethod
    def facts(self) -> Facts:
        """The answer in labelled lines."""

    @abstractmethod
    def cells(self) -> list[list[str]]:
        """The table in words, with its headings first."""

    @abstractmethod
    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw it, and return the Matplotlib figure. With a path, also save it as .png, .svg or .pdf."""

    def _repr_html_(self) -> str:
        headings, *rows = self.cells()
        return html_table("", [], self.facts()) + html_table("", headings, rows)


def _result_fact(problem: Problem, trial: TrialSolve) -> tuple[str, str]:
    return objective_for(problem).label, f"{trial.words} ({trial.basis})"


def _basis_facts(trials: list[TrialSolve], complete: bool) -> Facts:
    grounds = [f"these figures rest on {words}" for words in [caveat(trials)] if words] + [_CUT_SHORT] * (not complete)
    grounds += ["a longer time limit may narrow the gaps"] * any(trial.gap > _WIDE_GAP for trial in trials)
    return [("Caution", "; ".join(grounds))] if grounds else []


@dataclass(frozen=True, repr=False)
class Parameter:
    """How the result depends on one figure of the hardware.

    elasticity: d ln(result) / d ln(figure), where a fidelity's figure is 1 - F; None if it could not be found.
    uncertainty: how far the gaps and errors of the solves could move it; None if that is not known.
    method: "occupancy" from the LP, "difference" from exact solves on each side, or "secant" over a wide step.
    twice_value, twice, change: its value if it were twice as good, the result then, and that result's relative change.
    jump_factor: the factor by which the figure can worsen before the result jumps; None if it never does.
    jump_known: whether that was worked out.
    parts: the same for each segment or node.
    """

    setting: VariedOption
    elasticity: float | None
    uncertainty: float | None
    method: str | None
    twice_value: float | None
    twice: TrialSolve | None
    change: float | None
    jump_factor: float | None
    jump_known: bool
    parts: tuple[Parameter, ...] = ()

    def __repr__(self) -> str:
        return f"<Parameter {self.setting.key}: elasticity {self.elasticity_words}>"

    @property
    def name(self) -> str:
        """The option's name."""
        return self.setting.name

    @property
    def is_listed(self) -> bool:
        """Whether it stands for several different values, which all change by one factor."""
        return not self.setting.parts and len(set(self.setting.each)) > 1

    @property
    def jump_value(self) -> float | None:
        """The worst value before the result jumps."""
        known = self.jump_factor and self.setting.value is not None and not self.is_listed
        return self.setting.scaled(self.setting.value or 0.0, self.jump_factor or 1.0) if known else None

    @property
    def elasticity_words(self) -> str:
        if self.elasticity is None:
            return "not found"
        doubt = f" +/- {self.uncertainty:.2f}" if (self.uncertainty or 0) >= 0.005 else ""
        return f"{round(self.elasticity, 2 if doubt else 3) + 0:+.{2 if doubt else 3}f}{doubt}" + " s" * (
            self.method == "secant"
        )

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        twice = self.twice and {"value": None if self.is_listed else self.twice_value, "change": self.change}
        own = {
            "value": list(self.setting.each) if self.is_listed else self.setting.value,
            **{name: getattr(self, name) for name in ("elasticity", "uncertainty", "method")},
            "twice_as_good": twice and self.twice and twice | self.twice.to_dict(),
            **{name: getattr(self, name) for name in ("jump_factor", "jump_value", "jump_known")},
        }
        if self.setting.parts:
            return {"name": self.setting.key, "place": self.setting.place} | own
        return own | {"parts": [part.to_dict() for part in self.parts]}

    def cells(self) -> list[str]:
        """Its row of the table."""
        setting, twice = self.setting, self.twice
        value = "varies" if self.is_listed else setting.words(setting.value or 0.0, 4).rpartition(" = ")[2]
        change = "" if self.change is None else f" ({'+' * (self.change > 0)}{percent(self.change, decimals=1)})"
        jump = "never" if self.jump_known else "?"
        if self.jump_factor:
            jump = f"x{self.jump_factor:.4g}" + (f", at {setting.words(self.jump_value, 4)}" if self.jump_value else "")
        name = f"  {setting.place}" if setting.parts else f"1 - {self.name}" if setting.span.is_fidelity else self.name
        if twice and twice.figure and twice.gap > _WIDE_GAP:
            change += f", gap {percent(twice.gap, 2)}"
        return [name, value, self.elasticity_words, f"{twice.words}{change}" if twice else "cuts both ways", jump]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(StudyResult):
    """The result of `sensitivity`. `parameters` holds a `Parameter` for each option, the most elastic first."""

    solution: Solution
    result: TrialSolve
    parameters: Mapping[str, Parameter]
    complete: bool
    """Whether there was time for every solve."""

    def __repr__(self) -> str:
        first = (f"{each.name} {each.elasticity_words}" for each in list(self.parameters.values())[:3])
        return f"<Sensitivity: elasticities {', '.join(first)}; at {self.result.words}, {self.result.basis}>"

    @property
    def shown(self) -> list[Parameter]:
        """The parameters that change anything, each followed by its parts."""
        felt = [each for each in self.parameters.values() if _is_felt(each)]
        return [row for each in felt for row in (each, *(each.parts if len(each.parts) > 1 else ()))]

    @property
    def table(self) -> pd.DataFrame:
        """The parameters and their parts as a DataFrame."""
        import pandas as pd

        rows = {part.setting.key: part for each in self.parameters.values() for part in (each, *each.parts)}
        names = ("elasticity", "uncertainty", "method", "twice_value", "change", "jump_factor", "jump_value")
        columns = {name: [getattr(each, name) for each in rows.values()] for name in names}
        return pd.DataFrame(columns, index=pd.Index(list(rows), name="option"))

    def to_dict(self) -> dict[str, Any]:
        return {
            "problem": self.solution.problem.to_dict(),
            **self.result.to_dict(),
            "complete": self.complete,
            "parameters": {name: each.to_dict() for name, each in self.parameters.items()},
        }

    def facts(self) -> Facts:
        idle = [name for name, each in self.parameters.items() if not _is_felt(each)]
        remarks = ["s marks a slope over a wide step, which takes in any jump"] * any(
            each.method == "secant" for each in self.shown
        ) + ["? marks a jump that is not worked out"] * any(not each.jump_known for each in self.shown)
        return [
            _result_fact(self.solution.problem, self.result),
            *[("No effect", f"{', '.join(idle)}: perfect already, or not felt")] * bool(idle),
            *_basis_facts([self.result, *(each.twice for each in self.shown if each.twice)], self.complete),
            *[("Key", "; ".join(remarks))] * bool(remarks),
        ]

    def cells(self) -> list[list[str]]:
        headings = ["figure", "option's value", "elasticity", "if twice as good", "jumps if worse by"]
        return [headings, *(each.cells() for each in self.shown)]

    def plot(self, path: PathLike | None = None) -> Figure:
        from mdp_lp.studies.pictures import draw_sensitivity

        return draw_sensitivity(self, path)


def _is_felt(parameter: Parameter) -> bool:
    flat = parameter.elasticity is not None and abs(parameter.elasticity) < 1e-7
    return not flat or abs(parameter.change or 0) > 1e-7 or parameter.jump_factor is not None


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
            [self.setting.words(value, 7), trial.words, trial.basis, "<-" * (value == self.value)]
            for value, trial in self.points
        )
        return [[self.setting.key, objective_for(self.problem).label.lower(), "", ""], *rows]

    def plot(self, path: PathLike | None = None) -> Figure:
        from mdp_lp.studies.pictures import draw_curve

        return draw_curve(self, getattr(self, "longest_time", None), path)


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

    def __repr__(self) -> str:
        return f"<Requirement: {self._answer}, for {self.result.words}, {self.result.basis}>"

    @property
    def bracket(self) -> tuple[float | None, float | None]:
        """`value` and `fails`, the lower first. The true threshold lies between them."""
        return (self.fails, self.value) if self.setting.span.better > 0 else (self.value, self.fails)

    @property
    def _answer(self) -> str:
        return (
            f"{self.setting.key} {'>=' if self.setting.span.better > 0 else '<='} {self.setting.words(self.value, 7)}"
        )

    def to_dict(self) -> dict[str, Any]:
        time = self.longest_time / (unit_seconds(self.problem) or 1.0)
        need = 1 / time if objective_for(self.problem).long_run else time
        return super().to_dict() | {"need": need, "bracket": list(self.bracket), "fails": self.fails}

    def facts(self) -> Facts:
        if self.fails is not None:
            trial = dict(self.points)[self.fails]
            proof = f"no policy meets the need at {self.setting.words(self.fails, 7)}"
            if trial.time > _NOTABLY * self.result.time:
                proof += f", where the best found is {trial.words}" if trial.figure else ", where none delivers at all"
        elif self.value in (self.points[0][0], self.points[-1][0]):
            proof = "none: no worse value was tried" + ", since the range ends here" * self.complete
        else:
            proof = "none: the bounds rule out no value that was tried, so a worse one may do"
        near = [trial for value, trial in self.points if value in (self.value, self.fails)]
        return [
            ("Required", self._answer),
            _result_fact(self.problem, self.result),
            ("Proof", proof),
            *_basis_facts(near, self.complete),
        ]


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
        return [value for value, trial in valid if trial.least_time < self.result.time * (1 - 1e-9)]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"contenders": self.contenders}

    def facts(self) -> Facts:
        setting, (low, _), (high, _) = self.setting, self.points[0], self.points[-1]
        edge = "; it is at the end of that range" * (self.value in (low, high))
        rivals = ", ".join(setting.words(value, 4) for value in self.contenders[:6]) + ", ..." * (
            len(self.contenders) > 6
        )
        return [
            ("Best", f"{setting.key} = {setting.words(self.value, 7)}"),
            _result_fact(self.problem, self.result),
            ("Tried", f"{self.solves} values from {setting.words(low)} to {setting.words(high)}{edge}"),
            *[("Not ruled out", f"a better policy may exist at {rivals}")] * bool(rivals),
            *_basis_facts([trial for _, trial in self.points], self.complete),
        ]

"""The result of `sensitivity`: as numbers, as JSON, in words, and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mdp_lp.api.solution import Solution
from mdp_lp.problem.kinds import gap_words, percent
from mdp_lp.problem.problem import Problem
from mdp_lp.studies.results import WIDE_GAP, Facts, StudyResult, basis_facts, result_fact
from mdp_lp.studies.settings import VariedOption
from mdp_lp.studies.trials import TrialSolve

if TYPE_CHECKING:
    import pandas as pd

_VISIBLE_DOUBT, _UNFELT = 0.005, 1e-7
"""The least uncertainty that shows in two decimals; and the elasticity or change that is only rounding error."""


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
        words = f"{round(self.elasticity, 3) + 0:+.3f}"
        if (self.uncertainty or 0) >= _VISIBLE_DOUBT:
            words = f"{round(self.elasticity, 2) + 0:+.2f} +/- {self.uncertainty:.2f}"
        return f"{words} s" if self.method == "secant" else words

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        twice = {"value": None if self.is_listed else self.twice_value, "change": self.change}
        own = {
            "value": list(self.setting.each) if self.is_listed else self.setting.value,
            **{name: getattr(self, name) for name in ("elasticity", "uncertainty", "method")},
            "twice_as_good": twice | self.twice.to_dict() if self.twice else None,
            **{name: getattr(self, name) for name in ("jump_factor", "jump_value", "jump_known")},
        }
        if self.setting.parts:
            return {"name": self.setting.key, "place": self.setting.place} | own
        return own | {"parts": [part.to_dict() for part in self.parts]}

    def cells(self) -> list[str]:
        """Its row of the table."""
        setting, twice = self.setting, self.twice
        value = "varies" if self.is_listed else setting.words(setting.value or 0.0, 4).rpartition(" = ")[2]
        change = "" if self.change is None else f" ({'+' if self.change > 0 else ''}{percent(self.change, decimals=1)})"
        jump = "never" if self.jump_known else "?"
        if self.jump_factor:
            jump = f"x{self.jump_factor:.4g}" + (f", at {setting.words(self.jump_value, 4)}" if self.jump_value else "")
        figure = f"1 - {self.name}" if setting.span.is_fidelity else self.name
        name = f"  {setting.place}" if setting.parts else figure
        if twice and twice.figure and twice.gap > WIDE_GAP:
            change += f", {gap_words(twice.gap, 2)}"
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
    def problem(self) -> Problem:
        """The problem that was studied."""
        return self.solution.problem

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
            "problem": self.problem.to_dict(),
            **self.result.to_dict(),
            "complete": self.complete,
            "parameters": {name: each.to_dict() for name, each in self.parameters.items()},
        }

    def facts(self) -> Facts:
        facts, shown = [result_fact(self.problem, self.result)], self.shown
        if idle := [name for name, each in self.parameters.items() if not _is_felt(each)]:
            facts.append(("No effect", f"{', '.join(idle)}: perfect already, or not felt"))
        facts += basis_facts([self.result, *(each.twice for each in shown if each.twice)], self.complete)
        remarks = []
        if any(each.method == "secant" for each in shown):
            remarks.append("s marks a slope over a wide step, which takes in any jump")
        if not all(each.jump_known for each in shown):
            remarks.append("? marks a jump that is not worked out")
        return [*facts, ("Key", "; ".join(remarks))] if remarks else facts

    def cells(self) -> list[list[str]]:
        headings = ["figure", "option's value", "elasticity", "if twice as good", "jumps if worse by"]
        return [headings, *(each.cells() for each in self.shown)]


def _is_felt(parameter: Parameter) -> bool:
    flat = parameter.elasticity is not None and abs(parameter.elasticity) < _UNFELT
    return not flat or abs(parameter.change or 0) > _UNFELT or parameter.jump_factor is not None

"""What the results of the studies share: their methods, and the lines that say what a figure rests on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from mdp_lp.markup import html_table
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem
from mdp_lp.shown import Drawn
from mdp_lp.studies.trials import TrialSolve, caveat

Facts = list[tuple[str, str]]
"""Labelled lines of text."""
WIDE_GAP = 0.05
"""A gap past this is shown beside its figure in a table."""


class StudyResult(ABC, Drawn):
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

    def _repr_html_(self) -> str:
        headings, *rows = self.cells()
        return html_table("", [], self.facts()) + html_table("", headings, rows)


def result_fact(problem: Problem, trial: TrialSolve) -> tuple[str, str]:
    """The labelled line that gives a figure and what it rests on."""
    return objective_for(problem).label, f"{trial.words} ({trial.basis})"


def basis_facts(trials: list[TrialSolve], complete: bool) -> Facts:
    """A line of caution if these figures are not all proven, or if the study was cut short."""
    grounds = []
    if words := caveat(trials):
        grounds.append(f"these figures rest on {words}")
    if not complete:
        grounds.append("the time ran out, so this is the best so far")
    if any(trial.gap > WIDE_GAP for trial in trials):
        grounds.append("a longer time limit may narrow the gaps")
    return [("Caution", "; ".join(grounds))] if grounds else []

"""The trade-off of the objective against one budget."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_lp.api.export import meaning
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.lp.conflicts import outwards
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.tradeoff import FrontierSearch
from mdp_lp.lp.user import Constraints, apply_constraints
from mdp_lp.lp.whole_model import WholeModel
from mdp_lp.markup import TextTable, html_table
from mdp_lp.network.model import SPENT, NetworkMdp, budget_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Guarantee, Rounding
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.names import canonical
from mdp_lp.problem.problem import Problem
from mdp_lp.search.find import find
from mdp_lp.search.model_series import ModelSeries, ObjectiveReplaced
from mdp_lp.search.result import proofs_from
from mdp_lp.search.task import Requirements
from mdp_lp.shown import Drawn
from mdp_lp.watch import checkpoint, watched
from mdp_lp.wording import brief_figure, counted, facts_html, levels_words, unit_words

if TYPE_CHECKING:
    import pandas as pd

_KEY_POINTS, _NARROWEST = 13, 1e-6
"""A frontier of key is sampled at so many bounds, unless its ends are relatively this close."""
_MOST_SHOWN, _FEWEST_DIGITS, _MOST_DIGITS = 25, 9, 12
"""The most rows of a table of corners; and the digits of its bounds, which grow until they tell the corners apart."""


@dataclass(frozen=True, eq=False)
class Frontier(Drawn):
    """The result of `frontier`: the best time or rate as a function of one budget's bound.

    `corners` holds (bound, figure), from the tightest bound that can be met to the loosest that binds.

    The time for a pair is linear between them. The time for a secret bit is not, so for key they are even samples.
    """

    problem: Problem
    budget: str
    corners: tuple[tuple[float, float], ...] = field(repr=False)
    rounding: str
    levels: tuple[float, ...] = field(repr=False)
    meaning: str = field(repr=False)
    _prices: tuple[float, ...] = field(repr=False)

    def __repr__(self) -> str:
        ends = dict.fromkeys((self.corners[0], self.corners[-1]))
        span = " to ".join(f"{brief_figure(self.problem, figure)} at {bound:.6g}" for bound, figure in ends)
        words = {Guarantee.EXACT: "optimal", Guarantee.ACHIEVED: "achievable", Guarantee.ESTIMATE: "estimate"}
        basis = words[Rounding.named(self.rounding).guarantee]
        return f"<Frontier: {span} of {self.budget}, {basis}; {counted(len(self.corners), 'point')}>"

    def _repr_html_(self) -> str:
        return facts_html(self.problem, frontier_facts(self, str)) + html_table(*corner_table(self, "`table` has"))

    @property
    def table(self) -> pd.DataFrame:
        """The frontier as a DataFrame, with a row for each corner.

        A time's shadow price holds from its row to the next; a rate's holds at its row.
        """
        import pandas as pd

        return pd.DataFrame(self.to_dict()["points"])

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        figure = objective_for(self.problem).field
        return {
            "problem": self.problem.to_dict(),
            "budget": self.budget,
            "rounding": self.rounding,
            "levels": list(self.levels),
            "meaning": self.meaning,
            "points": [
                {"bound": bound, figure: value, "shadow_price": price}
                for (bound, value), price in zip(self.corners, self._prices, strict=True)
            ],
        }


def frontier_facts(result: Frontier, spell: Callable[[str], str]) -> list[tuple[str, str]]:
    """Labelled lines that say how to read a frontier, and what model it comes from. `spell` names an option."""
    problem, count = result.problem, len(result.corners)
    joined = {"time": ", joined by straight lines", "rate": ", between which 1 / rate is linear"}.get(problem.objective)
    corners = counted(count, "corner" if joined else "sample") + (joined if joined and count > 1 else "")
    figure = objective_for(problem).quantity
    within = "" if result.rounding == Rounding.EXACT.label else " in this model"
    return [
        ("Frontier", f"{figure} against {spell(result.budget)}: {corners}. The first is the tightest bound that can be "
                     f"met{within}; past the last, the budget no longer binds."),
        ("Model", f"{levels_words(result.levels, result.rounding)}. {result.meaning}"),
    ]  # fmt: skip


def corner_table(result: Frontier, elsewhere: str) -> TextTable:
    """A row for each corner; or for an even choice of them, if they are many. `elsewhere` says what gives them all."""
    corners, upwards = result.corners, budget_of(result.budget, 0).slope > 0
    shown = sorted({round(k * (len(corners) - 1) / (_MOST_SHOWN - 1)) for k in range(_MOST_SHOWN)})
    digits = _FEWEST_DIGITS
    while digits < _MOST_DIGITS and len({f"{bound:.{digits}g}" for bound, _ in corners}) < len(corners):
        digits += 1
    rows = []
    for at in shown:
        (bound, figure), price = corners[at], result._prices[at]
        rows.append([outwards(bound, upwards=upwards, digits=digits), f"{figure:.{digits + 1}g}", f"{price:.6g}"])
    title = f"{len(rows)} of the corners ({elsewhere} all)" if len(rows) < len(corners) else ""
    heading = unit_words(result.problem) if objective_for(result.problem).long_run else "time (l/c)"
    return TextTable(title, [result.budget, heading, "shadow price"], rows)


def budget_named(budget: str) -> str:
    """The field of `Problem` that a budget's short or full name means."""
    for name in SPENT:
        if canonical(str(budget)) in (name, name.partition("_")[2]):
            return name
    raise BadInput(f"`budget` is {budget!r}; choose from attempts, distill, fidelity and swaps.")


def frontier(
    problem: Problem, budget: str, *, constraints: Constraints | None = None, effort: Effort | None = None
) -> Frontier:
    """Find how the best time or rate changes with the bound of one budget, and return the curve as a `Frontier`.

    problem: the link or chain. Its own bound on this budget is ignored, and its other limits hold.
    budget: "distill", "attempts", "fidelity" or "swaps".
    constraints: a function that takes the Pyomo model, in the occupancy form, and adds constraints to it.
    effort: limits on the computation, as an `Effort`.

    Once attempts are plentiful, the time is that of the optimum with no budget:

    >>> from mdp_lp import Problem, frontier
    >>> attempts, time = frontier(Problem(m=3, p=0.5, f0=0.8, ft=0.85), "attempts").corners[-1]
    >>> round(attempts, 2), round(time, 4)
    (10.26, 9.1167)
    """
    effort, budget = effort or Effort(), budget_named(budget)
    problem, key = problem.without(budget), not objective_for(problem).has_target
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            # A limit on the mean fidelity can make drops pay, so the model is that of a limit which never binds.
            loosest = replace(problem, min_fidelity=0.0) if budget == "min_fidelity" and not key else problem
            found = find(loosest, effort, Requirements(constraints, not key, editable=True, table=True))
        process = found.process
        assert process is not None
        with proofs_from(process):
            points = _sampled(process, budget, constraints, effort) if key else _traced(process, budget, constraints)
    return Frontier(
        problem=problem,
        budget=budget,
        corners=tuple((bound, figure) for bound, figure, _ in points),
        rounding=process.levels.rounding.label,
        levels=tuple(sorted(process.levels.array.tolist())),
        meaning=meaning(problem, found, limited=constraints is not None),
        _prices=tuple(price for *_, price in points),
    )


def _traced(process: NetworkMdp, budget: str, constraints: Constraints | None) -> list[tuple[float, float, float]]:
    whole = WholeModel.build(process, OccupancyForm, editable=True, reduce=budget == "min_fidelity" and not constraints)
    if constraints is not None:
        apply_constraints(constraints, whole.form.model)
    spent, times = np.array(FrontierSearch(whole, SPENT[budget]).corners()).T
    bounds = np.array([budget_of(budget, 0).converted(amount) for amount in spent])
    prices = np.append(np.diff(times) / np.diff(bounds), 0.0)
    columns = (bounds, 1 / times, -prices / times**2 + 0.0) if process.criterion.long_run else (bounds, times, prices)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _sampled(
    process: NetworkMdp, budget: str, constraints: Constraints | None, effort: Effort
) -> list[tuple[float, float, float]]:
    slots = process.stored_at_most
    series = ModelSeries(process.problem, effort, Requirements(constraints, editable=constraints is not None))

    def within(bound: float | None) -> ModelSeries:
        limit: dict[str, Any] = {budget: bound}
        series.problem = replace(process.problem, **limit)
        return series

    try:
        free = within(None).solve(process.levels, slots)
    except ObjectiveReplaced:
        raise BadInput(
            "The frontier is that of the problem's objective, so the constraints may not change the objective."
        ) from None
    loosest = budget_of(budget, 0).converted(free.policy.markov_chain.per_delivery(SPENT[budget]))
    tightest = within(budget_of(budget, 0).converted(0.0)).solve_nearest(process.levels, slots)[0].used[budget]
    points: list[tuple[float, float, float]] = []
    count = _KEY_POINTS - 1 if abs(tightest - loosest) > _NARROWEST * loosest else 0
    for bound in np.linspace(tightest, loosest, count, endpoint=False).tolist():
        checkpoint(f"point {len(points) + 1} of {_KEY_POINTS}")
        try:
            optimum = within(bound).solve(process.levels, slots)
        except NoSolution:  # the very edge, by rounding error
            continue
        points.append((bound, optimum.figure, optimum.shadow_prices[budget]))
    return [*points, (loosest, free.figure, 0.0)]

"""The result of `solve_table`, in the order and the shape of the user's own arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_lp.api.tables.labels import Axis
from mdp_lp.api.tables.process import UserProcess
from mdp_lp.api.tables.values import Solved
from mdp_lp.arrays import Floats
from mdp_lp.core.table import TIME
from mdp_lp.frozen import FrozenMap
from mdp_lp.markup import html_table
from mdp_lp.wording import counted, price_words

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Certificate:
    """The proof that no policy does better: no Bellman inequality is broken by more than `residual`, relatively.

    With each budget's quantity charged its multiplier, `values` are the best expected totals from each state. For a
    rate they are the biases; or the best rates, if a run can end up in separate sets of states that it never leaves.
    They are NaN for a state that has none.
    """

    values: Floats = field(repr=False)
    multipliers: Mapping[str, float]
    residual: float


@dataclass(frozen=True, eq=False)
class TableSolution:
    """The optimum of `solve_table`.

    `occupancy`, `frequency` and `policy` have an entry for each row of `transitions`. If that has a matrix for each
    action, they are shaped (states, actions). With `discount`, every total over a run is discounted.

    expected_time, rate, expected_reward: the optimum from the start. Two of the three are None.
    values: the same figure for the policy from each of `states`; NaN for a state that has none.
    states: the states' labels, or their numbers.
    occupancy: the expected number of times that a run takes each action; for a rate, its share of the time.
    frequency: for a rate, how often each action is taken in a unit of time; otherwise the occupancy.
    policy: the probability of each action in its state; 0 throughout a goal, or a state whose value is NaN.
    used: the total of each quantity over a run, or for a rate over a unit of time.
    shadow_prices: the change in the optimum for a unit rise of each budget.
    """

    status: str
    expected_time: float | None
    rate: float | None
    occupancy: Floats = field(repr=False)
    frequency: Floats = field(repr=False)
    policy: Floats = field(repr=False)
    used: Mapping[str, float]
    shadow_prices: Mapping[str, float]
    certificate: Certificate
    expected_reward: float | None
    values: Floats = field(repr=False)
    states: Sequence[Any] = field(repr=False)
    _owner: Any = field(repr=False)
    _choices: Axis = field(repr=False)

    def __repr__(self) -> str:
        name, figure = self._figure()
        return f"<TableSolution: {name} {figure:.6g}, {self.status}; {counted(len(self.states), 'state')}>"

    def _repr_html_(self) -> str:
        name, figure = self._figure()
        residual = self.certificate.residual
        facts = [
            (name.capitalize(), f"{figure:.10g} ({self.status})"),
            ("Model", f"{counted(len(self.states), 'state')}; largest Bellman residual {residual:.0e} (relative)"),
        ]
        tables = html_table("", [], facts) + self._policy_html()
        if not self.used:
            return tables
        rows = [[key, f"{amount:.8g}", price_words(self.shadow_prices.get(key))] for key, amount in self.used.items()]
        return tables + html_table("Quantities", ["quantity", "used", "shadow price"], rows)

    def _figure(self) -> tuple[str, float]:
        """The name and the value of the optimum from the start."""
        figures = {"expected time": self.expected_time, "rate": self.rate, "expected reward": self.expected_reward}
        return next((name, figure) for name, figure in figures.items() if figure is not None)

    def _policy_html(self) -> str:
        """A table of the actions that the policy takes, the most taken first."""
        policy, occupancy, choices = self.policy.ravel(), self.occupancy.ravel(), self._choices.index
        taken = np.flatnonzero(policy > 0)
        rows = []
        for row in taken[np.argsort(-occupancy[taken], kind="stable")][:_MOST_SHOWN].tolist():
            state, action = self._owner[row], choices[row % len(choices)]
            figures = (policy[row], occupancy[row], self.values[state])
            rows.append([str(self.states[state]), str(action), *(f"{each:.6g}" for each in figures)])
        more = f" ({len(rows)} of {len(taken):,} actions; `to_frame()` has all)" if len(rows) < len(taken) else ""
        headings = ["state", "row" if self.policy.ndim == 1 else "action", "probability", "occupancy", "value"]
        return html_table(f"Policy{more}", headings, rows)

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with a row for each action of each state, under the labels that were given."""
        import pandas as pd

        states, choices = [self.states[at] for at in self._owner], self._choices.index
        columns = {name: getattr(self, name).ravel() for name in ("policy", "occupancy", "frequency")}
        columns["value"] = self.values[self._owner]
        if self.policy.ndim == 1:
            return pd.DataFrame({"state": states, **columns}, index=choices)
        actions = choices.tolist() * len(self.states)
        return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays([states, actions], names=["state", "action"]))


def table_solution_of(process: UserProcess, solved: Solved) -> TableSolution:
    """The result for the user: rewards regain their sign, and the rows and states that were added are left out."""
    table, layout, long_run = process.table, process.layout, process.criterion.long_run
    sign = -1.0 if process.maximises else 1.0

    def by_action(amounts: Floats) -> Floats:
        whole = np.zeros(layout.rows.size)
        whole[process.rows] = amounts[: len(process.rows)]
        return _frozen(whole.reshape(layout.shape))

    def by_state(costs: Floats) -> Floats:
        return _frozen(sign * costs[-layout.states.size :] + 0.0)

    figure = sign * float(solved.frequency @ table.cost(process.criterion.goal)) + 0.0
    user_name = {key: name for name, key in process.quantities.items()}
    names = {budget.name: user_name[budget.quantity] for budget in process.budgets}
    multipliers = FrozenMap({names[name]: price for name, price in solved.multipliers.items()})
    price_sign = sign * process.criterion.sign
    return TableSolution(
        status="optimal",
        expected_time=None if process.maximises else figure,
        rate=figure if long_run else None,
        expected_reward=figure if process.maximises and not long_run else None,
        values=by_state(solved.costs),
        states=range(layout.states.size) if layout.states.labels is None else tuple(layout.states.labels.tolist()),
        occupancy=by_action(solved.frequency * table.quantities[TIME] if long_run else solved.frequency),
        frequency=by_action(solved.frequency),
        policy=by_action(solved.policy),
        used=FrozenMap({name: float(solved.frequency @ table.quantities[key]) for key, name in user_name.items()}),
        shadow_prices=FrozenMap(
            {names[name]: price_sign * price + 0.0 for name, price in solved.shadow_prices.items()}
        ),
        certificate=Certificate(by_state(solved.bellman), multipliers, solved.residual),
        _owner=layout.owner,
        _choices=layout.actions or layout.rows,
    )


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array

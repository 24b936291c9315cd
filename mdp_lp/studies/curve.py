"""The results at the values of one setting that a study has tried."""

from __future__ import annotations

from collections.abc import Iterable

from mdp_lp.api.policy import Policy
from mdp_lp.studies.settings import VariedOption
from mdp_lp.studies.trials import Trials, TrialSolve
from mdp_lp.watch import out_of_time


class Curve:
    """The results at a setting's values, each solved from the policy of the nearest value before."""

    def __init__(self, setting: VariedOption, trials: Trials, low: float, high: float) -> None:
        self.setting, self.trials, self.low, self.high = setting, trials, low, high
        self.tried: dict[float, TrialSolve] = {}

    def value_at(self, position: float) -> float:
        """The value at a position on the setting's scale, or the end of the range that it has reached."""
        if position <= self.setting.position(self.low):
            return self.low
        return self.high if position >= self.setting.position(self.high) else self.setting.value_at(position)

    def solve(self, values: Iterable[float]) -> bool:
        """Solve at those of these values that are new. Returns whether there was any, and time for it."""
        new = [value for value in dict.fromkeys(values) if value not in self.tried]
        return self._solve(new, [self._neighbours_rule(value) for value in new])

    def solve_again(self, value: float, like: float) -> bool:
        """Solve at a value once more, from the policy at another, and keep the better result."""
        first = self.tried[value]
        solved = self._solve([value], [self.tried[like].rule])
        self.tried[value] = min(first, self.tried.pop(value), key=lambda trial: trial.sure_time)
        return solved

    def _solve(self, values: list[float], starts: list[Policy | None]) -> bool:
        before = self.trials.count
        solved = self.trials.solve([self.setting.options_with(value) for value in values], starts)
        self.tried |= dict(list(zip(values, solved, strict=True))[: self.trials.count - before])
        return self.trials.count > before

    def _neighbours_rule(self, value: float) -> Policy | None:
        here, position = self.setting.position(value), self.setting.position
        near = min(self.tried, key=lambda each: (not self.tried[each].rule, abs(position(each) - here)), default=None)
        return None if near is None else self.tried[near].rule

    def valid_trials(self) -> dict[float, TrialSolve]:
        """The results at the values that make a valid problem. If there are none, it raises the reason."""
        if valid := {value: trial for value, trial in self.tried.items() if trial.status != "invalid"}:
            return valid
        raise next(iter(self.tried.values())).error() if self.tried else out_of_time()

    @property
    def points(self) -> tuple[tuple[float, TrialSolve], ...]:
        """Each value with its result, in rising order."""
        return tuple(sorted(self.tried.items(), key=lambda point: point[0]))

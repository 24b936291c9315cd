"""What `require` says when no value that it tried meets the need: no more than those values prove."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from mdp_lp.errors import LimitReached, MdpLpError, NoSolution, named
from mdp_lp.studies.curve import Curve
from mdp_lp.studies.sensitivity import sensitivity_by
from mdp_lp.studies.trials import TrialSolve
from mdp_lp.watch import watched

_ADVICE_SECONDS, _MOST_ADVISED, _HELPFUL = 5.0, 3, 0.99
"""The time to look for other figures in the way; the most that are named; and the ratio of times that each beats."""
_NOT_FOR_TIME = ("too_large", "failed")
"""The statuses of a solve that more time would not change."""


@dataclass(frozen=True)
class Shortfall:
    """A curve on which no result is within the `longest` time, which the user wrote as `need`."""

    curve: Curve
    longest: float
    need: str
    monotone: bool
    is_users_range: bool

    def error(self) -> MdpLpError:
        """`NoSolution` if every value is ruled out, or every one in the user's range; otherwise `LimitReached`."""
        curve, setting = self.curve, self.curve.setting
        valid = curve.valid_trials()
        best = max(valid, key=lambda value: setting.span.better * value)
        best = best if self.monotone else min(valid, key=lambda value: valid[value].time)
        at, found = f"{setting.key} = {setting.words(best)}", _outcome(valid[best])
        if not self._rules_out_range():
            remedy = "Narrow" if valid[best].status in _NOT_FOR_TIME else "Raise `time_limit`, or narrow"
            remedy = remedy if self.monotone else "A better value may do harm here, so narrow"
            return LimitReached(
                f"No value of {setting.key} is known to meet the need of {self.need}, nor is it proven that none "
                f"does. At {at} {found.removesuffix('.')}. {remedy} `between`."
            )
        fails = f"meets the need of {self.need}: {'even at' if self.monotone else 'at'} {at} {found}"
        if self.monotone and (best == setting.ideal or (not self.is_users_range and self._rules_out_no_limit())):
            return NoSolution(f"No value of {setting.key} {fails}{self._obstacles(valid[best])}")
        verdict = f"No value of {setting.key} from {setting.words(curve.low)} to {setting.words(curve.high)} {fails}"
        if self.is_users_range:
            return NoSolution(f"{verdict} Other values were not tried.{self._obstacles(valid[best])}")
        if setting.name == "m" and curve.high > setting.span.high:
            return LimitReached(f"{verdict} No link with more memories can be solved; ask for less.")
        return LimitReached(f"{verdict} The search ends there, and a value beyond may do; give `between`.")

    def _rules_out_range(self) -> bool:
        curve, setting = self.curve, self.curve.setting
        ruled_out = {value for value, trial in curve.tried.items() if trial.least_time > self.longest}
        if self.monotone:
            return (curve.high if setting.span.better > 0 else curve.low) in ruled_out
        return setting.is_whole_number and len(ruled_out) == curve.high - curve.low + 1

    def _rules_out_no_limit(self) -> bool:
        """Whether the need is not met even with the option unset, as with perfect memories or no budget."""
        setting = self.curve.setting
        if setting.ideal is None or 0 < setting.ideal < math.inf:
            return False
        return self.curve.trials.solve([setting.options_with(setting.ideal)])[0].least_time > self.longest

    def _obstacles(self, trial: TrialSolve) -> str:
        """A sentence on the other figures that hold the result back most."""
        if not (trial.problem and trial.figure):
            return ""
        trials, improved = self.curve.trials, {}
        seconds = None if trials.settings.effort.work_limit else _ADVICE_SECONDS
        with contextlib.suppress(MdpLpError), watched(seconds):
            for name, each in sensitivity_by(trials, trial.problem, parts=False).parameters.items():
                if name != self.curve.setting.name and each.twice and each.twice.time < _HELPFUL * trial.time:
                    improved[name] = each.twice
        helpful = sorted(improved, key=lambda name: improved[name].time)[:_MOST_ADVISED]
        words = ", ".join(f"{named(name)} gives {improved[name].words}" for name in helpful)
        if words:
            return f" Other figures are in the way. Twice as good, {words}; more memories may help too."
        return " Vary something else, raise `m`, allow other circuits, or ask for less."


def _outcome(trial: TrialSolve) -> str:
    if trial.figure:
        return f"the best {'is' if trial.is_exact else 'found is'} {trial.words} ({trial.basis})."
    return f"{'there is no policy' if trial.is_ruled_out else 'no policy was found'}. {trial.message}"

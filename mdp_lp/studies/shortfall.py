"""What `require` says when no value that it tried meets the need: no more than those values prove."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from mdp_lp.errors import LimitReached, MdpLpError, NoSolution, named
from mdp_lp.link.size import MOST_MEMORIES
from mdp_lp.studies.curve import Curve
from mdp_lp.studies.sensitivity import sensitivity_by
from mdp_lp.studies.trials import TrialSolve
from mdp_lp.watch import out_of_time, watched

_ADVICE_SECONDS = 5.0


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
        valid = {value: trial for value, trial in curve.tried.items() if trial.status != "invalid"}
        if not valid:
            return next(iter(curve.tried.values())).error() if curve.tried else out_of_time()
        best = max(valid, key=lambda value: setting.span.better * value)
        best = best if self.monotone else min(valid, key=lambda value: valid[value].time)
        at, found = f"{setting.key} = {setting.words(best)}", _outcome(valid[best])
        if not self._rules_out_range():
            remedy = "Raise `time_limit`, or narrow" if self.monotone else "A better value may do harm here, so narrow"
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
        if setting.name == "m" and curve.high == MOST_MEMORIES:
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
        if setting.ideal != math.inf:
            return False
        return self.curve.trials.solve([setting.options_with(math.inf)])[0].least_time > self.longest

    def _obstacles(self, trial: TrialSolve) -> str:
        """A sentence on the other figures that hold the result back most."""
        trials, varied, gains = self.curve.trials, self.curve.setting.name, []
        if trial.problem and trial.figure:
            with (
                contextlib.suppress(MdpLpError),
                watched(None if trials.settings.effort.work_limit else _ADVICE_SECONDS),
            ):
                found = sensitivity_by(trials, trial.problem, parts=False).parameters.values()
                gains = [(each.twice.time, each) for each in found if each.twice and each.name != varied]
        helpful = [each for time, each in sorted(gains, key=lambda gain: gain[0]) if time < 0.99 * trial.time][:3]
        words = ", ".join(f"{named(each.name)} gives {each.twice.words}" for each in helpful if each.twice)
        if words:
            return f" Other figures are in the way. Twice as good, {words}; more memories may help too."
        return " Improve the other hardware, raise `m`, or ask for less." if trial.figure else ""


def _outcome(trial: TrialSolve) -> str:
    if trial.figure:
        return f"the best {'is' if trial.is_exact else 'found is'} {trial.words} ({trial.basis})."
    return f"{'there is no policy' if trial.is_ruled_out else 'no policy was found'}. {trial.message}"

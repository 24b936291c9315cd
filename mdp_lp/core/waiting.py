"""The probability distribution of the waiting time, computed from a policy's Markov chain.

The mean and the standard deviation are linear solves. For the rest, probability is pushed through the chain step by
step, which is exact, as long as that takes few steps. Longer waits (small p) are smooth on the scale of a short step,
and come from `LaplaceTransform`.
"""

from __future__ import annotations

import contextlib
import math
import reprlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, overload

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, sum_by
from mdp_lp.core.laplace import TOLERANCE, InversionFailed, LaplaceTransform
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import DURATION, START, TIME, scale_rows
from mdp_lp.errors import BadInput
from mdp_lp.watch import checkpoint

_TAIL = 1e-9
"""The remaining probability at which step-by-step propagation stops."""
_MOST_STEPS = 20_000
"""The largest number of steps through which probability is propagated."""
_MOST_WORK = 3e8
"""The largest number of multiplications that propagation may take."""
_RARE = 1e-14
"""The expected number of visits below which a state is left out."""
_TAIL_STEPS = 15
"""The rough number of steps needed to get down to `_TAIL`, as a multiple of the mean number of steps."""
_CALL_WORK, _COLUMN_WORK = 20_000, 50
"""A sparse product's overhead, and that of each further column in it, in multiplications."""
_DENSE = 60
"""The number of states below which a dense product is quicker than a sparse one."""
_FACTORISED = 5000
"""The number of states up to which the transform's system is factorised. It is solved hundreds of times."""
_SMEARING = 20
"""The total time in short steps, in units of one long step, past which the distribution has no peaks above 1e-4."""
_MANY_LONG_STEPS = 1000
"""The number of long steps past which the distribution has no peaks that matter to 1e-4."""


def check_level(level: float, margin: float) -> None:
    """Refuse the level of a quantile unless it is a probability, at least `margin` from 0 and 1."""
    if not margin <= level <= 1 - margin:
        raise BadInput(f"The quantile's level is {level!r}; give a probability from {margin:g} to {1 - margin:g}.")


def _for_each(function: Callable[[float], float], given: Any, what: str) -> float | Floats:
    """Apply a function to a number, or to each in a list or an array, whose shape the result keeps.

    `what` names the argument in the error for anything that is not numbers.
    """
    numbers = None
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if np.asarray(given).dtype.kind in "biufO":
            numbers = np.asarray(given, dtype=float)
    if numbers is None or np.isnan(numbers).any():
        raise BadInput(f"{what} is {reprlib.repr(given)}; give a number, or a list or an array of numbers.")
    results = np.array([function(number) for number in numbers.ravel().tolist()], dtype=float).reshape(numbers.shape)
    return results if results.ndim else float(results)


def _timed_steps(
    chain: MarkovChain, kept: Bools, durations: list[float]
) -> tuple[list[sparse.csr_array], list[Floats], Floats]:
    """Split the transitions among the `kept` states by duration.

    For each duration this returns the matrix of the steps that last so long, and the chance that one ends the run.

    Actions that take no time are counted with the step before them. Last comes the chance of leaving the kept
    states, which is 1 for one in which no time passes.
    """
    table = chain.table
    instant = (table.quantities[DURATION] == 0).astype(float)
    # An instant action that may leave the state as it was is repeated until something else happens.
    goes_on = chain.per_state(np.where((instant > 0) & (table.stay > 0), table.leave, 1.0))
    repeats = np.divide(1.0, goes_on, out=np.ones(table.states), where=goes_on > 0)
    through = chain.gather(table.moves, instant * repeats[table.owner])[kept]
    ends_at_once = (repeats * chain.per_state(instant * table.deliver))[kept]
    rests = (repeats * chain.per_state(1 - instant))[kept]
    steps, ends, lost = [], [], (rests == 0).astype(float)
    for duration in durations:
        lasts = (table.quantities[DURATION] == duration) / np.maximum(chain.per_state(1 - instant), 1e-300)[table.owner]
        reach = (chain.gather(table.moves, lasts) + sparse.diags_array(chain.per_state(lasts * table.stay)))[kept]
        step, end = sparse.csr_array((len(lost),) * 2), chain.per_state(lasts * table.deliver)[kept]
        while reach.nnz:
            lost += reach @ ~kept
            reach = reach[:, kept]
            step, end = step + reach @ sparse.diags_array(rests), end + reach @ ends_at_once
            reach = reach @ through
        steps.append(sparse.csr_array(step))
        ends.append(end)
    return steps, ends, lost


class Distribution(ABC):
    """The distribution of a waiting time, whether it is worked out or simulated."""

    @overload
    def cdf(self, time: float) -> float: ...
    @overload
    def cdf(self, time: Sequence[float] | Floats) -> Floats: ...
    def cdf(self, time: Any) -> float | Floats:
        """The chance of delivery by this time, in l/c; or by each time of a list or an array."""
        return _for_each(self._cdf, time, "`deadline`")

    @overload
    def quantile(self, level: float) -> float: ...
    @overload
    def quantile(self, level: Sequence[float] | Floats) -> Floats: ...
    def quantile(self, level: Any) -> float | Floats:
        """The least time by which delivery has at least this chance; or each chance of a list or an array."""
        return _for_each(self._quantile, level, "The quantile's level")

    @abstractmethod
    def _cdf(self, time: float) -> float:
        """`cdf` at one time."""

    @abstractmethod
    def _quantile(self, level: float) -> float:
        """`quantile` at one level."""


class WaitingTime(Distribution):
    """The distribution of a policy's waiting time, on its problem's clock.

    Its public members are `mean`, `std`, `exact`, `cdf` and `quantile`.
    """

    def __init__(self, chain: MarkovChain, counts_last_step: bool, exact_chain: bool) -> None:
        table, kept = chain.table, chain.visited & (chain.arrivals > _RARE)
        self._omits_last_step, self._exact_chain = not counts_last_step, exact_chain
        duration = table.quantities[DURATION]
        self._durations = np.unique(duration[kept[table.owner] & (duration > 0)]).tolist()
        self._steps, self._ends, self._lost = _timed_steps(chain, kept, self._durations)

        # With c a step's cost and T the time after it, E (c + T)^2 = E (c^2 + 2 c T) + E T^2.
        time = table.quantities[TIME]
        first = chain.visited_values(time)
        onward = table.moves @ first + table.stay * first[table.owner]
        second = chain.visited_values(duration * (time + 2 * onward))
        self.mean = float(first[START])
        self.std = math.sqrt(max(float(second[START]) - self.mean**2, 0.0))

        ratios = [Fraction(each / self._durations[0]).limit_denominator(10**9) for each in self._durations]
        self._tick = self._durations[0] / math.lcm(*(ratio.denominator for ratio in ratios))
        self._mean_steps = float(chain.occupancy @ (duration > 0))
        # Waits bunch at multiples of the long step, if those are few and the short ones do not far outlast one.
        longest = self._durations[-1]
        brief = chain.occupancy @ (duration * (duration < longest))
        bunched = 0 < brief < _SMEARING * longest and chain.occupancy @ (duration == longest) < _MANY_LONG_STEPS
        self._ripple = longest if bunched else math.inf

    @property
    def exact(self) -> bool:
        """Whether `cdf` and `quantile` are exact. Otherwise they are estimates: smoothed, or on rounded levels."""
        return self._exact_chain and self._stepped is not None

    def _cdf(self, time: float) -> float:
        if not 0 <= time < math.inf:
            raise BadInput(f"`deadline` is {time!r}; give a time, 0 or more.")
        if self._stepped is not None:
            times, chances = self._stepped
            return float(np.append(0.0, chances)[np.searchsorted(times, time * (1 + 1e-12), side="right")])
        midway = (math.floor(time / self._tick * (1 + 1e-12)) + 0.5) * self._tick
        return min(max(1 - self._transform.survival(midway, self._ripple), 0.0), 1.0)

    def _quantile(self, level: float) -> float:
        check_level(level, 1e-4)
        if self._stepped is not None:
            times, chances = self._stepped
            return float(times[np.searchsorted(chances, level - 1e-12)])
        low, high = 0.0, self.mean + self.std * math.sqrt(level / (1 - level)) + self._tick  # Cantelli's inequality
        while high - low > max(1e-7 * high, self._tick / 8):
            middle = (low + high) / 2
            low, high = (middle, high) if 1 - self._transform.survival(middle, self._ripple) < level else (low, middle)
        return math.ceil(high / self._tick - 0.5) * self._tick

    @cached_property
    def _stepped(self) -> tuple[Floats, Floats] | None:
        """The exact distribution: each time at which a run can end, and the chance that it has ended by then.

        It is None if there are too many such times.
        """
        if _TAIL_STEPS * self._mean_steps > _MOST_STEPS:
            return None
        if len(self._durations) > 2:
            return self._stepped_on_grid()
        # Steps have at most two durations. Column k of `spread` holds the runs with `first + k` long ones so far.
        short, long = self._durations[0], self._durations[-1]
        moves = [step.T.toarray() if step.shape[0] < _DENSE else step.T.tocsr() for step in self._steps]
        spread, first, work = np.eye(len(self._lost), 1), 0, 0
        times: list[Floats] = []
        chances: list[Floats] = []
        for taken in range(_MOST_STEPS):
            if spread.sum() < _TAIL:
                ended, which = np.unique(np.round(np.concatenate(times) / self._tick), return_inverse=True)
                return ended * self._tick, np.cumsum(sum_by(which, np.concatenate(chances)))
            work += spread.shape[1] * sum(step.nnz + _COLUMN_WORK for step in self._steps)
            if work > _MOST_WORK:
                break
            checkpoint()
            now = taken * short + (first + np.arange(spread.shape[1])) * (long - short)
            after = np.zeros((len(spread), spread.shape[1] + 1))
            for kind, duration in enumerate(self._durations):
                times.append(now if self._omits_last_step else now + duration)
                chances.append(self._ends[kind] @ spread)
                after[:, kind : kind + spread.shape[1]] += moves[kind] @ spread
            alive = np.flatnonzero(after.sum(axis=0) > 1e-15)
            spread, first = (after[:, alive[0] : alive[-1] + 1], first + alive[0]) if len(alive) else (after[:, :0], 0)
        return None

    def _stepped_on_grid(self) -> tuple[Floats, Floats] | None:
        """Compute `_stepped` for steps of any durations, by propagating together all runs that reach the same time."""
        moves, work = [step.T.tocsr() for step in self._steps], 0
        due: dict[int, Floats] = {0: np.eye(1, len(self._lost))[0]}
        ended = defaultdict[int, float](float)
        while sum(spread.sum() for spread in due.values()) >= _TAIL:
            checkpoint()
            work += sum(step.nnz + _CALL_WORK for step in moves)
            if work > _MOST_WORK:
                return None
            now = min(due)
            spread = due.pop(now)
            for duration, step, ends in zip(self._durations, moves, self._ends, strict=True):
                then = now + round(duration / self._tick)
                ended[now if self._omits_last_step else then] += float(ends @ spread)
                due[then] = due.get(then, 0.0) + step @ spread
        ticks = sorted(ended)
        return np.array(ticks) * self._tick, np.cumsum([ended[tick] for tick in ticks])

    @cached_property
    def _transform(self) -> LaplaceTransform:
        """The projected Laplace transform, at an order high enough that raising it changes nothing that matters."""
        moves = sum(self._steps[1:], self._steps[0])
        moves = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
        repeats = 1 / (moves.sum(axis=1) + sum(self._ends) + self._lost)
        system = JumpSystem(scale_rows(moves, repeats), direct=moves.shape[0] < _FACTORISED)
        steps = [scale_rows(step, repeats) for step in self._steps]
        paid = [
            step.sum(axis=1) + (0 if self._omits_last_step else ends * repeats)
            for step, ends in zip(steps, self._ends, strict=True)
        ]
        probes, earlier = [self.mean * share for share in (0.1, 0.3, 1, 3)], None
        for order in (12, 24, 48, 96, 192):
            transform = LaplaceTransform(system, self._durations, steps, paid, order)
            values = np.array([transform.survival(time, self._ripple) for time in probes])
            if transform.complete or (earlier is not None and np.abs(values - earlier).max() < TOLERANCE / 10):
                return transform
            earlier = values
        raise InversionFailed

"""Policy iteration: evaluate a policy, switch each state to a better action, and repeat.

It gives the LP a good starting basis, and its Bellman sweep tests the actions that the LP has not been given.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.core.bellman import Bellman
from mdp_lp.core.criterion import PolicyValue
from mdp_lp.core.process import MdpPolicy, Process
from mdp_lp.core.reachability import reaching
from mdp_lp.core.table import TIME, Prices, Table
from mdp_lp.errors import BeyondPrecision, CheckFailed, NeverDelivers
from mdp_lp.watch import checkpoint

_MOST_ROUNDS = 200
"""The limit on rounds. Policy iteration settles in tens of them; more means that rounding error is driving it."""
_SOLVE_PER_STATE = 200
"""The rough cost of a linear solve for each state, in multiplications."""
_SOLVE_OVERHEAD = 1e6
"""The rough fixed cost of a linear solve, in multiplications."""
_MOST_SWEEPS = 25
"""The limit on sweeps between two linear solves. Below it, as many are made as cost the same as one solve."""
_FEW_SWEEPS = 5
"""The number of sweeps from T = 0 below which the process's own first policy is the better start."""
_NEARLY_SETTLED = 1e-7
"""The Bellman residual below which extra sweeps change no choice of action."""
_UNMOVED = 1e-12
"""A relative change in the values that is the rounding error of two ways to find them."""
_DISCOUNT = 0.95
"""The discount factor used when a path to the goal is sought, which makes a nearer goal better than a farther one."""
_UNDERFLOW = 1e-300
"""A smaller chance than this has lost its precision, and no longer tells a nearer goal from a farther one."""


class Unbounded(CheckFailed):
    """The error raised when, at the given prices, a run lowers its cost by never ending."""


class PolicyIteration:
    """The state of a policy iteration: a deterministic policy that can be evaluated, and is improved on request."""

    def __init__(self, process: Process, guess: Floats | None = None, bellman: Bellman | None = None) -> None:
        self.process, self._criterion = process, process.criterion
        self.bellman = bellman or process.sweep()
        solve = _SOLVE_PER_STATE * process.state_count + _SOLVE_OVERHEAD
        self._sweeps = min(int(solve // process.sweep_work), _MOST_SWEEPS)
        goal, values = self._criterion.goal, np.zeros(process.state_count) if guess is None else guess
        own = guess is None and (self._sweeps < _FEW_SWEEPS or self._criterion.long_run)
        actions = process.first_policy() if own else None
        if actions is None:
            values, actions = self.bellman.greedy(self._after_sweeps(values, goal), goal)
        self.evaluated = PolicyValue(np.nan, values, goal)
        self._swept: tuple[PolicyValue, float] | None = None
        self.adopt(actions)
        self._reroute_lost_states(goal)
        if not self.markov_chain.computable and not self._criterion.long_run:
            self._reroute(np.ones(len(values), dtype=bool))

    @property
    def values(self) -> Floats:
        """The value of each state, as last evaluated."""
        return self.evaluated.values

    @property
    def scale(self) -> Floats:
        """The magnitude against which an error in each state's value is measured."""
        return np.maximum(self._criterion.scale(self.evaluated, self.markov_chain), np.finfo(float).tiny)

    @property
    def policy(self) -> MdpPolicy:
        """The current policy."""
        return MdpPolicy(self.process, self.actions, np.ones(len(self.actions)), self.table)

    def head_for(self, home: Bools) -> None:
        """Change the policy so that every state leads to the states `home`. This applies only in the long run."""
        if self._criterion.long_run and (lost := ~reaching(self.markov_chain.jumps, home)).any():
            with contextlib.suppress(NeverDelivers):  # the checks then find that the start does not get there
                self._reroute(lost)

    def adopt(self, actions: Any, table: Table | None = None) -> None:
        """Make these actions, one for each state, the current policy."""
        self.actions = actions
        self.table = table or self.process.tabulate(actions)
        self.markov_chain = self._criterion.markov_chain(self.table)

    def improve(self, prices: Prices, rounds: int | None = None) -> float:
        """Improve the policy until it is optimal at these prices, or for `rounds` rounds.

        Returns the Bellman residual of `values`, which is the largest relative difference between T and BT.
        """
        for round_ in range(1, _MOST_ROUNDS):
            self.evaluated = self._criterion.evaluate(self.markov_chain, prices, self.values)
            if not (np.isfinite(self.values).all() and self.markov_chain.computable):
                break
            sweep_ahead = rounds is None and self.evaluated.prices.get(TIME, 0) > 0 and round_ < _MOST_ROUNDS // 4
            violated, residual = self.price(look_ahead=sweep_ahead)
            checkpoint(f"improvement {round_}: {abs(self.evaluated.cost):.10g}, residual {residual:.0e}")
            if not violated or round_ == rounds:
                return residual
        raise BeyondPrecision(
            "The expected wait is over 1e11 changes of state, too long to compute in double precision. "
            "Make the goal easier to reach."
        )

    def price(self, *, look_ahead: bool = False) -> tuple[bool, float]:
        """Make one improvement step: sweep every action at `values`, and switch to any that beats the current one.

        Returns whether an action changed, and the Bellman residual. With `look_ahead`, further sweeps are made before
        the actions are chosen.
        """
        _, values, prices = self.evaluated
        scale = self.scale
        best, actions = self.bellman.greedy(values, prices)
        with np.errstate(over="ignore"):
            residual = float(np.max(np.abs(values - best) / scale))
        better = self._beats(best, values, scale)
        if not better.any():
            self._swept = self.evaluated, residual
            return False, residual
        held = self.actions, self.table
        if look_ahead and self._sweeps > 1 and residual > _NEARLY_SETTLED:
            ahead = self._after_sweeps(best, prices)
            ahead_best, ahead_actions = self.bellman.greedy(ahead, prices)
            better_ahead = self._beats(ahead_best, ahead, scale)
            # Ties among actions that cost nothing can close a loop, which a plain step never does.
            if better_ahead.any() and self._switch(better_ahead, ahead_actions):
                self.evaluated = self.evaluated._replace(values=ahead)
                return True, residual
            self.adopt(*held)
        while not self._switch(better, actions):
            in_loop, gains = self.markov_chain.stuck & better, bool((self.table.cost(prices) < 0).any())
            self.adopt(*held)
            if gains:
                raise Unbounded("At the prices of these limits, a run gains by never ending; no result is shown.")
            better = better & ~in_loop  # with no negative cost, only rounding error can make a loop look better
            if not better.any():
                return False, residual
        return True, residual

    def price_at(self, states: Ints, values: Floats) -> tuple[bool, float]:
        """Give some states these values, and then make one improvement step as `price` does.

        No look-ahead moves by more than the values do. So if they have just been swept and hardly move, the residual
        is at most the last one plus twice the move, and a second sweep is spared.
        """
        scale = self.scale
        move, swept, self._swept = float(np.abs(self.values[states] - values).max()), self._swept, None
        self.values[states] = values
        if swept and swept[0] is self.evaluated and move < _UNMOVED * np.min(scale):
            return False, swept[1] + 2 * move / float(np.min(scale))
        return self.price()

    def _switch(self, states: Bools, actions: Any) -> bool:
        """Take these states' new actions. Returns whether the policy can still be evaluated."""
        self._replace(states, actions)
        if self._criterion.long_run:
            self._reroute_lost_states(self.evaluated.prices)
        return self._criterion.long_run or not self.markov_chain.stuck.any()

    def _replace(self, states: Bools, actions: Any) -> None:
        """Replace the actions of these states, and rebuild the table and the Markov chain."""
        changed = actions[states]
        rows = np.where(states, len(states) + np.cumsum(states) - 1, np.arange(len(states)))
        self.adopt(self.actions.then(changed)[rows], Table.join([self.table, self.process.tabulate(changed)])[rows])

    def _beats(self, best: Floats, values: Floats, scale: Floats) -> Bools:
        """The states in which `best` is below the current action's look-ahead by more than rounding error."""
        return best < self.table.look_ahead(values, self.evaluated.prices) - self._criterion.least_gain * scale

    def _after_sweeps(self, values: Floats, prices: Prices) -> Floats:
        """The values after as many Bellman sweeps as are made between two linear solves."""
        for _ in range(self._sweeps):
            values = self.bellman.values(values, prices)
        return values

    def _reroute_lost_states(self, prices: Prices) -> None:
        """Change the actions of the states that never reach the goal, or the best closed class, so that they do."""
        held = self.actions, self.table
        for lost in self._criterion.states_to_reroute(self.markov_chain, prices):
            try:
                return self._reroute(lost) if lost.any() else None
            except NeverDelivers:
                self.adopt(*held)
        raise NeverDelivers("No policy reaches the goal in this model.")

    def _reroute(self, lost: Bools) -> None:
        """Give these states the actions likeliest to lead soon to the run's end or to another state.

        The values are minus a discounted chance of that: products of positive terms, so a state's value is non-zero
        only if the graph has such a path. A long product can underflow, so the states that are routed then become
        goals for the rest, and only a pass that routes none shows that there is no path.
        """
        while lost.any():
            values, routed = np.where(lost, 0.0, -1.0), 0
            spare = self._sweeps if lost.all() else 0  # with no state to steer by, further sweeps give better routes
            while routed < len(values) or spare > 1:
                spare -= routed == len(values)
                values = np.where(lost, self.bellman.values(_DISCOUNT * values, self._criterion.route), -1.0)
                before, routed = routed, int(np.count_nonzero(values < -_UNDERFLOW))
                if routed == before < len(values):
                    break
            found = lost & (values < -_UNDERFLOW)
            if not found.any():
                raise NeverDelivers("No policy reaches the goal in this model.")
            self._replace(found, self.bellman.greedy(_DISCOUNT * values, self._criterion.route)[1])
            lost = lost & ~found

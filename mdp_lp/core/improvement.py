"""Policy improvement. It finds the LP a good basis, and its sweep prices the rows that the LP has not seen."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.core.bellman import Bellman, bellman_of, residual
from mdp_lp.core.chain import Chain
from mdp_lp.core.table import TIME, Prices, Table
from mdp_lp.errors import LimitReached, NoSolution
from mdp_lp.link.actions import Actions, distil_all
from mdp_lp.link.model import Mdp
from mdp_lp.watch import checkpoint

WORTHWHILE = 5e-13
"""An action replaces another only if it is better by this fraction, which rounding error cannot fake."""

_MOST_ROUNDS = 200


class NoRoute(NoSolution):
    """On these levels no policy delivers. With rounded levels, that need not be true of the problem."""


class Improver:
    """Holds one action for each state, which together always deliver, and improves them on request."""

    def __init__(self, mdp: Mdp, guess: Floats | None = None, bellman: Bellman | None = None) -> None:
        self.mdp = mdp
        self.bellman = bellman or bellman_of(mdp)
        # Where a sweep is much cheaper than a linear solve, several sweeps between solves save solves.
        work = mdp.size.actions * (1 if mdp.size.factored else mdp.size.outcomes)
        self._sweeps = min(int((200 * mdp.size.states + 1e6) // work), 25)
        self.values = np.zeros(len(mdp.states)) if guess is None else guess
        if guess is None and self._sweeps < 5:
            self._adopt(distil_all(mdp.states, mdp.rules))
        else:
            self.values, actions = self.bellman.greedy(self._ahead(self.values, TIME), TIME)
            self._adopt(actions)
        if self.chain.stuck.any():
            self._reroute(self.chain.stuck)
        if not self.chain.computable:
            self._reroute(np.ones(len(self.values), dtype=bool))

    def improve(self, prices: Prices) -> float:
        """Make the actions optimal for these prices. Returns the residual of `values`, which are theirs."""
        for round_ in range(1, _MOST_ROUNDS):
            self.values = self.chain.values(self.table.cost(prices), self.values)
            if not (np.isfinite(self.values).all() and self.chain.computable):
                break
            violated, error = self.price(prices, look_ahead=prices.get("time", 0) > 0)
            checkpoint(f"improvement {round_}: {self.values[0]:.10g}, residual {error:.0e}")
            if not violated:
                return error
        raise LimitReached(
            "The expected wait is over 1e11 changes of state, too long to compute in double precision. "
            "Lower the target or raise `m`."
        )

    def price(self, prices: Prices, *, look_ahead: bool = False) -> tuple[bool, float]:
        """Sweep every action at `values`, and switch to any that beats the one held: (whether one did, residual)."""
        best, actions = self.bellman.greedy(self.values, prices)
        error = residual(self.values, best)
        better = self._beats(best, self.values, prices)
        if not better.any():
            return False, error
        if look_ahead and self._sweeps > 1 and error > 1e-7:
            self.values = self._ahead(best, prices)
            best, actions = self.bellman.greedy(self.values, prices)
            better = self._beats(best, self.values, prices)
        self._switch(better, actions)
        return True, error

    def _switch(self, states: Bools, actions: Actions) -> None:
        changed = actions[states]
        rows = np.where(states, len(states) + np.cumsum(states) - 1, np.arange(len(states)))
        table = Table.join([self.table, self.mdp.tabulate(changed)])[rows]
        self._adopt(Actions.join([self.actions, changed])[rows], table)

    def _beats(self, best: Floats, values: Floats, prices: Prices) -> Bools:
        return best < self.table.look_ahead(values, prices) - WORTHWHILE * np.abs(values) - 1e-300

    def _ahead(self, values: Floats, prices: Prices) -> Floats:
        for _ in range(self._sweeps):
            values = self.bellman.values(values, prices)
        return values

    def _adopt(self, actions: Actions, table: Table | None = None) -> None:
        self.actions = actions
        self.table = self.mdp.tabulate(actions) if table is None else table
        self.chain = Chain(self.table)

    def _reroute(self, lost: Bools) -> None:
        """Give these states the actions likeliest to lead soon to delivery or to another state.

        The values are minus a discounted chance of that: products of positive terms, so a state's value is non-zero
        exactly when the graph has such a path within the sweeps made. They deliver if any actions do.
        """
        reward: Prices = {"infidelity": -1.0}
        values, routed, spare = np.where(lost, 0.0, -1.0), 0, self._sweeps if lost.all() else 0
        while routed < len(values) or (spare := spare - 1) > 0:
            values = np.where(lost, self.bellman.values(0.95 * values, reward), -1.0)
            before, routed = routed, int(np.count_nonzero(values))
            if routed == before < len(values):
                raise NoRoute("No policy reaches the target on these levels.")
        self._switch(lost, self.bellman.greedy(0.95 * values, reward)[1])

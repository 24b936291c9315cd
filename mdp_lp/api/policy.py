"""A policy, as users hold it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mdp_lp.files import PathLike
from mdp_lp.link.strategies import Strategy
from mdp_lp.problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What to do in every state: a look-up table, or past their reach a rule. Get one from `solve` or `load_policy`."""

    _strategy: Strategy

    def __repr__(self) -> str:
        mdp_policy = self._strategy.mdp_policy
        extent = "as a rule" if mdp_policy is None else f"on {mdp_policy.process.state_count:,} states"
        return f"<Policy {extent}{', randomised' if self.randomised else ''}>"

    @property
    def problem(self) -> Problem:
        """The problem that it was made for."""
        return self._strategy.problem

    @property
    def levels(self) -> tuple[float, ...]:
        """The fidelities that a table tells apart, in rising order."""
        levels = self._strategy.levels
        return () if levels is None else tuple(sorted(levels.array.tolist()))

    @property
    def randomised(self) -> bool:
        """Whether some state has more than one action."""
        mdp_policy = self._strategy.mdp_policy
        return mdp_policy is not None and mdp_policy.randomised

    def choices(self, pairs: Iterable[Any], *, swapping: bool = False) -> list[tuple[float, Any]]:
        """(probability, decision) for these stored pairs.

        On a link, give fidelities or rows of four weights; an `Action` counts from the best pair. On a chain,
        give (left node, right node, fidelity) or with an age, and `swapping` for the choice of swaps; a decision's
        positions are those of the pairs as given.
        """
        return self._strategy.choices(pairs, swapping)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON that `load_policy` reads, or a CSV look-up table for a controller."""
        from mdp_lp.formats.policies import write_policy

        write_policy(self._strategy, path)


def strategy_of(policy: Policy) -> Strategy:
    """What a policy is to the rest of the package."""
    return policy._strategy


def load_policy(path: PathLike) -> Policy:
    """Read a policy saved as JSON, and check every part of it."""
    from mdp_lp.formats.policies import read_policy

    return Policy(read_policy(path))

"""A policy, as users hold it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mdp_lp.files import PathLike
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What to do in every state: a look-up table, or past their reach a rule. Get one from `solve` or `load_policy`."""

    _policy: NetworkPolicy

    def __repr__(self) -> str:
        mdp_policy = self._policy.mdp_policy
        extent = "as a rule" if mdp_policy is None else f"on {mdp_policy.process.state_count:,} states"
        return f"<Policy {extent}{', randomised' if self.randomised else ''}>"

    @property
    def problem(self) -> Problem:
        """The problem that it was made for."""
        return self._policy.problem

    @property
    def levels(self) -> tuple[float, ...]:
        """The fidelities that a table tells apart, in rising order."""
        levels = self._policy.levels
        return () if levels is None else tuple(sorted(levels.array.tolist()))

    @property
    def randomised(self) -> bool:
        """Whether some state has more than one action."""
        mdp_policy = self._policy.mdp_policy
        return mdp_policy is not None and mdp_policy.randomised

    def choices(self, pairs: Iterable[Any], *, swapping: bool = False) -> list[tuple[float, Any]]:
        """(probability, decision) for these stored pairs.

        On a link, give fidelities or rows of four weights; an `Action` counts from the best pair. On a chain,
        give (left node, right node, fidelity) or with an age, and `swapping` for the choice of swaps; a decision's
        positions are those of the pairs as given.
        """
        return self._policy.choices(pairs, swapping)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON that `load_policy` reads, or a CSV look-up table for a controller."""
        from mdp_lp.formats.policies import write_policy

        write_policy(self._policy, path)


def network_policy_of(policy: Policy) -> NetworkPolicy:
    """What a policy is to the rest of the package."""
    return policy._policy


def load_policy(path: PathLike) -> Policy:
    """Read a policy saved as JSON, and check every part of it."""
    from mdp_lp.formats.policies import read_policy

    return Policy(read_policy(path))

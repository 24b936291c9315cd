"""The public `Policy` class, and the function that loads one from a file."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mdp_lp.files import PathLike
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.problem.problem import Problem
from mdp_lp.shown import Drawn, html

if TYPE_CHECKING:
    from mdp_lp.step.action import Action


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Drawn):
    """A policy, which says what to do in every state. Get one from `solve` or `load_policy`.

    It is a look-up table of states or, where a table would be too large, a rule.

    With two raw pairs in three memories, this one distils them and tries generation on the third:

    >>> from mdp_lp import Problem, solve
    >>> policy = solve(Problem(m=3, p=0.5, f0=0.8, ft=0.85)).policy
    >>> [(probability, action)] = policy.choices([0.8, 0.8])
    >>> probability, action.distil, action.generate
    (1.0, ((0, 1),), 1)
    """

    _policy: NetworkPolicy

    def __repr__(self) -> str:
        mdp_policy = self._policy.mdp_policy
        extent = "as a rule" if mdp_policy is None else f"on {mdp_policy.process.state_count:,} states"
        return f"<Policy {extent}{', randomised' if self.randomised else ''}>"

    def _repr_html_(self) -> str:
        return html(self)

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

    def choices(self, pairs: Iterable[Any], *, swapping: bool = False) -> list[tuple[float, Action]]:
        """What the policy does with these stored pairs, as a list of (probability, `Action`).

        On a link, give fidelities or rows of four weights; positions count from the best pair. On a chain,
        give (left node, right node, fidelity) or with an age, and `swapping` for the choice of swaps; positions are
        those of the pairs as given. Under `max_age`, a pair that is given no age is taken for a new one.
        """
        return self._policy.choices(pairs, swapping)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON that `load_policy` reads, a CSV look-up table, or under `signalling` a .md file.

        The table is for one controller, and the .md file gives each node's rules in words.
        """
        from mdp_lp.formats.policies import write_policy

        write_policy(self._policy, path)


def network_policy_of(policy: Policy) -> NetworkPolicy:
    """The `NetworkPolicy` inside a public `Policy`, which is what the rest of the package works with."""
    return policy._policy


def transferable(policy: Policy) -> Policy | None:
    """A light copy of a policy that a search on like hardware can start from; None if it is of no use there."""
    rule = policy._policy.transferred(policy.problem)
    return Policy(rule) if rule else None


def load_policy(path: PathLike) -> Policy:
    """Read a `Policy` that was saved as JSON, and check every part of it.

    path: a .json file from `Policy.save` or `lp --policy`.

    >>> from mdp_lp import Problem, load_policy, solve
    >>> solve(Problem(m=2, p=0.5, f0=0.8, ft=0.83)).policy.save("policy.json")
    >>> load_policy("policy.json").problem.ft
    0.83
    """
    from mdp_lp.formats.policies import read_policy

    return Policy(read_policy(path))

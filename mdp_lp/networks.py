"""Chooses between the two networks. This is the one place above them that asks which a problem is."""

from __future__ import annotations

from mdp_lp.link.network import Link
from mdp_lp.network.network import Network
from mdp_lp.problem.problem import Problem, is_chain


def network_for(problem: Problem) -> Network:
    """The link or the chain of a problem."""
    if Link.assumes.holds(problem) and not is_chain(problem):
        return Link(problem)
    from mdp_lp.chain.network import RepeaterChain  # a link starts sooner without it

    return RepeaterChain(problem)

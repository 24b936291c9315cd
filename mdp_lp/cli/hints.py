"""Suggests DEJMPS when the twirl of BBPSSW is what makes a target slow or unreachable."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from mdp_lp.cli.progress import note
from mdp_lp.errors import NoPolicyFound, NoSolution
from mdp_lp.problem.problem import Problem, most_memories, target

_HINT = "bbpssw twirls each pair, which throws away most of the gain, so try `protocol` dejmps."


@contextlib.contextmanager
def hinting(problem: Problem) -> Iterator[None]:
    """Suggest DEJMPS, if it may help with the solve that runs in this block.

    The hint is a note after a solve past the pumping limit, or a sentence in the error if the goal is out of reach.
    """
    from mdp_lp.networks import network_for
    from mdp_lp.physics.ceiling import pumping_limit

    twirled = problem.protocol == "bbpssw" and most_memories(problem) > 1 and not problem.swaps_only
    try:
        yield
    except (NoSolution, NoPolicyFound) as error:
        if twirled and error.goal_out_of_reach:
            error.args = (f"{error} Note that {_HINT}",)
        raise
    distils = not network_for(problem).has_swaps and problem.f0 < target(problem) <= 1
    if twirled and distils and pumping_limit(problem, problem.f0) <= problem.ft:
        note(f"the target is past the pumping limit; {_HINT}")

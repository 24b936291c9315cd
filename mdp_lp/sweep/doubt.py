"""How far a row's figure can be trusted: its gap to the proven bound, and whether it is doubtful."""

from __future__ import annotations

from mdp_lp.api.solution import Solution
from mdp_lp.search.incumbent import confirms
from mdp_lp.simulator.sampling import relative_error
from mdp_lp.wording import figure_of

NOISY = 0.02
"""A simulated figure is doubtful if its standard error is more than this share of it."""


def gap_to_bound(solution: Solution) -> float | None:
    """The relative gap from the figure to the proven bound that no policy passes; None if there is no bound."""
    figure, bound = figure_of(solution), solution.lower_bound if solution.rate is None else solution.upper_bound
    if bound == figure:
        return 0.0
    return 1 - min(bound, figure) / max(bound, figure) if bound else None


def is_doubtful(solution: Solution) -> bool:
    """Whether the policy may not achieve the figure, or nothing bounds the optimum.

    A wide gap casts no doubt on the figure, and has a column of its own.
    """
    run = solution.simulation
    if gap_to_bound(solution) is None:
        return True
    if solution.status == "estimate":
        if solution.rate is None:
            time, bound = figure_of(solution), solution.lower_bound or 0.0
        else:
            time, bound = 1 / solution.rate, 1 / (solution.upper_bound or float("inf"))
        return run is None or not confirms(run, time, bound)
    return solution.status == "simulated" and (run is None or relative_error(run) > NOISY)

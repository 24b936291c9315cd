"""Random routes of three to five nodes that can be solved exactly, on which the bounds for long routes are tried alone.

The test runs a few, and tests/benchmarks/short_routes.py runs many.
"""

import random

from mdp_lp import Effort, LimitReached, NoSolution, Problem, solve
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import RouteFlows, ShorterChain


def draw(seed):
    rng = random.Random(seed)
    pick, nodes, is_even = rng.choice, rng.choice([3, 3, 4, 4, 5]), rng.random() < 0.4

    def each(choices, count):
        return pick(choices) if is_even else [pick(choices) for _ in range(count)]

    chances = pick([[1.0], [1.0, 0.95, 0.85], [0.8, 0.5, 0.3], [0.9, 0.2, 0.05], [0.02, 0.003]])
    distils, f0 = nodes == 3 and rng.random() < 0.7, pick([0.93, 0.97, 0.99])
    options = {"nodes": nodes, "p": each(chances, nodes - 1), "p_swap": each([1, 0.9, 0.5], nodes - 2)}
    options |= {"f0": each([f0, f0, (1 + f0) / 2], nodes - 1), "protocol": pick(["bbpssw", "dejmps", "clifford"])}
    options["m"] = each([2, 2, 3], 2) if distils else 1 if is_even or nodes == 5 else each([1, 1, 2], nodes - 1)
    options["objective"] = pick(["time", "rate", "rate", "bb84", "six-state"])
    if options["objective"] in ("time", "rate"):
        swapped = 0.25 + 0.75 * ((4 * f0 - 1) / 3) ** (nodes - 1)
        options["ft"] = round(swapped + (1 - swapped) * pick([-1, -0.4, -0.1] + [0.1, 0.3] * distils), 4)
    lifetime = pick([15, 40, 150]) / (1 - f0) / 10
    if distils:
        options |= pick([{}, {}, {"t_distill": 0.3}, {"t_distill": 1}, {"max_age": 2, "coherence_time": 5 * lifetime}])
    else:
        options |= pick([{}, {"max_age": 3}, *[{"coherence_time": each([lifetime, 2 * lifetime], nodes)}] * 2])
        options |= {"t2": 2 * lifetime, "max_age": 4} if "coherence_time" not in options and rng.random() < 0.4 else {}
        options |= {"max_distill": 0} if options["m"] != 1 else {}
    if options["protocol"] != "bbpssw":
        options |= pick([{}, {"error_z": 1}, {"error_x": 3, "error_y": 1, "error_z": 0.5}])
    options |= pick([{}, {}, {"gate_fidelity": 0.998, "readout_fidelity": 0.997}])
    options |= pick([{}, {}, {}, {"emitters": 1}, {"t_swap": 1}, {"repeat_attempts": True}, {"max_generate": 1}])
    return Problem(**options)


def exact_time(problem, work=2):
    """The least time for a pair or a secret bit; None if the search does not prove it."""
    try:
        solution = solve(problem, effort=Effort(work_limit=work))
    except (NoSolution, LimitReached):
        return None
    return (solution.expected_time or 1 / solution.rate) if solution.status == "optimal" else None


def bound_alone(kind, problem, pieces):
    task = Task(problem, Effort(work_limit=50), Requirements())
    worker = kind(task, Search(task, []).incumbent)
    for _ in range(pieces):
        if not worker.stopped:
            worker.work()
    return worker.incumbent.lower_bound


def shares_of_optimum(problem, best):
    """The bounds from the route's flows and from its windows, over the least time."""
    return bound_alone(RouteFlows, problem, 4) / best, bound_alone(ShorterChain, problem, problem.nodes - 2) / best

"""Random routes under signalling, each with a random protocol of the kind that the search may choose."""

import math
import random
from dataclasses import replace

from mdp_lp import Problem
from mdp_lp.policy.local_policy import protocol_policy
from mdp_lp.policy.protocol import Cutoffs, first_protocol
from mdp_lp.policy.protocol_plans import plans
from mdp_lp.problem.problem import decays
from mdp_lp.search.protocols import attempt_choices, variants


def random_policy(seed):
    """A local policy whose pairs are good enough without decay; None if the route has no plan for that."""
    rng = random.Random(seed)
    pick, nodes = rng.choice, rng.randint(2, 7)

    def each(fewer, values):
        return [pick(values) for _ in range(nodes - fewer)] if nodes > fewer else values[0]

    options = {
        "m": each(1, pick([[1], [1, 2, 3], [3, 4], [6]])),
        "p": each(1, [0.2, 0.5, 1]),
        "p_swap": each(2, [1, 0.8]),
    }
    options |= {"f0": pick([0.97, 0.99]), "distance_km": each(1, [10, 25, 40]), "t_gen": pick([1, 1, 0.3, 2.5])}
    options |= {"protocol": pick(["bbpssw", "dejmps", "clifford"]), "objective": pick(["time", "rate"]), "ft": 0.8}
    options |= pick([{}, {}, {"emitters": each(0, [1, 2, math.inf])}, {"max_generate": 1}])
    options |= pick([{}, {}, {"coherence_time": each(0, [3e3, 3e4])}, {"dephasing_attempts": 1e4}, {"max_age": 200}])
    options |= pick([{}, {}, {"t_swap": each(2, [0, 1, 4])}]) | pick([{}, {"max_distill": 1}])
    problem = Problem(nodes=nodes, signalling=True, **options)
    if not (found := plans(problem, 6)):
        return None
    cutoffs = Cutoffs(pick([0.3, 1, 3]), pick([0.5, 1]), pick([0.5, 2])) if decays(problem) else None
    protocol = pick(list(variants(problem, first_protocol(problem, pick(found), cutoffs))))
    return protocol_policy(problem, replace(protocol, attempts=pick(attempt_choices(problem, protocol) or [None])))

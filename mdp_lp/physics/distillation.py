"""2-to-1 distillation of Werner pairs (the twirled, BBPSSW map), with noisy gates and readout.

With e_i = (1 - F_i) / 3, perfect hardware gives Eqs. (3) and (2) of the paper:

    p_d = F_1 F_2 + F_1 e_2 + e_1 F_2 + 5 e_1 e_2        f_d = (F_1 F_2 + e_1 e_2) / p_d

With gate fidelity g and readout fidelity h at each node, G = g^2, s = h^2 + (1 - h)^2, and F_1 the better pair,
which is the one kept (the noise model of SeQUeNCe's BBPSSW):

    P  = G [s p_d + (1 - s)(1 - p_d)] + (1 - G) / 2
    F' = {G [s (F_1 F_2 + e_1 e_2) + (1 - s)(F_1 e_2 + e_1 e_2)] + (1 - G) / 8} / P
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays


def distil(problem: Problem, first: Any, second: Any) -> tuple[Any, Any]:
    """The success probability and output fidelity for two fidelities (numbers or arrays), in either order."""
    f1, f2 = np.maximum(first, second), np.minimum(first, second)
    e1, e2 = (1 - f1) / 3, (1 - f2) / 3
    p_d = f1 * f2 + f1 * e2 + e1 * f2 + 5 * e1 * e2
    gates, agree = route_of(problem).distil_noise(1)
    success = gates * (agree * p_d + (1 - agree) * (1 - p_d)) + (1 - gates) / 2
    good = gates * (agree * (f1 * f2 + e1 * e2) + (1 - agree) * (f1 * e2 + e1 * e2)) + (1 - gates) / 8
    return success, good / success


def coherence_time(problem: Problem) -> float:
    """The time constant of a Werner pair's decay, for memories whose T1 and T2 are equal."""
    return 1 / float(memory_of(problem).rates(1)[0]) if decays(problem) else math.inf


def age(problem: Problem, fidelity: Any, duration: Any) -> Any:
    """The fidelity after storage: 1/4 + (F - 1/4) exp(-t / coherence time)."""
    if not decays(problem):
        return fidelity
    return 0.25 + (fidelity - 0.25) * np.exp(-np.asarray(duration) / coherence_time(problem))

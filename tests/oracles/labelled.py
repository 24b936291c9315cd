"""The MDP as the paper writes it: labelled memories, every matching and generation vector, every outcome listed."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog


def paper_map(f1, f2):
    """Eqs. (3) and (2)."""
    p_d = f1 * f2 + (f1 * (1 - f2) + f2 * (1 - f1)) / 3 + 5 / 9 * (1 - f1) * (1 - f2)
    return p_d, (f1 * f2 + (1 - f1) * (1 - f2) / 9) / p_d


def matchings(memories):
    if len(memories) < 2:
        yield []
        return
    first, *rest = memories
    yield from matchings(rest)
    for partner in rest:
        for others in matchings([memory for memory in rest if memory != partner]):
            yield [(first, partner), *others]


def subsets(items):
    return itertools.chain.from_iterable(itertools.combinations(items, size) for size in range(len(items) + 1))


def outcomes(state, couples, tried, p, f0, distil):
    for wins in itertools.product((True, False), repeat=len(couples) + len(tried)):
        after, chance = list(state), 1.0
        for (a, b), won in zip(couples, wins, strict=False):
            p_d, f_d = distil(max(state[a], state[b]), min(state[a], state[b]))
            after[a], after[b] = (f_d if won else 0), 0
            chance *= p_d if won else 1 - p_d
        for memory, won in zip(tried, wins[len(couples) :], strict=True):
            after[memory] = f0 if won else 0
            chance *= p if won else 1 - p
        if chance > 0:
            yield chance, tuple(after)


def least_time(m, p, f0, ft, t_gen=1, t_distill=2, clock="elapsed", distil=paper_map, allowed=None, **limits):
    """The optimum of the unscaled occupancy LP, or None if it is infeasible. `allowed(couples, tried)` forbids."""
    states, index, columns = [(0,) * m], {(0,) * m: 0}, []
    for state in states:
        for couples in matchings([memory for memory in range(m) if state[memory]]):
            for tried in subsets([memory for memory in range(m) if not state[memory]]):
                too_many = len(couples) > limits.get("max_distill", m) or len(tried) > limits.get("max_generate", m)
                if too_many or not (couples or tried) or (allowed and not allowed(couples, tried)):
                    continue
                flow, ends, fidelity = {index[state]: 1.0}, 0.0, 0.0
                for chance, after in outcomes(state, couples, tried, p, f0, distil):
                    if max(after) >= ft:
                        ends, fidelity = ends + chance, fidelity + chance * max(after)
                        continue
                    key = tuple(round(f, 11) for f in after)
                    if key not in index:
                        index[key] = index[after] = len(states)
                        states.append(after)
                    flow[index[key]] = flow.get(index[key], 0) - chance
                cost = max(t_distill if couples else 0, t_gen if tried else 0) * (1 - ends * (clock == "paper"))
                columns.append((flow, cost, len(couples), len(tried), -fidelity))
    balance = np.zeros((len(states), len(columns)))
    for column, (flow, *_) in enumerate(columns):
        balance[list(flow), column] = list(flow.values())
    cost, *spent = np.array([column[1:] for column in columns]).T
    bounds = [
        limits.get("budget_distill", math.inf),
        limits.get("budget_attempts", math.inf),
        -limits.get("min_fidelity", 0),
    ]
    rows = np.isfinite(bounds)
    found = linprog(
        cost, np.array(spent)[rows], np.array(bounds)[rows], balance, np.eye(len(states))[0], method="highs-ipm"
    )
    return found.fun if found.status == 0 else None

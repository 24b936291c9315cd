"""A link whose distillations may permute each pair's three errors in any way, and keep either pair."""

import functools
import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from tests.oracles.circuit import dejmps

ORDERS = [[0, *errors] for errors in itertools.permutations((1, 2, 3))]
DELIVERED = "delivered"


def least_time(m, p, raw, ft, most_raw_pairs, gate=1.0, readout=1.0, t_gen=1, t_distill=2):
    """The least expected time, among policies that store no pair made from more than `most_raw_pairs` raw ones.

    A pair is (its four weights, the raw pairs in it), and a state is a sorted tuple of pairs. At most one couple is
    distilled in a step, so m is at most 3.
    """
    assert m <= 3
    # The circuit is linear in each pair. Its own rotation only renames the 36 permutations.
    circuit = np.array([[dejmps(kept, measured, gate, readout) for measured in np.eye(4)] for kept in np.eye(4)])
    new = (tuple(raw), 1)

    @functools.cache
    def distillations(measured, kept):
        """The distinct (chance, what is left on success) of the 36 circuits."""
        found, size = set(), kept[1] + measured[1]
        inputs = (np.array(pair[0])[ORDERS] for pair in (kept, measured))
        for made in np.einsum("ai,bj,ijk->abk", *inputs, circuit).reshape(36, 4):
            weights = tuple(np.round(made / made.sum(), 11).tolist())
            if weights[0] >= ft or size <= most_raw_pairs:
                found.add((round(made.sum(), 11), DELIVERED if weights[0] >= ft else (weights, size)))
        return sorted(found, key=str)

    def actions(state):
        """Each as its duration and a list of (chance, pairs). A drop takes no time."""
        for at in range(len(state)):
            yield 0, [(1.0, state[:at] + state[at + 1 :])]
        for tried in range(m - len(state) + 1):
            arrivals = [
                (p ** sum(wins) * (1 - p) ** (tried - sum(wins)), (new,) * sum(wins))
                for wins in itertools.product((0, 1), repeat=tried)
            ]
            if tried:
                yield t_gen, [(chance, state + arrived) for chance, arrived in arrivals]
            for low, high in itertools.permutations(range(len(state)), 2):
                idle = tuple(pair for at, pair in enumerate(state) if at not in (low, high))
                for success, made in distillations(state[low], state[high]):
                    ends = [(1 - success, idle)] + [(success, (*idle, made))] * (made != DELIVERED)
                    outcomes = [(a * b, left + arrived) for a, left in ends for b, arrived in arrivals]
                    yield max(t_distill, t_gen * bool(tried)), outcomes

    states, index, entries, durations = [()], {(): 0}, [], []
    for state in states:
        for duration, outcomes in actions(state):
            entries.append((1.0, len(durations), index[state]))
            for chance, pairs in outcomes:
                after = tuple(sorted(pairs))
                if after not in index:
                    index[after] = len(states)
                    states.append(after)
                entries.append((-chance, len(durations), index[after]))
            durations.append(duration)
    values, rows, columns = zip(*entries, strict=True)
    found = linprog(-np.eye(1, len(states))[0], coo_array((values, (rows, columns))), durations)
    assert found.status == 0, found.message
    return -found.fun

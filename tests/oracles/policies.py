"""Small decision processes by brute force: every deterministic policy, evaluated with dense matrices."""

import itertools

import numpy as np
from scipy.optimize import linprog


def policies(state, transitions):
    """Each policy's rows, and its matrix over the states. A dead end leads to itself."""
    count = transitions.shape[1]
    for rows in itertools.product(*(np.flatnonzero(state == each).tolist() or [None] for each in range(count))):
        yield rows, np.array([np.eye(count)[at] if row is None else transitions[row] for at, row in enumerate(rows)])


def reached(matrix):
    return np.linalg.matrix_power(np.eye(len(matrix)) + (matrix > 0), len(matrix))[0] > 0


def totals(state, transitions, amounts):
    """For each policy that is sure to end, the expected total of each column of `amounts`."""
    for rows, matrix in policies(state, transitions):
        seen = reached(matrix)
        inner = matrix[np.ix_(seen, seen)]
        if np.abs(np.linalg.eigvals(inner)).max() < 1 - 1e-9:
            yield np.linalg.solve(np.eye(len(inner)) - inner, amounts[list(itertools.compress(rows, seen))])[0]


def least_mixture(points, bounds):
    """The least first coordinate of a mixture of points whose others are within bounds; None if there is none."""
    if not len(points):
        return None
    points = np.array(points)
    found = linprog(points[:, 0], points[:, 1:].T, bounds, np.ones((1, len(points))), [1])
    return found.fun if found.status == 0 else None


def best_rate(state, transitions, time, rewards):
    """The most reward per unit of time from state 0, over the policies that meet no dead end."""
    restarting = transitions + np.outer(1 - transitions.sum(axis=1), np.eye(transitions.shape[1])[0])
    rates = []
    for rows, matrix in policies(state, np.where(restarting > 1e-12, restarting, 0)):
        if None not in itertools.compress(rows, reached(matrix)):
            limit = (np.eye(len(matrix)) + matrix) / 2
            for _ in range(40):
                limit = limit @ limit
                limit /= limit.sum(axis=1, keepdims=True)
            taken, recurrent = [row or 0 for row in rows], np.diag(limit) > 1e-9
            rates.append(limit[0, recurrent] @ ((limit @ rewards[taken]) / (limit @ time[taken]))[recurrent])
    return max(rates, default=None)

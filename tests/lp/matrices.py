"""Small linear programs, written as arrays."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse

from mdp_lp.lp.highs import Solver
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.scaling import Scaling, for_flows


def program(cost, entries, lower=-np.inf, upper=np.inf, *, least=0, most=np.inf, integers=False, sign=1.0):
    entries = sparse.csc_array(np.array(entries, dtype=float))
    height, width = entries.shape
    lower, upper = (np.full(height, each, dtype=float) for each in (lower, upper))
    least, most, cost = (np.full(width, each, dtype=float) for each in (least, most, cost))
    rows, columns = ([SimpleNamespace(name=str(index)) for index in range(count)] for count in entries.shape)
    added, stated = np.ones(height, dtype=bool), np.where(np.isfinite(upper), upper, lower)
    integers = np.full(width, integers, dtype=bool)
    return Matrix(rows, columns, entries, lower, upper, least, most, integers, cost, 0.0, sign, added, stated)


def unscaled(matrix):
    ones = np.ones(len(matrix.columns))
    return Scaling(np.ones(len(matrix.rows)), ones, 1.0, ones)


def load(matrix):
    return Solver(matrix, for_flows(matrix, ~matrix.integers, 1.0, "bound"))

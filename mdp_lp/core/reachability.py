"""Questions settled on the graph of positive probabilities, with no arithmetic that could blur them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mdp_lp.arrays import Bools, Ints
from mdp_lp.core.table import Table


def reached(moves: sparse.csr_array, sources: Ints) -> Bools:
    """The states that a path along `moves` can reach from any of `sources`, those included."""
    count = moves.shape[0]
    # One extra node, with an edge to each source, makes this a single search.
    indices = np.concatenate([moves.indices, sources]).astype(np.int32)
    indptr = np.append(moves.indptr, len(indices)).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(indices)), indices, indptr), shape=(count + 1, count + 1))
    found = np.zeros(count + 1, dtype=bool)
    found[csgraph.breadth_first_order(graph, count, return_predecessors=False)] = True
    return found[:count]


def reaching(moves: sparse.csr_array, goals: Bools) -> Bools:
    """The states from which a path along `moves` leads to one of `goals`."""
    return reached(moves.T.tocsr(), np.flatnonzero(goals))


def trap(moves: sparse.csr_array, stuck: Bools) -> Ints:
    """A smallest set of the `stuck` states that no path leaves."""
    _, component = csgraph.connected_components(moves, connection="strong")
    edges = moves.tocoo()
    leaks = component[edges.row[component[edges.row] != component[edges.col]]]
    closed = stuck & ~np.isin(component, leaks)
    sizes = np.bincount(component)[component]
    return np.flatnonzero(component == component[closed][np.argmin(sizes[closed])])


def viable(table: Table, allowed: Bools) -> Bools:
    """The `allowed` actions after which delivery by allowed actions alone is still certain."""
    while True:
        edges = table.moves[allowed].tocoo()
        graph = sparse.csr_array((edges.data, (table.owner[allowed][edges.row], edges.col)), shape=(table.states,) * 2)
        delivers = np.bincount(table.owner[allowed & (table.deliver > 0)], minlength=table.states) > 0
        alive = reaching(graph, delivers)
        safe = allowed & alive[table.owner] & (table.moves @ ~alive == 0)
        if np.array_equal(safe, allowed):
            return safe
        allowed = safe

"""Reachability and connected components in the graph of the transitions that have positive probability.

Only the graph is used, so rounding error cannot change an answer.
"""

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


def strong_components(moves: sparse.csr_array) -> Ints:
    """For each state, the number of its strongly connected component."""
    graph = moves.copy()
    graph.sum_duplicates()  # SciPy's search never ends if an edge is listed twice
    return csgraph.connected_components(graph, connection="strong")[1]


def closed_classes(moves: sparse.csr_array) -> Ints:
    """The number of each state's closed class, a strongly connected component that no path leaves; otherwise -1."""
    component = strong_components(moves)
    edges = moves.tocoo()
    leaks = component[edges.row[component[edges.row] != component[edges.col]]]
    closed = ~np.isin(component, leaks)
    label = np.full(len(component), -1)
    label[closed] = np.unique(component[closed], return_inverse=True)[1]
    return label


def trap(moves: sparse.csr_array, stuck: Bools) -> Ints:
    """A smallest set of the `stuck` states that no path leaves."""
    label = closed_classes(moves)
    caught = label[stuck & (label >= 0)]
    return np.flatnonzero(label == caught[np.argmin(np.bincount(caught)[caught])])


def graph_of(table: Table, allowed: Bools) -> sparse.csr_array:
    """The moves between states that the `allowed` actions can make."""
    edges = table.moves[allowed].tocoo()
    return sparse.csr_array((edges.data, (table.owner[allowed][edges.row], edges.col)), shape=(table.states,) * 2)


def end_components(table: Table) -> tuple[Ints, Bools]:
    """The maximal end components, as a label for each state and a mask of the actions that stay inside them.

    An end component is a set of states that some actions never leave and keep connected.
    """
    inner, edges = np.ones(len(table), dtype=bool), table.moves.tocoo()
    while True:
        label = strong_components(graph_of(table, inner))
        leaves = np.bincount(edges.row, label[edges.col] != label[table.owner[edges.row]], len(table)) > 0
        if not (inner & leaves).any():
            return label, inner
        inner &= ~leaves


def viable(table: Table, allowed: Bools) -> Bools:
    """The `allowed` actions after which delivery by allowed actions alone is still certain."""
    while True:
        delivers = np.bincount(table.owner[allowed & (table.deliver > 0)], minlength=table.states) > 0
        alive = reaching(graph_of(table, allowed), delivers)
        safe = allowed & alive[table.owner] & (table.moves @ ~alive == 0)
        if np.array_equal(safe, allowed):
            return safe
        allowed = safe

"""Finds an order of a chain's states in which the LU factors of I - J stay sparse, if the chain is nearly acyclic.

In topological order the matrix of an acyclic chain is triangular, and its factors gain no entry. Cycles add entries,
called fill, in two ways that can be bounded beforehand. A strongly connected component fills at most its envelope,
which is narrow if the component is small or shaped like a line. A hub, such as a state that failures return to, is put
last, where it fills at most one row and one column.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mdp_lp.arrays import Ints
from mdp_lp.core.reachability import strong_components
from mdp_lp.core.table import START

_MOST_FILL = 20
"""The largest number of entries in the factors, per entry of the matrix, at which they count as sparse."""
_MOST_HUBS = 16
"""How many of the states with the most incoming jumps are tried as hubs, beside the start."""


def sparse_order(jumps: sparse.csr_array) -> Ints | None:
    """The states in an order of elimination that is sure to cause little fill; None if none is found."""
    graph = jumps.copy()
    graph.sum_duplicates()  # SciPy's search for components never ends on a matrix with duplicate entries
    graph.eliminate_zeros()
    count = graph.shape[0]
    incoming = np.bincount(graph.indices, minlength=count)
    hubs = np.union1d(np.argsort(-incoming, kind="stable")[:_MOST_HUBS], [START])
    others = np.setdiff1d(np.arange(count), hubs, assume_unique=True)
    order, fill = _by_components(graph[others][:, others])
    if fill + 2 * len(hubs) * count > _MOST_FILL * (graph.nnz + count):
        return None
    return np.concatenate([others[order], hubs])


def _by_components(graph: sparse.csr_array) -> tuple[Ints, float]:
    """An order that keeps each strongly connected component together and narrow, and a bound on its fill."""
    count, edges = graph.shape[0], graph.tocoo()
    component = strong_components(graph)
    source, sink = component[edges.row], component[edges.col]
    if (source < sink).any():  # SciPy numbers the components in reverse topological order, but does not promise to
        return np.arange(count), np.inf
    inside = source == sink
    rows, columns = edges.row[inside], edges.col[inside]
    narrow = csgraph.reverse_cuthill_mckee(sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=graph.shape))
    order = narrow[np.argsort(-component[narrow], kind="stable")]

    place, first_neighbour = np.argsort(order), np.arange(count)
    np.minimum.at(first_neighbour, np.maximum(place[rows], place[columns]), np.minimum(place[rows], place[columns]))
    envelope = 2 * (np.arange(count) - first_neighbour).sum(dtype=float)
    # A state that a component jumps out to may gain an entry in the row of each of that component's states.
    exits = np.unique(source[~inside].astype(np.int64) * count + edges.col[~inside]) // count
    return order, float(envelope + np.bincount(component)[exits].sum(dtype=float))

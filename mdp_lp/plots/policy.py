"""A policy as a graph of its most travelled states."""

from __future__ import annotations

import textwrap

import numpy as np
from scipy.sparse import csgraph

from mdp_lp.api.policy import Policy, in_words
from mdp_lp.arrays import Ints
from mdp_lp.core.table import START
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.files import PathLike
from mdp_lp.plots.graph import Graph, draw_graph
from mdp_lp.plots.style import caption

MOST_STATES = 60


def draw_policy(policy: Policy, top: int, path: PathLike) -> None:
    """The `top` most travelled states, and the main moves between them."""
    if top > MOST_STATES:
        raise BadInput(f"`top` is {top}; more than {MOST_STATES} states cannot be read, so give fewer.")
    chain = policy._chain
    if chain.deadlock() is not None or not chain.computable:
        raise NoSolution("The policy may never deliver, so it has no occupancy to draw. Solve its problem again.")
    states = _travelled(policy, top)
    visits = np.bincount(chain.table.owner, chain.occupancy)[states]
    delivers = (chain.per_state(chain.table.deliver) * chain.repeats)[states]
    # The last node is delivery.
    flow = np.zeros((len(states) + 1,) * 2)
    flow[:-1] = np.column_stack([chain.jumps[states][:, states].toarray(), delivers]) * chain.arrivals[states, None]
    share = visits.sum() / chain.occupancy.sum()
    graph = Graph(
        texts=[*(_text(policy, state) for state in states.tolist()), f"delivered\nF >= {policy.problem.ft:g}"],
        flow=flow,
        visits=visits,
        departures=chain.arrivals[states],
        time_left=chain.visited_values(chain.table.quantities["elapsed"])[states],
        title=f"{caption(policy.problem)}\n{len(states)} states, which take {share:.0%} of all steps",
    )
    draw_graph(graph, path)


def _travelled(policy: Policy, top: int) -> Ints:
    """The most entered states, with the likeliest path to delivery so that the graph hangs together."""
    chain = policy._chain
    surprise = chain.jumps.copy()
    surprise.sum_duplicates()
    surprise.data = 1e-9 - np.log(np.minimum(surprise.data, 1))
    before = csgraph.dijkstra(surprise, indices=START, return_predecessors=True)[1]
    path = [int(np.argmax(chain.arrivals * chain.per_state(chain.table.deliver) * chain.repeats))]
    while path[-1] != START:
        path.append(int(before[path[-1]]))
    busiest = np.argsort(-chain.arrivals, kind="stable")[: np.count_nonzero(chain.visited)][:top].tolist()
    wanted = [START, *(path if len(path) <= top else path[:1]), *busiest]
    return np.array(list(dict.fromkeys(wanted))[:top])


def _text(policy: Policy, state: int) -> str:
    rows = np.flatnonzero(policy._actions.state == state)
    words = in_words(policy._mdp, policy._actions[rows])
    lines = textwrap.wrap(f"[{words[0][0]}]", 32)
    for (_, action), chance in zip(words, policy._probability[rows], strict=True):
        parts = action.split("; ")
        parts[0] = parts[0] if chance == 1 else f"{100 * chance:.4g}%: {parts[0]}"
        lines += [line for part in parts for line in textwrap.wrap(part.replace(" + ", "+"), 32)]
    return "\n".join(lines)

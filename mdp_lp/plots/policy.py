"""Draws a policy as a graph of its most travelled states."""

from __future__ import annotations

import textwrap

import numpy as np
from scipy.sparse import csgraph

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.arrays import Ints
from mdp_lp.core.criterion import AVERAGE_REWARD
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.table import START
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.files import PathLike
from mdp_lp.physics.objectives import objective_for
from mdp_lp.plots.graph import Graph, draw_graph
from mdp_lp.plots.labels import caption
from mdp_lp.problem.kinds import percent

MOST_STATES = 60


def draw_policy(policy: Policy, top: int, path: PathLike) -> None:
    """Draw the `top` most travelled states of a policy, and the main moves between them."""
    if top > MOST_STATES:
        raise BadInput(f"`top` is {top}; more than {MOST_STATES} states cannot be read, so give fewer.")
    mdp_policy, problem = network_policy_of(policy).mdp_policy, policy.problem
    if mdp_policy is None:
        raise BadInput("This policy is a rule, with too many states to draw. See one run of it with simulate `plot`.")
    chain, long_run = mdp_policy.markov_chain, objective_for(problem).long_run
    if chain.deadlock() is not None or not chain.computable:
        raise NoSolution("The policy may never deliver, so it has no occupancy to draw. Solve its problem again.")
    states = _travelled(chain, top)
    deliveries = chain.total("delivered")
    visits = np.bincount(chain.table.owner, chain.occupancy)[states] / deliveries
    delivers = (chain.per_state(chain.table.quantities["delivered"]) * chain.repeats)[states]
    # The last node is delivery.
    flow = np.zeros((len(states) + 1,) * 2)
    flow[:-1] = np.column_stack([chain.jumps[states][:, states].toarray(), delivers]) * chain.arrivals[states, None]
    share = visits.sum() * deliveries / chain.occupancy.sum()
    if long_run:  # a state is nearer to delivery if its bias is higher
        left = AVERAGE_REWARD.evaluate(chain, AVERAGE_REWARD.goal, np.zeros(chain.table.states)).values
    else:
        left = chain.visited_values(chain.table.quantities["elapsed"])
    graph = Graph(
        texts=[
            *(_text(mdp_policy, state) for state in states.tolist()),
            f"delivered\nF >= {problem.ft:g}" if objective_for(problem).has_target else "used for key",
        ],
        flow=flow,
        visits=visits,
        departures=chain.arrivals[states],
        time_left=left[states] - left[states].min() + 1,
        title=f"{caption(problem)}\n{len(states)} states, which take {percent(share, decimals=0)} of all steps",
    )
    draw_graph(graph, path)


def _travelled(chain: MarkovChain, top: int) -> Ints:
    """The most entered states, with the likeliest path to delivery so that the graph hangs together."""
    surprise = chain.jumps.copy()
    surprise.sum_duplicates()
    surprise.data = 1e-9 - np.log(np.clip(surprise.data, 1e-300, 1))
    before = csgraph.dijkstra(surprise, indices=START, return_predecessors=True)[1]
    path = [int(np.argmax(chain.arrivals * chain.per_state(chain.table.quantities["delivered"]) * chain.repeats))]
    while path[-1] != START:
        path.append(int(before[path[-1]]))
    busiest = np.argsort(-chain.arrivals, kind="stable")[: np.count_nonzero(chain.visited)][:top].tolist()
    wanted = [START, *(path if len(path) <= top else path[:1]), *busiest]
    return np.array(list(dict.fromkeys(wanted))[:top])


def _text(mdp_policy: MdpPolicy, state: int) -> str:
    rows = mdp_policy.rows_of(state)
    words = mdp_policy.process.words(mdp_policy.actions[rows])
    lines = textwrap.wrap(f"[{words[0][0]}]", 32)
    for (_, action), chance in zip(words, mdp_policy.probability[rows], strict=True):
        parts = action.split("; ")
        parts[0] = parts[0] if chance == 1 else f"{percent(chance, 4)}: {parts[0]}"
        lines += [line for part in parts for line in textwrap.wrap(part.replace(" + ", "+"), 32)]
    return "\n".join(lines)

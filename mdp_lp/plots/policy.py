"""Draws a policy as a graph of its most travelled states, with ages folded and each step's swaps joined to it."""

from __future__ import annotations

import itertools
import re
import textwrap

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse import csgraph

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.arrays import Bools, Ints
from mdp_lp.core.criterion import AVERAGE_REWARD
from mdp_lp.core.table import START, scale_rows
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.explain.folding import FoldedPolicy
from mdp_lp.explain.kinds import pairs_age
from mdp_lp.files import PathLike
from mdp_lp.physics.objectives import objective_for
from mdp_lp.plots.graph import Graph, draw_graph
from mdp_lp.plots.labels import caption, in_lines
from mdp_lp.problem.kinds import percent

USUAL_STATES, MOST_STATES = 12, 60
_LINE = 34
"""Characters in a line of a box."""
_NO_BREAK = "\u00a0"
_LEAKY = 0.1
"""A box says so if more than this share of its moves lead to states that are not drawn."""


def draw_policy(policy: Policy, top: int, path: PathLike | None) -> Figure:
    """Draw the `top` most travelled states of a policy, and the main moves between them."""
    return draw_graph(policy_graph(policy, top), path)


def policy_graph(policy: Policy, top: int) -> Graph:
    """The graph of a policy's `top` most travelled states; or of more, if the likeliest run passes more."""
    if top > MOST_STATES:
        raise BadInput(f"`top` is {top}; more than {MOST_STATES} states cannot be read, so give fewer.")
    mdp_policy, problem = network_policy_of(policy).mdp_policy, policy.problem
    if mdp_policy is None:
        raise BadInput("This policy is a rule, with too many states to draw as a graph; leave out `kind` and `top`.")
    chain, objective = mdp_policy.markov_chain, objective_for(problem)
    if chain.deadlock() is not None or not chain.computable:
        raise NoSolution("The policy may never deliver, so it has no occupancy to draw. Solve its problem again.")
    folded = FoldedPolicy(policy)
    # The last node is delivery.
    moves = sparse.csr_array(sparse.hstack([folded.moves(), sparse.csr_array(folded.total("delivered")[:, None])]))
    moves.resize((folded.count + 1,) * 2)
    nodes, routes = _travelled(moves, folded.worth_showing(), top)
    states, flow, departures = nodes[:-1], moves[nodes][:, nodes].toarray(), moves.sum(axis=1)[nodes[:-1]]
    if objective.long_run:  # a state is nearer to delivery if its bias is higher
        left = AVERAGE_REWARD.evaluate(chain, AVERAGE_REWARD.goal, np.zeros(chain.table.states)).values
    else:
        left = chain.visited_values(chain.table.quantities["elapsed"])
    steps, not_drawn = folded.total("steps"), 1 - flow[:-1].sum(axis=1) / departures
    texts = [_text(folded, state, share) for state, share in zip(states.tolist(), not_drawn.tolist(), strict=True)]
    notes = [f"{len(states)} states, which take {percent(steps[states].sum() / steps.sum(), decimals=0)} of all steps"]
    notes += ["each holds its pairs at every age"] * pairs_age(problem)
    notes += ["each stands for its mirror image too"] * folded.model.mirror
    return Graph(
        texts=[*texts, f"delivered\nF >= {problem.ft:g}" if objective.has_target else "used for key"],
        flow=flow,
        drops=np.pad(folded.moves(dropping=True)[states][:, states].toarray(), (0, 1)),
        routes=routes,
        visits=steps[states],
        departures=departures,
        gains=-folded.changes(left)[states][:, states].toarray(),
        title=f"{caption(problem)}\n{in_lines(notes)}",
    )


def _travelled(moves: sparse.csr_array, shown: Bools, top: int) -> tuple[Ints, list[tuple[int, int]]]:
    """The busiest states and then delivery, and the moves between them that must be drawn.

    A state comes with its likeliest paths from the start and to delivery, and is left out if those do not fit.
    """
    leaving, delivery = moves.sum(axis=1), moves.shape[0] - 1
    surprise = scale_rows(moves, 1 / np.maximum(leaving, 1e-300))
    surprise.data = 1e-9 - np.log(np.clip(surprise.data, 1e-300, 1))
    before = csgraph.dijkstra(surprise, indices=START, return_predecessors=True)[1]
    after = csgraph.dijkstra(surprise.T, indices=delivery, return_predecessors=True)[1]
    chosen, routes = {delivery: None}, set[tuple[int, int]]()
    busiest = np.argsort(-leaving[:-1], kind="stable")[: MOST_STATES * top]
    for state in [START, *busiest[shown[busiest]].tolist()]:
        path = [state]
        while path[0] > START:
            path.insert(0, int(before[path[0]]))
        while 0 <= path[-1] < delivery:
            path.append(int(after[path[-1]]))
        if min(path) >= 0 and (not routes or len({*chosen, *path}) <= max(top + 1, len(chosen))):
            chosen |= dict.fromkeys(path)
            routes.update(itertools.pairwise(path))
    nodes = [*list(chosen)[1:], delivery]
    return np.array(nodes), sorted((nodes.index(source), nodes.index(target)) for source, target in routes)


def _text(folded: FoldedPolicy, state: int, share_not_drawn: float) -> str:
    """The text of a box: the stored pairs, what is done with them, the swaps that follow, and any cut-off."""
    cutoff = folded.cutoff(state)
    phrases = [f"[{folded.state_words(state)}]", *folded.in_phrases(state, with_drops=cutoff is None)]
    if cutoff and not cutoff.is_rare:
        late = ", checked when the next pair comes" * (cutoff.then == "replace")
        phrases.append(f"cut-off: keep {cutoff.limit_words(folded.problem)}{late}")
    if share_not_drawn > _LEAKY:
        phrases.append(f"({percent(share_not_drawn, decimals=0)} go to states not drawn)")
    # No line ends between a number and what it counts or measures.
    text = re.sub(r"(?<=[\dx]) ", _NO_BREAK, "\n".join(phrases)).replace(f"{_NO_BREAK}to ", " to ")
    parts = text.replace("; ", ";\n").splitlines()
    lines = (
        line for part in parts for line in textwrap.wrap(part, _LINE, break_long_words=False, break_on_hyphens=False)
    )
    return "\n".join(lines).replace(_NO_BREAK, " ")

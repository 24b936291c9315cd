import functools

import numpy as np
import pytest
from scipy.sparse import csgraph

from mdp_lp import Effort, Problem, load_scenario, solve
from mdp_lp.api.solution import optimum_of
from mdp_lp.explain.folding import FoldedPolicy
from mdp_lp.plots.graph import main_moves
from mdp_lp.plots.policy import policy_graph
from tests.conftest import ROOT

CHAIN = ROOT / "models" / "repeater_chain.toml"
PROBLEMS = {
    "chain": load_scenario(CHAIN),
    "chain with decay": load_scenario(CHAIN, coherence_time="5s"),
    "chain for key": Problem(nodes=3, m=1, p=0.05, p_swap=0.5, f0=0.985, coherence_time=100, objective="bb84"),
    "link with decay": load_scenario(ROOT / "tests" / "fixtures" / "decaying_link.toml"),
}


@functools.cache
def solved(name):
    return solve(PROBLEMS[name], effort=Effort(work_limit=2 if "decay" in name else 1))


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_state_has_a_way_in_and_a_way_to_delivery(name):
    for top in (1, 6, 12):
        graph = policy_graph(solved(name).policy, top)
        drawn = np.zeros(graph.flow.shape)
        drawn[tuple(np.transpose(main_moves(graph)))] = 1
        distance = csgraph.shortest_path(drawn)
        assert np.isfinite(distance[0]).all() and np.isfinite(distance[:, -1]).all()
        states = [text.partition("]")[0] for text in graph.texts]
        assert len(set(states)) == len(states)
        assert not any("@" in text or "swap none" in text for text in graph.texts)


@pytest.mark.parametrize("name", PROBLEMS)
def test_folding_loses_no_flow(name):
    folded = FoldedPolicy(solved(name).policy)
    ends = folded.total("delivered")
    assert ends.sum() == pytest.approx(1)
    leaving = folded.moves().sum(axis=1) + ends * (solved(name).rate is None)
    assert folded.visits() == pytest.approx(leaving, abs=1e-6)


def test_a_link_with_decay_is_three_states_and_a_cutoff():
    graph = policy_graph(solved("link with decay").policy, 12)
    assert [text.splitlines()[0] for text in graph.texts] == ["[empty]", "[raw]", "[2 x raw]", "delivered"]
    assert "cut-off: keep for at most" in graph.texts[1]
    assert graph.drops.sum() == pytest.approx(optimum_of(solved("link with decay")).total("drops"), rel=0.01)

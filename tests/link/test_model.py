import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from mdp_lp import Problem
from mdp_lp.core.bellman import ListedSweep
from mdp_lp.link.actions import ActionSet
from mdp_lp.link.decision import decisions
from mdp_lp.link.factored import FactoredSweep
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.states import States
from mdp_lp.physics.fidelity_levels import FidelityLevels, exact_levels
from mdp_lp.physics.rounding import Rounding
from tests.oracles.labelled import matchings, subsets
from tests.strategies import problems


def model(problem, reduce=True):
    return LinkMdp(problem, exact_levels(problem, 50), ActionSet.of(problem, reduce=reduce))


@pytest.mark.parametrize(("levels", "m"), [(1, 1), (1, 5), (3, 2), (4, 5), (9, 3)])
def test_states_are_the_multisets_that_can_occur(levels, m):
    states = States(levels, m)
    expected = {
        held
        for size in range(m + 1)
        for held in itertools.combinations_with_replacement(range(levels - 1, -1, -1), size)
        if size < m or 0 in held
    }
    assert sorted(tuple(row[row >= 0]) for row in states.pairs) == sorted(expected)
    assert states.index(states.pairs[:, ::-1]).tolist() == list(range(len(states)))


@given(problems())
def test_the_size_is_counted_exactly_and_probabilities_sum_to_one(problem):
    for mdp in (model(problem), model(problem, reduce=False)):
        actions, table = mdp.listed
        assert (mdp.size.states, mdp.size.actions) == (len(mdp.states), len(actions))
        assert table.leave + table.stay == pytest.approx(1, abs=1e-14)


def test_with_decay_every_way_to_drop_distil_and_generate_is_listed():
    problem = Problem(m=4, p=0.5, f0=0.8, ft=0.84, coherence_time=50)
    mdp = LinkMdp(
        problem, FidelityLevels.of(problem, [0.25, 0.82], Rounding.SPLIT), ActionSet.of(problem, reduce=False)
    )

    def key(held, couples, dropped, generate):
        pairs = sorted(tuple(sorted((held[a], held[b]))) for a, b in couples)
        return tuple(sorted(held)), tuple(pairs), tuple(sorted(held[k] for k in dropped)), generate

    expected = set()
    for held in (row[row >= 0].tolist() for row in mdp.states.pairs):
        for dropped in subsets(range(len(held))):
            for couples in matchings([k for k in range(len(held)) if k not in dropped]):
                counts = range(0 if couples else 1, 4 - len(held) + len(dropped) + 1)
                expected |= {key(held, couples, dropped, generate) for generate in counts}
    listed = [
        key([pair.level for pair in seen.pairs], action.distil, action.drop, action.generate)
        for seen, action in decisions(mdp, mdp.listed[0])
    ]
    assert sorted(listed) == sorted(expected)


@given(problems(memories=(2, 3, 5, 6, 7), reach=0.8))
def test_the_factored_sweep_equals_the_listed_one(problem):
    prices = {"time": 1.0, "attempts": 0.3, "distillations": 0.7, "infidelity": 40.0}
    for mdp in (model(problem), model(problem, reduce=False)):
        listed, factored = ListedSweep(*mdp.listed), FactoredSweep(mdp)
        factored.threads = 3
        values = np.zeros(len(mdp.states))
        for _ in range(5000):
            values, before = listed.values(values, prices), values
            if np.array_equal(values, before):
                break
        # Only the listed sweep solves the self-loop of a distilling action, so they agree at the fixed point.
        best, actions = factored.greedy(values, prices)
        assert best == pytest.approx(values, rel=1e-9)
        assert factored.values(values, prices).tolist() == best.tolist()
        assert mdp.tabulate(actions).look_ahead(values, prices) == pytest.approx(values, rel=1e-9)


def test_reductions_are_applied_only_where_they_are_proven():
    problem = Problem()
    assert ActionSet.of(problem).fill
    assert not any(ActionSet.of(replace(problem, **change)).fill for change in ({"t_gen": 3}, {"budget_attempts": 20}))
    assert not ActionSet.of(replace(problem, min_fidelity=0.72)).gainful

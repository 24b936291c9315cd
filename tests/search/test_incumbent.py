"""What a search says of its best policy while it runs."""

from types import SimpleNamespace

import pytest

from mdp_lp import LimitReached, Problem, simulate
from mdp_lp.search.incumbent import Estimate, Incumbent, RoughPolicy, SimulatedPolicy
from mdp_lp.search.result import Stop


@pytest.mark.parametrize(("proven", "estimated"), [(None, True), (1000.0, True), (2.0, False)])
def test_progress_says_when_the_policy_s_figure_is_not_proven(proven, estimated):
    problem = Problem(m=2, p=0.5, f0=0.75, ft=0.78)
    incumbent = Incumbent(problem, lower_bound=1.0, proven=proven and SimpleNamespace(time=proven))
    assert "estimated" not in incumbent.headline
    incumbent.offer_simulated(SimulatedPolicy(None, simulate(problem, runs=100, seed=1), "a rule"))
    assert ("estimated" in incumbent.headline) == estimated


def knowing(monkeypatch, proven=None, simulated=None, estimate=None, rough=None, bound=5.0):
    """An incumbent with stand-ins of these times. `simulated` is a mean and its error, of any estimate's table."""
    monkeypatch.setattr("mdp_lp.search.incumbent.model_of", lambda table: table)
    found = Incumbent(Problem())
    found.raise_bound(bound, "bound")
    if proven:
        found.offer(SimpleNamespace(time=proven), "proven")
    if estimate:
        found.estimate = Estimate(SimpleNamespace(time=estimate), None, "estimate")
    if simulated:
        run = SimpleNamespace(mean=simulated[0], std_error=simulated[1], rate=None)
        found.offer_simulated(
            SimulatedPolicy("rule", run, "simulated", estimate and found.estimate.optimum, found.estimate)
        )
    if rough:
        found.offer_rough(RoughPolicy("rule", SimpleNamespace(time=rough), "rough"))
    return found


@pytest.mark.parametrize(("mean", "error", "replaces"), [(8.3, 0.75, False), (7, 0.75, True), (9.8, 0.04, True)])
def test_a_short_simulation_needs_a_clear_lead_over_a_precise_one(monkeypatch, mean, error, replaces):
    found, run = knowing(monkeypatch, simulated=(10, 0.03)), SimpleNamespace(mean=mean, std_error=error, rate=None)
    assert found.offer_simulated(SimulatedPolicy("another", run, "simulated"), later=True) == replaces


@pytest.mark.parametrize(("known", "replaces"), [((8.6, 1), True), ((7, 1), False), ((9.5, 0.3), False)])
def test_a_very_short_simulation_needs_a_clear_lead_to_keep_its_place(monkeypatch, known, replaces):
    found = knowing(monkeypatch, simulated=known, estimate=8)
    run = SimpleNamespace(mean=10, std_error=0.03, rate=None)
    assert found.offer_simulated(SimulatedPolicy("another", run, "simulated")) == replaces


@pytest.mark.parametrize(
    ("known", "status", "method"),
    [
        ({"proven": 10}, "bounded", "proven"),
        ({"proven": 10, "simulated": (9.9, 0.1)}, "bounded", "proven"),
        ({"proven": 10, "simulated": (9.7, 0.1)}, "simulated", "simulated"),
        ({"proven": 10, "simulated": (9.9, 0.01), "bound": 9.85}, "bounded", "proven"),
        ({"proven": 10, "estimate": 8}, "bounded", "proven"),
        ({"proven": 10, "estimate": 8, "simulated": (8.05, 0.03)}, "estimate", "simulated"),
        ({"proven": 10, "estimate": 8, "simulated": (9, 0.03)}, "simulated", "simulated"),
        ({"estimate": 8, "simulated": (8, 0.5)}, "simulated", "simulated"),
        ({"estimate": 4, "simulated": (5, 0.01)}, "simulated", "simulated"),
        ({"estimate": 8}, "estimate", "estimate"),
        ({"proven": 20, "rough": 10}, "bounded", "proven"),
        ({"proven": 1e9, "rough": 10}, "estimate", "rough"),
        ({"simulated": (1e3, 1), "rough": 10}, "simulated", "simulated"),
    ],
)
def test_the_answer_is_the_best_policy_that_can_be_trusted(monkeypatch, known, status, method):
    result = knowing(monkeypatch, **known).result(Stop.WORK_LIMIT)
    assert (result.status, result.methods.policy, result.methods.best) == (status, method, "bound")


def test_only_a_closed_gap_is_optimal_and_only_a_policy_is_an_answer(monkeypatch):
    assert knowing(monkeypatch, proven=5.0001).result(Stop.GAP).status == "optimal"
    with pytest.raises(LimitReached, match="work limit"):
        knowing(monkeypatch).result(Stop.WORK_LIMIT)

"""Each method of the search, alone, against brute force: no bound passes an optimum, and each figure is achieved."""

import functools

import pytest

from mdp_lp import Effort, NoSolution, Problem
from mdp_lp.api.solve import optimum_by
from mdp_lp.lp.value import ValueForm
from mdp_lp.policy.table import table_policy
from mdp_lp.search import workers
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.simulator.sampling import sample, time_and_error
from tests.oracles import rotated_link
from tests.oracles.network import optimum

LINK = Problem(m=2, p=0.5, f0=0.8, ft=0.85), {"depth": 4}
DEJMPS_RATE = Problem(m=2, p=0.4, f0=0.8, ft=0.86, protocol="dejmps", objective="rate"), {"depth": 4}
DECAYING_LINK = Problem(m=2, p=0.5, f0=0.8, ft=0.82, coherence_time=150), {"depth": 3, "life": 5}
CHAIN = Problem(m=1, p=[0.5, 0.3, 0.6], p_swap=0.7, f0=0.99, ft=0.9), {}
DECAYING_CHAIN = Problem(nodes=4, m=1, p=0.4, f0=0.99, ft=0.9, coherence_time=50), {"life": 4}
LONG_CHAIN = Problem(nodes=6, m=1, p=0.5, p_swap=0.8, f0=0.99, ft=0.9), {}
LONG_DECAYING_CHAIN = Problem(nodes=6, m=1, p=0.7, f0=0.99, ft=0.9, coherence_time=25), {"life": 1}
WIDE_CHAIN = Problem(m=[2, 1], p=0.4, f0=0.98, ft=0.9, coherence_time=40), {"depth": 2, "life": 3}
LEAST_FIDELITY = Problem(m=2, p=0.5, f0=0.8, ft=0.85, min_fidelity=0.851), {"depth": 4}
"""Brute force leaves this limit out, but every pair that is delivered meets it."""

CASES = {
    workers.ExactModel: [LINK, CHAIN],
    workers.EqualBins: [LINK],
    workers.ResourceBound: [CHAIN, WIDE_CHAIN],
    workers.PlainProtocol: [DEJMPS_RATE, DECAYING_CHAIN],
    workers.Restriction: [LINK, DEJMPS_RATE],
    workers.Relaxation: [LINK, DEJMPS_RATE],
    workers.FidelityRelaxation: [LEAST_FIDELITY],
    workers.DecayEstimate: [DECAYING_LINK],
    workers.AgelessRelaxation: [DECAYING_LINK, WIDE_CHAIN],
    workers.AgedLevels: [DECAYING_LINK, WIDE_CHAIN],
    workers.ExposureBound: [DECAYING_CHAIN],
    workers.ExposurePolicy: [DECAYING_CHAIN],
    workers.OneMemoryPolicy: [WIDE_CHAIN],
    workers.ShorterChain: [LONG_CHAIN, LONG_DECAYING_CHAIN],
    workers.RouteFlows: [LONG_CHAIN, LONG_DECAYING_CHAIN],
    workers.TunedRule: [DECAYING_LINK, DECAYING_CHAIN],
    workers.PolicySimulation: [DECAYING_LINK],
}


@functools.cache
def least_time(problem, **limits):
    found = optimum(problem.to_dict(), idles=problem.nodes > 2, **limits)
    return found if problem.objective == "time" else 1 / found


def alone(worker, problem):
    """What a worker finds. Simulation needs something to simulate, so it gets the worker for estimates too."""
    effort = Effort(
        work_limit=2 if worker is workers.RouteFlows else 0.3, bins=8 if worker is workers.EqualBins else None
    )
    task = Task(problem, effort, Requirements(), lambda model: optimum_by(model, ValueForm, "auto", None, effort))
    assert worker.applies(task)
    search = Search(task, [workers.DecayEstimate, worker] if worker is workers.PolicySimulation else [worker])
    search.run()
    return search.incumbent


def test_every_method_is_tried():
    """Those for wider circuits are tried in test_wide_circuits.py."""
    wide = workers.TwoPairSearch, workers.RecipeRules, workers.WideCeiling
    assert {*CASES, workers.DecayCeiling, workers.FrontBound, *wide} == set(workers.WORKERS)


@pytest.mark.parametrize(("p", "t_distill"), [(1, 2), (0.6, 0.4), (0.05, 30)])
def test_the_cheapest_recipe_bounds_brute_force(p, t_distill):
    problem = Problem(m=3, p=p, f0=0.85, ft=0.935, t_distill=t_distill, protocol="clifford")
    best = rotated_link.least_time(3, p, (0.85, 0.05, 0.05, 0.05), 0.935, 4, t_distill=t_distill)
    search = Search(Task(problem, Effort(work_limit=1), Requirements()), [workers.FrontBound])
    search.run()
    assert 0.5 * best < search.incumbent.lower_bound <= best * (1 + 1e-9) <= search.incumbent.best_time * (1 + 1e-8)


@pytest.mark.parametrize(
    ("worker", "problem", "limits"),
    [pytest.param(worker, *case, id=worker.__name__) for worker, cases in CASES.items() for case in cases],
)
def test_a_method_alone_agrees_with_brute_force(worker, problem, limits):
    found, best = alone(worker, problem), least_time(problem, **limits)
    assert found.lower_bound or found.has_policy
    assert found.lower_bound <= best * (1 + 1e-7)
    if found.exact:
        assert found.exact.optimum.time == pytest.approx(best, rel=1e-7)
    if found.estimate:
        assert found.estimate.optimum.time == pytest.approx(best, rel=0.05)
    claims = [(table_policy(found.proven.policy), found.proven.time, 0)] if found.proven else []
    claims += [(found.simulated.policy, *time_and_error(found.simulated.simulation))] if found.simulated else []
    for policy, claimed, doubt in claims:
        time, error = time_and_error(sample(policy.simulator(problem), 100 if problem.objective == "rate" else 3000, 7))
        assert best * 0.98 - 4 * error <= time <= claimed + 4 * (error + doubt)


def test_the_ceiling_under_decay_rules_out_only_what_brute_force_cannot_reach():
    reachable, beyond = (Problem(m=2, p=0.5, f0=0.8, ft=ft, coherence_time=80) for ft in (0.82, 0.85))
    alone(workers.DecayCeiling, reachable)
    with pytest.raises(NoSolution):
        alone(workers.DecayCeiling, beyond)
    found = [optimum(each.to_dict(), 4, 3, idles=False) for each in (reachable, beyond)]
    assert found[0] and not found[1]

"""The event-driven simulator, against linear solves and closed forms; and what its runs cost."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Effort, Problem, evaluate, simulate
from mdp_lp.networks import network_for
from mdp_lp.policy.catalogue import baseline
from mdp_lp.policy.table import table_policy
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements
from mdp_lp.simulator.controller_runs import ControllerRuns
from mdp_lp.simulator.sampling import sample
from tests.oracles import cutoff


def exact_optimum(problem):
    return ModelSeries(problem, Effort(), Requirements()).solve(network_for(problem).exact_levels())


def assert_agrees(problem, policy, figure, seed):
    run = sample(policy.simulator(problem), 20_000 if problem.objective == "time" else 400, seed)
    assert abs(run.mean - figure) < 4 * run.std_error < 0.05 * figure


@pytest.mark.parametrize("seed", range(12))
def test_a_chain_simulates_as_it_solves(seed):
    rng, objective = np.random.default_rng(seed), ("time", "rate", "bb84", "six-state")[seed % 4]
    ageing = [{"max_age": 3}, {"t1": 150, "t2": 60}, {"coherence_time": 90, "max_age": 4}][seed % 3]
    problem = Problem(
        nodes=3 + seed // 6, m=1, p=rng.uniform(0.15, 0.6), p_swap=rng.uniform(0.5, 1), f0=0.985, objective=objective,
        ft=0.88 if seed % 4 < 2 else Problem.ft, t_gen=rng.choice([1, 1.5]), gate_fidelity=0.998, error_z=2, error_x=1,
        readout_fidelity=0.997, **ageing,
    )  # fmt: skip
    found = exact_optimum(problem)
    assert_agrees(problem, table_policy(found.policy), found.figure, seed)


@pytest.mark.parametrize("seed", range(4))
def test_a_link_simulates_as_it_solves(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        m=3, p=10 ** rng.uniform(-4, -0.3), f0=0.8, ft=0.85, t_distill=rng.uniform(0.3, 4), gate_fidelity=0.999,
        objective=("time", "rate")[seed % 2], max_generate=(None, 2)[seed // 2],
    )  # fmt: skip
    found = exact_optimum(problem)
    assert_agrees(problem, table_policy(found.policy), found.figure, seed)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (Problem(m=3, p=0.2, f0=0.8, ft=0.85, objective="rate"), "pumping"),
        (Problem(m=2, p=0.01, f0=0.9, objective="bb84"), "never_distil"),
        (Problem(nodes=4, m=1, p=0.3, p_swap=0.7, f0=0.98, objective="bb84", max_age=3), "swap_asap"),
        (Problem(nodes=5, m=1, p=0.4, p_swap=0.8, f0=0.99, ft=0.9, objective="rate", max_age=2), "nested_doubling"),
        (Problem(nodes=3, m=2, p=0.4, p_swap=0.9, f0=0.95, ft=0.92, max_age=3), "distil_then_swap"),
    ],
)
def test_a_baseline_simulates_as_it_solves(problem, name):
    exact = evaluate(problem, name)
    assert exact.status == "exact"
    assert_agrees(problem, baseline(problem, name), exact.rate or exact.expected_time, 0)


@pytest.mark.parametrize(("p", "keep"), [(0.2, 3), (1e-4, 6000)])
@pytest.mark.parametrize("objective", ["time", "bb84"])
def test_a_cutoff_on_a_chain_has_its_closed_form(p, keep, objective):
    problem = Problem(nodes=3, m=1, p=p, p_swap=0.6, f0=0.98, coherence_time=8 * keep, objective=objective)
    fidelities = cutoff.fidelities(0.98, 8 * keep, np.arange(keep + 1))
    # The cut-off comes at a step's start, before a pair can be used for key.
    worth = 1.0 * (fidelities >= problem.ft) if objective == "time" else np.append(cutoff.bb84(fidelities[:-1]), 0)
    rate = cutoff.rates(p, 0.6, worth)[-1]
    run = simulate(problem, "swap_asap", cutoff=keep, runs=40_000 if objective == "time" else 800)
    assert abs(run.mean - (1 / rate if objective == "time" else rate)) < 4 * run.std_error < 0.03 * run.mean


@pytest.mark.parametrize(
    ("problem", "name"),
    [(Problem(nodes=5, m=1, p_swap=0.5, f0=0.99, ft=0.85), "swap_asap"), (Problem(m=3, f0=0.85, ft=0.87), "greedy")],
)
def test_the_events_of_a_run_do_not_grow_as_p_falls(problem, name):
    def events(p):
        scaled = replace(problem, p=p, coherence_time=30 / p)
        runs = ControllerRuns(baseline(scaled, name).simulator(scaled, 2 / p), np.random.default_rng(0))
        runs.begin(3000, math.inf)
        while runs.advance():
            pass
        return runs.run.events

    assert events(1e-8) == pytest.approx(events(1e-3), rel=0.1)


def test_a_max_age_may_be_a_duration(cli):
    """At 20 km l/c is 0.1 ms, so 1.1 ms holds five whole attempts of 0.2 ms."""
    line = "lp --nodes 3 --m 1 --p 0.1 --p-swap 0.5 --f0 0.99 --ft 0.9 --t-gen 2 --max-age 1.1ms"
    time = cli(f"{line} --distance 20km --json").json["expected_time"]
    assert time == pytest.approx(2 / cutoff.rates(0.1, 0.5, np.ones(6))[-1], rel=1e-9)
    assert cli(line).refused(2, "--max-age", "--distance")

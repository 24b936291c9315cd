"""Every answer is held against all else that is known: bounds, verdicts, plain protocols and baselines."""

import re
from dataclasses import replace

import pyomo.environ as pyo
import pytest

from mdp_lp import CheckFailed, Effort, LimitReached, NoSolution, Problem, compare, frontier, simulate, solve
from mdp_lp.chain import actions
from mdp_lp.errors import NeverDelivers
from mdp_lp.physics.recipes import _cheap_recipes
from mdp_lp.policy.protocol import ChainProtocol, Cutoffs
from mdp_lp.search.loop import Worker
from mdp_lp.search.protocols import rough_policy
from mdp_lp.search.result import Stop
from mdp_lp.search.workers import WORKERS, PlainProtocol, TunedRule
from tests.oracles.network import optimum

BRIEF = Effort(work_limit=0.5)
CHAIN = Problem(nodes=3, m=2, p=0.3, f0=0.97, ft=0.85, coherence_time=80)


def with_workers(monkeypatch, *workers):
    monkeypatch.setattr("mdp_lp.search.find.WORKERS", workers)


def faulty(claim):
    class Faulty(Worker):
        method, share = "a fault", float("inf")
        applies = classmethod(lambda cls, task: True)

        def work(self):
            self.stopped = Stop.NOTHING_LEFT
            if isinstance(claim, Exception):
                raise claim
            self.incumbent.raise_bound(claim, self.method)

    return Faulty


@pytest.mark.parametrize("problem", [Problem(m=3, p=0.5, f0=0.7, ft=0.8), CHAIN])
def test_a_bound_that_a_policy_passes_is_a_failed_check(monkeypatch, problem):
    with_workers(monkeypatch, faulty(1000.0), *WORKERS)
    with pytest.raises(CheckFailed, match="by a fault, no policy passes 1000; but the policy from"):
        solve(problem, effort=BRIEF)


def test_no_solution_cannot_stand_beside_a_policy_that_delivers(monkeypatch):
    with_workers(monkeypatch, faulty(NoSolution("There is none.")), *WORKERS)
    with pytest.raises(CheckFailed, match="by a fault, there is no solution; but the policy from a plain protocol"):
        solve(CHAIN, effort=BRIEF)


def test_one_models_failed_check_is_a_limit_if_there_is_no_policy(monkeypatch):
    with_workers(monkeypatch, faulty(CheckFailed("Its residual is large; no result is shown.")))
    with pytest.raises(LimitReached, match=r"beyond double precision \(Its residual is large\)"):
        solve(CHAIN, effort=BRIEF)


def test_one_models_failure_to_deliver_is_no_verdict(monkeypatch):
    with_workers(monkeypatch, faulty(NeverDelivers("Not in this model.")), *WORKERS)
    assert solve(CHAIN, effort=BRIEF).expected_time < 5


@pytest.mark.parametrize("t2", [4500, 9000, 1e5])
def test_a_long_lifetime_gives_the_rate_of_perfect_memories(t2):
    found = solve(Problem(nodes=3, m=1, p=0.6, f0=0.98, ft=0.75, t2=t2, objective="rate"), effort=BRIEF)
    assert found.rate == pytest.approx(0.6 * 1.4 / 1.8, rel=1e-2) and found.upper_bound >= 0.6 * 1.4 / 1.8 * (1 - 1e-9)


@pytest.mark.parametrize("limit", [{"work_limit": 1e-6}, {"time_limit": 1e-6}, {"work_limit": 0.4}])
@pytest.mark.parametrize(
    "problem",
    [
        Problem(m=1, p=0.002, f0=0.98, ft=0.65, t2=[2e5, 2e5, 2e7, 2e6]),
        Problem(m=[1, 2, 2, 2, 2, 1], p=0.4, f0=0.99, ft=0.9),
    ],
)
def test_no_limit_leaves_an_answer_worse_than_swap_asap(problem, limit):
    found = solve(problem, effort=Effort(**limit))
    plain = simulate(replace(problem, m=1), "swap_asap", runs=2000)
    assert found.status != "estimate" or found.simulation
    assert found.expected_time < 1.1 * plain.mean


@pytest.mark.parametrize(
    ("problem", "name", "cutoff"),
    [
        (Problem(m=2, p=0.1, f0=0.86, ft=0.89, t1=110, t2=220, protocol="dejmps"), "pumping", 12),
        (
            Problem(m=[3, 2, 2], p=1, f0=0.9, ft=0.73, coherence_time=200, swaps_only=True, objective="rate"),
            "swap_asap",
            None,
        ),
    ],
)
def test_the_plain_protocol_is_the_best_rule_with_its_own_cutoff(problem, name, cutoff):
    found, plain = solve(problem, effort=BRIEF), simulate(problem, name, cutoff=cutoff, runs=2000)
    assert (plain.mean / found.rate if found.rate else found.expected_time / plain.mean) < 1.1


def test_an_estimate_that_is_all_there_is_gets_its_simulation(monkeypatch):
    with_workers(monkeypatch, *(each for each in WORKERS if each not in (PlainProtocol, TunedRule)))
    problem = Problem(
        nodes=3, m=2, p=0.2, f0=0.85, ft=0.7325, coherence_time=300, readout_fidelity=0.97, protocol="clifford"
    )
    found = solve(problem, effort=Effort(work_limit=0.3))
    assert found.expected_time == pytest.approx(simulate(problem, found.policy, runs=2000).mean, rel=0.08)


def test_a_rough_estimate_that_a_simulation_refutes_is_not_given(monkeypatch):
    protocol = ChainProtocol(cutoffs=Cutoffs())
    estimate = rough_policy(CHAIN, protocol, "").estimate
    too_quick = estimate._replace(figures=estimate.figures._replace(elapsed_time=estimate.time / 20))
    monkeypatch.setattr("mdp_lp.search.protocols.rough_estimate", lambda *_: too_quick)
    assert rough_policy(CHAIN, protocol, "") is None


def test_listing_many_swaps_counts_as_work(monkeypatch):
    cells, different = [], actions._different
    monkeypatch.setattr(actions, "_different", lambda *given: (different(*given), cells.append(given[2].size))[0])
    solve(Problem(nodes=4, m=3, p=1, f0=0.97, ft=0.85, max_age=3), effort=BRIEF)
    assert 0 < sum(cells) < 1e7


def test_the_json_names_the_method_behind_each_figure(cli):
    assert set(cli("lp --m 3 --json").json["methods"].values()) == {"the exact model"}
    found = cli("compare --nodes 8 --m 1 --p 0.2 --f0 0.99 --ft 0.8 --objective rate --work-limit 0.3 --json").json
    assert found["methods"]["policy"] and found["methods"]["upper_bound"]
    assert (found["methods"]["lower_bound"] is None) == (found["lower_bound"] is None)


@pytest.mark.parametrize("limit", ["--time-limit 0.001", "--work-limit 0.001"])
def test_at_a_short_limit_every_baseline_has_a_figure_and_none_is_ahead(cli, limit):
    found = cli(f"compare --nodes 6 --m 1 --p 0.1 --f0 0.99 --ft 0.8 --coherence-time 400 {limit} --json").json
    times = {name: each["expected_time"] for name, each in found["policies"].items()}
    assert None not in times.values() and times["optimal"] == min(times.values())


@pytest.mark.parametrize("problem", [Problem(m=3, p=0.5, f0=0.75, ft=0.8), CHAIN], ids=["exact", "simulated"])
def test_a_baseline_that_beats_the_search_becomes_the_answer(monkeypatch, problem, tmp_path):
    slower = solve(replace(problem, max_generate=1), effort=BRIEF)
    slower = replace(slower, problem=problem, status="simulated", lower_bound=1.0, upper_bound=None)
    slower = replace(slower, simulation=simulate(slower.policy.problem, slower.policy, runs=500))
    monkeypatch.setattr("mdp_lp.api.compare.solve", lambda *_, **__: slower)
    found = compare(problem, effort=BRIEF)
    name = found.solution.methods["policy"].removeprefix("the baseline ")
    assert found.solution.expected_time == found.policies[name].expected_time < slower.expected_time
    run = simulate(problem, found.solution.policy, runs=3000)
    assert abs(run.mean - found.solution.expected_time) < 5 * run.std_error
    assert found.solution.waiting_time.quantile(0.5) == pytest.approx(run.quantile(0.5), abs=1)


def test_a_baseline_that_passes_the_bound_is_a_failed_check(monkeypatch):
    wrong = replace(solve(Problem(m=3)), lower_bound=1000.0)
    monkeypatch.setattr("mdp_lp.api.compare.solve", lambda *_, **__: wrong)
    with pytest.raises(CheckFailed, match="the baseline"):
        compare(Problem(m=3))


def test_progress_keeps_its_bounds_in_order():
    lines, problem = [], Problem(nodes=3, m=1, p=0.01, f0=0.95, ft=0.8, t2=900, protocol="dejmps", error_z=1)

    def one_side(model):
        model.both = pyo.Constraint(expr=model.total((model.actions.attempts_0 * model.actions.attempts_1) > 0) <= 0)

    solve(problem, constraints=one_side, effort=Effort(work_limit=1, progress=lines.append))
    bounds = [tuple(map(float, found)) for line in lines for found in re.findall(r"^(\S+) <= T <= ([^, ]+)", line)]
    assert bounds and all(low <= high for low, high in bounds)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            "--m 2 --f0 0.7 --ft 0.9",
            ["ceiling for m=2 is 0.7", "covers every policy that generates, drops, swaps at any repeater, and distils"],
        ),
        ("--nodes 4 --m 1 --f0 0.9 --ft 0.8", ["0.738", "none of which can distil"]),
        (
            "--nodes 4 --m 1 --p 0.3 --f0 0.99 --ft 0.8 --coherence-time 900 --swaps-only",
            ["No policy is sure to deliver", "most runs may deliver", "0.970398", "never drops or distils"],
        ),
        ("--nodes 3 --m 1 --p 0.3 --f0 0.9 --ft 0.4 --t1 500 --t2 80 --swaps-only", ["No policy is sure to deliver"]),
    ],
)
def test_no_solution_says_what_its_proof_covers_and_the_best_fidelity(cli, line, words):
    assert cli(f"lp {line}").refused(3, *words)


def test_a_search_with_no_policy_gives_the_best_fidelity_that_it_found(monkeypatch):
    with_workers(monkeypatch, PlainProtocol)
    monkeypatch.setattr("mdp_lp.search.find.require_reachable", lambda problem: None)
    with pytest.raises(LimitReached, match=r"reach the target 0.97: the best fidelity found is 0.9[0-6]") as raised:
        solve(Problem(nodes=3, m=2, f0=0.95, ft=0.97, protocol="dejmps"), effort=BRIEF)
    assert "too large" not in str(raised.value)


def test_a_frontier_on_an_estimate_is_traced_only_to_that_models_precision(monkeypatch):
    chain = Problem(m=1, p=[2e-4, 1e-4], f0=0.95, ft=0.8, t2=2e5, p_swap=0.5, objective="rate")
    corners = frontier(chain, "fidelity", effort=Effort(work_limit=0.2)).corners
    bounds, rates = zip(*corners, strict=True)
    assert len(corners) > 2 and bounds == tuple(sorted(bounds, reverse=True)) and rates == tuple(sorted(rates))
    monkeypatch.setattr("mdp_lp.network.model._DECAY_PRECISION", 0.02)
    assert len(frontier(chain, "fidelity", effort=Effort(work_limit=0.2)).corners) < len(corners)


def test_recipes_are_not_sought_on_a_long_route_past_the_work_limit():
    route = Problem(m=3, p=[0.1 + 0.01 * at for at in range(15)], f0=0.985, ft=0.9, protocol="dejmps")
    _cheap_recipes.cache_clear()
    assert solve(route, effort=BRIEF).simulation and not _cheap_recipes.cache_info().misses


@pytest.mark.parametrize("objective", ["bb84", "six-state"])
def test_a_pair_that_is_completed_at_max_age_gives_key(objective):
    assert solve(Problem(nodes=4, m=1, p=0.6, f0=1, max_age=0, objective=objective)).rate == pytest.approx(0.6**3)
    problem = Problem(nodes=3, m=1, p=0.3, f0=0.97, max_age=2, objective=objective)
    found, run = solve(problem), simulate(problem, runs=300)
    assert found.rate == pytest.approx(optimum(problem.to_dict()), rel=1e-7)
    assert abs(run.mean - found.rate) < 4 * run.std_error


@pytest.mark.parametrize(
    "line",
    [
        "lp --m 9 --p 0.3 --f0 0.9 --ft 0.915 --min-fidelity 0.928377 --coherence-time 1000 --protocol dejmps",
        "lp --m 8 --p 0.4 --f0 0.9 --ft 0.92 --min-fidelity 0.9262 --coherence-time 700 --protocol dejmps",
    ],
)
def test_a_least_fidelity_at_the_edge_of_reach_fails_no_check(cli, line):
    assert cli(f"{line} --objective rate --work-limit 1").status in (0, 4)

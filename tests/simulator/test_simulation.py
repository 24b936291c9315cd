import math
from dataclasses import replace

import pytest

from mdp_lp import Action, BadInput, LimitReached, NoSolution, Problem, evaluate, simulate, solve
from mdp_lp.core import waiting
from tests.oracles.labelled import paper_map

CASES = [
    *((Problem(), name) for name in ("optimal", "pumping", "nested", "greedy", "banded")),
    (Problem(p=1e-6), "optimal"),
    (Problem(p=1, clock="paper"), "optimal"),
    (Problem(p=0.4, t_gen=3, t_distill=1.37, clock="paper", max_generate=2), "optimal"),
    (Problem(m=3, p=1e-6, t_gen=3, t_distill=0.1), "optimal"),
    (Problem(m=3, p=0.5, t_distill=5000), "optimal"),
    (Problem(budget_attempts=17, min_fidelity=0.72), "optimal"),
    (Problem(m=3, p=1e-6, min_fidelity=0.725), "optimal"),
    (Problem(m=3, p=0.5, f0=0.7, ft=0.8), "optimal"),
    (Problem(m=4, p=0.5, f0=0.7, ft=0.8), "banded"),
    (Problem(m=3, p=0.25, f0=0.9, ft=0.85), "optimal"),
    (Problem(m=12, p=1e-4, f0=0.6, ft=0.64, gate_fidelity=0.999), "optimal"),
]


@pytest.mark.parametrize(("problem", "name"), CASES)
def test_simulation_agrees_with_the_chain(problem, name):
    policy = solve(problem).policy if name == "optimal" else name
    exact, run = evaluate(problem, policy), simulate(problem, policy, runs=20_000, seed=1)
    assert exact.status != "simulated"
    assert abs(run.mean - exact.expected_time) < 4 * run.std_error
    assert run.std == pytest.approx(exact.waiting_time.std, rel=0.05)
    assert (run.distillations, run.attempts) == pytest.approx(
        (exact.expected_distillations, exact.expected_attempts), rel=0.03
    )
    assert run.delivered_fidelity == pytest.approx(exact.delivered_fidelity, abs=3e-4)
    for level in (0.5, 0.9, 0.99):
        time, error = exact.waiting_time.quantile(level), 4 * math.sqrt(level * (1 - level) / run.runs)
        assert run.cdf(time - 1e-3) - error < level < run.cdf(time) + error
        assert abs(run.cdf(time) - exact.waiting_time.cdf(time)) < error


@pytest.mark.parametrize("p", [0.3, 1e-3, 1e-9])
def test_the_distribution_of_a_geometric_wait(p):
    wait = solve(Problem(m=1, p=p, f0=0.9, ft=0.85)).waiting_time
    assert wait.std == pytest.approx(math.sqrt(1 - p) / p, rel=1e-9)
    assert wait.cdf(round(1 / p)) == pytest.approx(-math.expm1(round(1 / p) * math.log1p(-p)), abs=1e-6)
    assert wait.quantile(0.9) == pytest.approx(math.ceil(math.log(0.1) / math.log1p(-p)), rel=1e-6)


def test_the_distribution_has_its_atoms_where_the_clock_puts_them():
    problem, p_d = Problem(m=2, p=1, f0=0.75, ft=0.76), paper_map(0.75, 0.75)[0]
    elapsed, paper = (solve(replace(problem, clock=clock)).waiting_time for clock in ("elapsed", "paper"))
    assert [elapsed.cdf(t) for t in (2.9, 3, 5.9, 6)] == pytest.approx([0, p_d, p_d, 1 - (1 - p_d) ** 2])
    assert (paper.cdf(0.9), paper.cdf(1), paper.quantile(0.9)) == pytest.approx((0, p_d, 4))


@pytest.mark.parametrize("clock", ["elapsed", "paper"])
def test_the_transform_agrees_with_stepping(monkeypatch, clock):
    problem = Problem(p=0.02, clock=clock)
    stepped = solve(problem).waiting_time
    assert stepped.exact
    monkeypatch.setattr(waiting, "_MOST_STEPS", 10)
    smoothed = solve(problem).waiting_time
    assert not smoothed.exact
    assert [smoothed.cdf(t) for t in (100, 300, 900)] == pytest.approx(
        [stepped.cdf(t) for t in (100, 300, 900)], abs=2e-5
    )
    assert smoothed.quantile(0.9) == pytest.approx(stepped.quantile(0.9), abs=1)


@pytest.mark.parametrize("p", [1e-2, 1e-4])
def test_waits_that_bunch_at_multiples_of_a_long_distillation(p):
    """By a little after one distillation, just the runs whose first one succeeded have delivered."""
    wait = solve(Problem(m=2, p=p, f0=0.85, ft=0.87, t_distill=200 / p)).waiting_time
    assert wait.exact == (p == 1e-2)
    assert wait.cdf(220 / p) == pytest.approx(paper_map(0.85, 0.85)[0], abs=2e-4)


def test_a_seed_fixes_the_result():
    first, again, other = (simulate(Problem(), "greedy", runs=500, seed=seed).mean for seed in (1, 1, 2))
    assert first == again != other


def test_a_policy_that_never_delivers_does_not_hang():
    with pytest.raises(NoSolution, match="sticks in"):
        simulate(Problem(m=3), "nested")
    with pytest.raises(NoSolution, match="sticks in"):
        simulate(Problem(m=3, coherence_time=1e4), "nested")
    with pytest.raises(NoSolution, match="never delivers"):
        simulate(Problem(f0=0.7, ft=0.8), "pumping")
    with pytest.raises(LimitReached, match="rarely or never"):
        simulate(Problem(m=3, coherence_time=1e4), lambda pairs, empty: Action(generate=empty), cutoff=5)


def test_a_cutoff_has_its_closed_form():
    """Two memories: a lone pair is dropped after `keep` more tries, and any one distillation delivers."""
    p, keep = 0.2, 3
    problem = Problem(m=2, p=p, f0=0.75, ft=0.76, coherence_time=1e12)
    both, one, missed = p**2, 2 * p * (1 - p), (1 - p) ** (keep - 1)
    # A partner that arrives in the last try finds the first pair expired, and waits alone in its turn.
    alone, paired = (1 - missed * (1 - p)) / p / (1 - missed * p), (1 - missed) / (1 - missed * p)
    until_two = (1 + one * alone) / (both + one * paired)
    run = simulate(problem, "greedy", cutoff=keep, runs=50_000)
    assert abs(run.mean - (until_two + 2) / paper_map(0.75, 0.75)[0]) < 4 * run.std_error


def test_a_policy_for_other_hardware_needs_transfer():
    policy, noisy = solve(Problem(f0=0.75, ft=0.79)).policy, Problem(f0=0.75, ft=0.79, gate_fidelity=0.995)
    with pytest.raises(BadInput, match=r"`gate_fidelity` 1\.0, not 0\.995.*`transfer`"):
        simulate(noisy, policy)
    run = simulate(noisy, policy, transfer=True, runs=20_000)
    assert run.mean + 4 * run.std_error > solve(noisy).expected_time > solve(policy.problem).expected_time
    with pytest.raises(BadInput, match="`m` 4, not 3"):
        simulate(replace(noisy, m=3), policy, transfer=True)

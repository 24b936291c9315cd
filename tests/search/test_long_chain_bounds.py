"""The bounds for long chains, each run alone on short ones whose optimum is known."""

from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Effort, Problem, solve
from mdp_lp.chain.counting import least_time
from mdp_lp.errors import OutOfWork
from mdp_lp.lp.highs import Solver
from mdp_lp.physics.discretisation import Blocks
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import Window
from mdp_lp.physics.route_operations import tails_of
from mdp_lp.physics.tail_levels import TailLevels
from mdp_lp.search.loop import Search
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import RouteFlows, ShorterChain
from mdp_lp.watch import metered
from tests.oracles.network import optimum
from tests.short_routes import bound_alone, draw, exact_time, shares_of_optimum

SLACK = 1 + 1e-7
GOALS = ({"ft": 0.85}, {"ft": 0.85, "objective": "rate"}, {"objective": "bb84"})


def window_bounds(problem):
    """The bound after each window, from two segments on."""
    task = Task(problem, Effort(work_limit=50), Requirements())
    worker, bounds = ShorterChain(task, Search(task, []).incumbent), []
    while len(bounds) + 2 <= problem.nodes - 1 and not worker.stopped:
        worker.work()
        bounds.append(worker.incumbent.lower_bound)
    return bounds


def achieved(problem):
    """The time of the best policy that the search proves."""
    solution = solve(problem, effort=Effort(work_limit=2, rel_gap=1e-3))
    return 1 / solution.lower_bound if solution.rate else solution.upper_bound


def brute_force(problem, depth):
    figure = optimum(problem.to_dict(), depth)
    return figure if problem.objective == "time" else 1 / figure


@pytest.mark.parametrize("seed", range(6))
def test_on_random_routes_the_bounds_are_below_the_optimum_and_worth_having(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        m=1, p=rng.uniform(0.05, 0.6, 4), p_swap=rng.uniform(0.5, 1, 3), f0=rng.uniform(0.98, 1, 4),
        distance_km=rng.uniform(10, 20, 4), repeat_attempts=seed > 3, max_age=[None, 2][seed % 2], **GOALS[seed % 3],
    )  # fmt: skip
    best, bounds = achieved(problem), window_bounds(problem)
    assert (0.6 if problem.max_age else 0.9) * best < bounds[-1] <= best * SLACK
    assert 0.3 * best < bounds[1]
    assert 0.2 * best * (problem.max_age is None) < least_time(problem) <= best


@pytest.mark.parametrize("objective", ["time", "rate"])
@pytest.mark.parametrize(
    ("p", "p_swap"), [([1, 0.1, 0.1, 0.1, 1], [1, 0.5, 0.5, 1]), ([0.1, 0.1, 0.1, 1], [0.5, 0.5, 1])]
)
def test_a_swap_out_of_the_window_frees_a_memory_in_it(objective, p, p_swap):
    problem = Problem(m=1, p=p, p_swap=p_swap, f0=1, objective=objective)
    best = achieved(problem)
    assert 0.97 * best < window_bounds(problem)[1] <= best * SLACK


@pytest.mark.parametrize("objective", ["time", "rate"])
def test_with_distillation_the_bounds_are_below_the_optimum(objective):
    problem = Problem(
        m=[1, 2, 1], p=[0.3, 0.9, 0.6], p_swap=[0.7, 0.9], f0=[1, 0.85, 1], ft=0.86, t_distill=0.3, objective=objective
    )
    best = brute_force(problem, 4)
    assert 0.6 * best < max(window_bounds(problem)) <= best
    assert 0.3 * best < least_time(problem) <= best
    assert 0.3 * best < bound_alone(RouteFlows, problem, 2) <= best


@pytest.mark.parametrize(
    ("seed", "least"),
    [(0, 0.9), (1, 0.99), (3, 0.99), (11, 0.8), (14, 0.7), (18, 0.4), (23, 0.99), (25, 0.99), (46, 0.7)],
)
def test_on_short_routes_neither_flows_nor_windows_pass_the_exact_optimum(seed, least):
    flows, windows = shares_of_optimum(draw(seed), exact_time(draw(seed)))
    assert least < flows <= SLACK and windows <= SLACK


@pytest.mark.parametrize("p", [[1e-2, 1.001e-2], [1e-5, 1.001e-5], [1e-4, 3e-4]])
def test_the_flows_charge_one_repeater_its_whole_wait(p):
    """A swap takes the longer of two waits. Where they differ, the flows may also choose which pair is the earlier."""
    left, right = p
    best = (1 / left + 1 / right - 1 / (1 - (1 - left) * (1 - right))) / 0.5
    problem = Problem(nodes=3, m=1, p=p, p_swap=0.5, f0=1, objective="rate")
    assert (0.99 if right < 2 * left else 0.92) * best < bound_alone(RouteFlows, problem, 1) <= best


def test_the_flows_see_what_waiting_and_distilling_cost_on_a_long_route():
    """A tuned protocol is simulated at a rate of 5.9e-5. Counting raw pairs allows over twenty times that."""
    hardware = {"m": 2, "p": 9.354e-4, "f0": 0.99, "gate_fidelity": 0.998, "coherence_time": 17_450}
    problem = Problem(nodes=9, protocol="dejmps", objective="bb84", **hardware)
    assert 2 * least_time(problem) < bound_alone(RouteFlows, problem, 1) < 1 / 5.9e-5


def test_the_flows_are_solved_where_pairs_decay_far_sooner_than_they_arrive():
    """Key needs a pair on each segment within a few steps, which takes over 1 / p^2."""
    problem = Problem(nodes=6, m=2, p=1e-12, f0=1, protocol="clifford", objective="bb84", t1=100, t2=1)
    assert 100 * least_time(problem) < bound_alone(RouteFlows, problem, 1) < 1e24


def flows_worker(**effort):
    task = Task(Problem(nodes=17, m=2, p=0.1, f0=0.995, objective="bb84"), Effort(**effort), Requirements())
    return RouteFlows(task, Search(task, []).incumbent)


def test_the_flows_keep_to_the_limit_on_memory():
    assert flows_worker(max_memory=0.02).next_cost() is Stop.SIZE_LIMIT
    assert not isinstance(flows_worker(max_memory=0.1).next_cost(), Stop)


def test_the_limit_on_work_stops_a_solve_of_the_flows_before_its_end(monkeypatch):
    monkeypatch.setattr("mdp_lp.lp.highs._PIVOT_WORK", 1.0)
    solvers, run = [], Solver.run
    monkeypatch.setattr(Solver, "run", lambda solver: solvers.append(solver) or run(solver))
    with pytest.raises(OutOfWork), metered(10):
        flows_worker().work()
    assert [solver.iterations for solver in solvers] == [2]


def test_the_limit_on_work_stops_a_window_whose_solve_needs_many_pivots(monkeypatch):
    """With many memories and rare pairs, HiGHS may not keep the basis that it is given."""
    monkeypatch.setattr("mdp_lp.lp.highs._PIVOT_WORK", 1.0)
    monkeypatch.setattr(Solver, "start_from", lambda *_: None)
    with pytest.raises(OutOfWork), metered(10):
        bound_alone(ShorterChain, Problem(nodes=6, m=3, p=0.1, p_swap=0.9, f0=1), 2)


@pytest.mark.parametrize(("t_gate", "applies"), [(0, True), (0.5, False)])
def test_no_window_is_used_if_attempts_repeat_through_a_longer_circuit(t_gate, applies):
    wide = {"protocol": "clifford", "circuit_pairs": 3, "t_distill": 0.5, "t_gate": t_gate}
    problem = Problem(nodes=3, m=3, f0=0.9, ft=0.85, repeat_attempts=True, **wide)
    assert ShorterChain.applies(Task(problem, Effort(), Requirements())) == applies


@pytest.mark.parametrize("has_worths", [False, True])
def test_a_pair_is_split_among_levels_whose_mixture_is_no_worse(has_worths):
    rng = np.random.default_rng(0)
    known, pairs = (tails_of(rng.dirichlet([20, 1, 0.5, 0.2], count)) for count in (15, 500))
    levels = TailLevels(known, rng.random(18) if has_worths else None)
    shares = levels.split(np.vstack([pairs, known])).toarray()
    assert shares.min() >= 0 and shares.sum(axis=1) == pytest.approx(1)
    assert (shares @ levels.tails <= np.vstack([pairs, known]) + 1e-13).all()
    assert has_worths or shares[500:, 3:] == pytest.approx(np.eye(15), abs=1e-6)


@pytest.mark.parametrize(("p", "loss"), [(0.5, 0.7), (1e-4, 3e-4)])
def test_a_window_that_loses_pairs_takes_its_closed_form(p, loss):
    window = Window(nodes=3, m=1, p=p, f0=1.0, max_distill=0, open_ends=(False, False), losses=(0, loss, 0))
    levels = ExposureGrid(window, 0, Rounding.UP, Blocks(10**18))
    found = ModelSeries(window, Effort(), Requirements(), relaxation=True).solve(levels).time
    kept, q = np.exp(-loss), 1 - p
    from_empty, _ = np.linalg.solve([[1 - q * q, -2 * p * q], [-q * (1 - kept), 1 - q * kept]], [1, 1])
    assert found == pytest.approx(from_empty, rel=1e-7)


@pytest.mark.parametrize(
    ("goal", "p", "life"),
    [({"ft": 0.9}, 0.2, 25), ({"objective": "bb84"}, 0.3, 12)],
)
def test_a_window_that_is_charged_for_several_stays_below_the_exact_optimum(goal, p, life):
    problem = Problem(nodes=6, m=1, p=p, p_swap=0.9, f0=0.99, coherence_time=life, **goal)
    best, priced = exact_time(problem, 20), window_bounds(problem)
    gains = np.divide(priced, window_bounds(replace(problem, coherence_time=None)))
    assert priced[-1] <= best * SLACK and gains[-1] > 1
    assert "ft" in goal or gains.min() > 1, "key falls from the start, so there a price helps the smallest window too"

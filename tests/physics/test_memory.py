"""A kind of decay that follows attempts: models and the simulator feel it, and what assumes otherwise stands aside."""

from dataclasses import dataclass

import pytest

from mdp_lp import Effort, Problem, simulate, solve
from mdp_lp.chain.network import RepeaterChain
from mdp_lp.networks import network_for
from mdp_lp.physics import memory
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.memory import Decay
from mdp_lp.search.loop import Search
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers import ResourceBound
from tests.oracles.network import optimum

RELAXATION, DEPHASING = 0.01, 0.03


@dataclass(frozen=True, kw_only=True)
class Heated(Problem):
    pass


@pytest.fixture(autouse=True)
def heating(monkeypatch):
    def kind(problem):
        return Decay(0, 0, DEPHASING, RELAXATION) if isinstance(problem, Heated) else Decay()

    monkeypatch.setattr(memory, "KINDS_OF_DECAY", [*memory.KINDS_OF_DECAY, kind])


def least_time(problem, **limits):
    return optimum(problem.to_dict() | {"by_attempt": (RELAXATION, DEPHASING)}, **limits)


@pytest.mark.parametrize("changes", [{}, {"m": (2, 1), "max_distill": 0, "max_age": 3}])
def test_the_exact_model_and_the_simulator_agree_with_brute_force(changes):
    route = {"nodes": 3, "m": 1, "p": (0.4, 0.2), "distance_km": (10, 25), "p_swap": 0.8, "max_age": 4}
    problem = Heated(**route | changes, f0=0.99, ft=0.91, t1=600, t2=200)
    solution = solve(problem)
    assert (solution.status, solution.expected_time) == ("optimal", pytest.approx(least_time(problem), rel=1e-8))
    assert solution.expected_time > 1.001 * solve(Problem(**problem.to_dict())).expected_time
    run = simulate(problem, solution.policy, runs=20_000)
    assert abs(run.mean - solution.expected_time) < 4 * run.std_error
    assert run.delivered_fidelity == pytest.approx(solution.delivered_fidelity, abs=1e-3)


def test_a_link_gets_a_true_bound_and_a_policy_that_suffers_the_attempts():
    problem = Heated(m=2, p=0.4, f0=0.85, ft=0.86, t2=500, protocol="dejmps")
    assert isinstance(network_for(problem), RepeaterChain)
    solution, best = solve(problem, effort=Effort(work_limit=0.5)), least_time(problem, depth=2, life=4)
    run = simulate(problem, solution.policy, runs=5000)
    assert 0.8 * best < solution.lower_bound <= best < 1.01 * (run.mean + 4 * run.std_error)
    assert solution.expected_time == pytest.approx(best, rel=0.01)
    assert solve(Problem(**problem.to_dict()), effort=Effort(work_limit=0.5)).expected_time < 0.95 * best


def test_a_worker_that_assumes_free_attempts_stands_aside():
    class Trusting(ResourceBound):
        assumes = Assumption.FREE_ATTEMPTS

    def workers(problem):
        search = Search(Task(problem, Effort(), Requirements()), [ResourceBound, Trusting])
        return [type(each) for each in search.workers]

    heated = Heated(nodes=4, m=2, p=0.1, f0=0.95, ft=0.9, t2=500)
    assert workers(heated) == [ResourceBound]
    assert workers(Problem(**heated.to_dict())) == [ResourceBound, Trusting]


def test_a_wider_circuit_on_offer_breaks_only_the_assumption_of_two_pairs():
    problem = Problem(m=3, protocol="clifford", circuit_pairs=3)
    assert not Assumption.TWO_PAIR_CIRCUITS.holds(problem) and Assumption.FREE_ATTEMPTS.holds(problem)

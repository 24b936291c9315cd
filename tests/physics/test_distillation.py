import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdp_lp import NoSolution, Problem, solve
from mdp_lp.physics.ceiling import ceiling, pumping_limit
from mdp_lp.physics.distillation import age, distil
from tests.oracles import circuit
from tests.oracles.labelled import paper_map

fidelity = st.floats(0.25, 1)
hardware = st.builds(Problem, gate_fidelity=st.floats(0.5, 1), readout_fidelity=st.floats(0.5, 1))


def f_inf(f0):
    """The paper's closed form."""
    return (-3 + 6 * f0 + math.sqrt(7 - 26 * f0 + 28 * f0**2)) / (-2 + 8 * f0)


@given(fidelity, fidelity)
def test_the_ideal_map_is_the_circuit_and_the_papers(a, b):
    assert distil(Problem(), a, b) == pytest.approx(circuit.run(a, b), abs=1e-13)
    assert distil(Problem(), a, b) == pytest.approx(paper_map(a, b), abs=1e-14)


@given(hardware, fidelity, fidelity)
def test_the_noisy_map_is_the_noisy_circuit(problem, a, b):
    expected = circuit.run(max(a, b), min(a, b), problem.gate_fidelity, problem.readout_fidelity)
    assert distil(problem, a, b) == pytest.approx(expected, abs=1e-13)
    assert distil(problem, a, b) == distil(problem, b, a)


def test_a_known_noisy_value():
    noisy = Problem(gate_fidelity=0.99, readout_fidelity=0.98)
    assert distil(noisy, 0.85, 0.75) == pytest.approx((0.740869376, 0.822835620), abs=1e-9)


@given(hardware)
def test_better_inputs_are_never_worse(problem):
    """Both bounds rest on this."""
    grid = np.linspace(0.25, 1, 76)
    for surface in distil(problem, grid[:, None], grid[None, :]):
        assert np.diff(surface, axis=0).min() >= -1e-15


def test_decay():
    assert age(Problem(coherence_time=10), 0.85, 10) == pytest.approx(0.25 + 0.6 / math.e)
    assert age(Problem(), 0.85, 1e9) == 0.85


@pytest.mark.parametrize("f0", [0.51, 0.6, 0.75, 0.9, 0.99])
def test_the_limits_are_the_closed_form_applied_again_and_again(f0):
    problem = Problem(f0=f0)
    assert pumping_limit(problem, f0) == pytest.approx(f_inf(f0), abs=1e-13)
    assert ceiling(problem, 1) == f0
    assert ceiling(problem, 4) == pytest.approx(f_inf(f_inf(f_inf(f0))), abs=1e-13)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"m": 1}, "least m that would do is 2"),
        ({"m": 2, "f0": 0.7, "ft": 0.8}, "0.774292. The proof, .*. The least m that would do is 3"),
        ({"m": 3, "f0": 0.7, "ft": 0.85}, "least m that would do is 4"),
        ({"ft": 1}, "perfect pair"),
        ({"gate_fidelity": 0.8}, "any number of memories is 0.648000"),
        ({"f0": 0.9, "ft": 0.99, "gate_fidelity": 0.99}, "any number of memories is 0.9"),
        ({"coherence_time": 5}, "at most 0.648000"),
        ({"max_distill": 0}, "tightest value that can be met is 1"),
        ({"max_generate": 0}, "`max_generate` 0"),
    ],
)
def test_an_unreachable_target_comes_with_its_remedy(options, words):
    with pytest.raises(NoSolution, match=words):
        solve(Problem(**options))


def test_the_best_that_noisy_hardware_allows_is_a_fixed_point_of_the_circuit():
    best = ceiling(Problem(f0=0.9, gate_fidelity=0.99, readout_fidelity=0.98), 1000)
    assert circuit.run(best, best, 0.99, 0.98)[1] == pytest.approx(best, abs=1e-12)

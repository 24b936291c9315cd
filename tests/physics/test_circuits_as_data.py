"""A circuit on any number of pairs, against density matrices and published figures, in a model and in the simulator."""

import numpy as np
import pytest

from mdp_lp import Action, BadInput, Problem, evaluate, simulate
from mdp_lp.physics import bell
from mdp_lp.physics.circuit import Circuit
from mdp_lp.physics.circuits import number_of
from mdp_lp.policy.rule import FunctionRule
from mdp_lp.simulator.controller_runs import ControllerRuns
from mdp_lp.simulator.trace import record_run
from mdp_lp.step.action import Operation, action_of
from tests.oracles.circuit import through

DOUBLE_SELECTION = Circuit.of("CNOT 0 1; CNOT 2 1; READ 1; H 2; READ 2")
CIRCUITS = [
    "SX 0; SX 1; CNOT 0 1; READ 1",
    "H 0; S 1; CNOT 1 0; H 1; READ 1",
    "S 0; H 0; SX 2; CNOT 0 2; S 2; CNOT 1 2; READ 2; SX 1; CNOT 1 0; H 1; READ 1",
]
NOISY = Problem(m=3, p=1, f0=0.9, ft=0.94, protocol="dejmps", gate_fidelity=0.99, readout_fidelity=0.99)


def waits_for(circuit):
    def policy(seen):
        raw = tuple(at for at, pair in enumerate(seen.pairs) if pair.fidelity == seen.problem.f0)
        if len(raw) >= circuit.width:
            return action_of([Operation(raw[circuit.width - 1 :: -1], number_of(circuit))])
        return Action(generate=seen.free)

    return policy


@pytest.mark.parametrize("text", CIRCUITS)
def test_a_circuit_agrees_with_density_matrices(text):
    circuit, gates, readout = Circuit.of(text), (0.97, 0.9), (0.95, 0.85)
    pairs = np.random.default_rng(0).dirichlet([6, 1, 1, 1], circuit.width)
    success, output = bell.through(Problem(gate_fidelity=gates, readout_fidelity=readout), circuit, pairs)
    assert success * output == pytest.approx(through(circuit.gates, pairs, gates, readout), abs=1e-13)


def test_double_selection_has_its_known_figures():
    success, output = bell.through(NOISY, DOUBLE_SELECTION, [bell.werner(0.9)] * 3)
    assert (success, output[0]) == pytest.approx((0.71756517, 0.94865289), abs=1e-8)


@pytest.mark.parametrize("text", ["CNOT 0 1", "CNOT 0 1; READ 1; H 1", "READ 0", "CNOT 1 1; READ 1", "T 0; READ 1"])
def test_a_list_of_gates_that_is_no_circuit_is_refused(text):
    with pytest.raises(ValueError, match="a circuit"):
        Circuit.of(text)


@pytest.mark.parametrize("max_age", [None, 5])
def test_a_policy_may_run_a_circuit_on_three_pairs(max_age):
    problem = Problem(**NOISY.to_dict() | {"max_age": max_age})
    found = evaluate(problem, waits_for(DOUBLE_SELECTION))
    assert found.expected_time == pytest.approx(3 / 0.71756517, abs=4 * (found.std_error or 1e-8))
    assert found.delivered_fidelity == pytest.approx(0.94865289, abs=1e-8)
    assert found.status == ("simulated" if max_age is None else "exact")


@pytest.mark.parametrize("text", CIRCUITS)
def test_the_simulator_runs_any_circuit_as_density_matrices_do(text):
    circuit, errors = Circuit.of(text), {"error_x": 1, "error_y": 2, "error_z": 4}
    problem = Problem(m=3, p=1, f0=0.9, objective="bb84", protocol="dejmps", gate_fidelity=0.999, **errors)

    def uses_each_output(seen):
        made = [at for at, pair in enumerate(seen.pairs) if pair.fidelity != 0.9]
        return Action(use=made) if made else waits_for(circuit)(seen)

    made = through(circuit.gates, [bell.raw(problem)] * circuit.width, 0.999, 1.0)
    steps = record_run(
        ControllerRuns(FunctionRule(problem, uses_each_output).simulator(problem), np.random.default_rng(0)), 2000, 1e5
    )
    won = [step for step in steps if step.succeeded == (True,)]
    [output] = {pair.fidelity for step in won for pair in step.after if pair.fidelity != 0.9}
    assert output == pytest.approx(made[0] / made.sum(), abs=1e-13)
    assert len(won) / sum(len(step.succeeded) for step in steps) == pytest.approx(made.sum(), abs=0.08)


def test_a_circuit_needs_its_own_number_of_untwirled_pairs():
    with pytest.raises(BadInput, match="twirled"):
        simulate(Problem(m=3, p=1, f0=0.9, ft=0.92), waits_for(DOUBLE_SELECTION))
    assert "takes 3" in action_of([Operation((0, 1), number_of(DOUBLE_SELECTION))]).fault(NOISY, 3)
    assert "takes 2" in Action([(0, 1, 2)]).fault(NOISY, 3)

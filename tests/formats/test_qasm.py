"""The exported circuits, read by Qiskit and run on density matrices."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli

from mdp_lp import BadInput, Effort, Problem, export
from mdp_lp.formats.qasm import qasm_text
from mdp_lp.physics import bell
from mdp_lp.physics.circuit_names import circuit_name
from mdp_lp.physics.circuits import ROTATIONS, circuit_of, own_circuits
from mdp_lp.policy.catalogue import baseline
from mdp_lp.policy.distillations import CircuitUse, Distillation, PolicyDistillations
from mdp_lp.policy.link_baselines import LinkBaseline
from mdp_lp.policy.pipeline_plans import pipelines
from mdp_lp.policy.protocol import ChainProtocol, Stage
from mdp_lp.policy.protocol_policy import ProtocolPolicy
from tests.oracles.circuit import misreadings, mixture, weights_of

EFFORT = Effort(work_limit=2)
LINK = Problem(m=3, p=0.5, f0=0.85, ft=0.945, error_z=3, error_x=4, error_y=1, protocol="clifford")
FLAGS = "--m 3 --p 0.5 --f0 0.85 --ft 0.945 --error-z 3 --error-x 4 --error-y 1 --work-limit 2"
PAULIS = [Pauli(a + b).to_matrix() for a, b in itertools.product("IXYZ", repeat=2)]


def run(text, name, kept, measured, gate=1.0, readout=1.0):
    """The chance of equal outcomes and the output's weights, for the file's circuit with this gate."""
    program = qasm2.loads(text, strict=True)
    [call] = [each for each in program.data if each.name == name]
    depolarise = Kraus([np.sqrt((1 - gate) / 16 + gate * (at == 0)) * pauli for at, pauli in enumerate(PAULIS)])
    state, body = DensityMatrix(np.kron(mixture(measured), mixture(kept))), call.operation.definition
    for step in body.data:
        qubits = [body.find_bit(qubit).index for qubit in step.qubits]
        assert step.name in ("rx", "h", "s", "sdg", "cx") and len({qubit % 2 for qubit in qubits}) == 1
        state = state.evolve(Operator(step.operation), qubits)
        state = state.evolve(depolarise, qubits) if step.name == "cx" else state
    read = [each.qubits[0] for each in program.data if each.name == "measure" and each.qubits[0] in call.qubits]
    assert read == list(call.qubits[2:])
    blocks, passed = state.data.reshape(4, 4, 4, 4), np.zeros((4, 4), dtype=complex)
    for a, b in itertools.product((0, 1), repeat=2):
        for (a_errs, b_errs), chance in misreadings(readout):
            passed += chance * (a ^ a_errs == b ^ b_errs) * blocks[2 * b + a, :, 2 * b + a, :]
    success = np.trace(passed).real
    assert passed == pytest.approx(mixture(weights_of(passed)), abs=1e-12)
    return success, weights_of(passed) / success


@pytest.mark.parametrize("rotations", list(itertools.product(ROTATIONS, repeat=2)), ids="+".join)
def test_each_circuit_does_what_the_model_says(rotations):
    rng = np.random.default_rng(circuit_of(rotations))
    (kept, measured), (gate, readout) = rng.dirichlet([4, 1, 1, 1], size=2), rng.uniform(0.85, 1, size=2).tolist()
    problem = replace(LINK, gate_fidelity=gate, readout_fidelity=readout)
    text = qasm_text(problem, PolicyDistillations([Distillation("A", "raw", rotations)]), [])
    success, output = run(text, qasm2.loads(text).data[0].name, kept, measured, gate, readout)
    expected = bell.distil(problem, kept, measured, circuit=circuit_of(rotations))
    assert [success, *output] == pytest.approx([expected[0], *expected[1]], abs=1e-12)


def test_all_the_circuits_fit_in_one_file():
    couples = [Distillation("A", "raw", each) for each in itertools.product(ROTATIONS, repeat=2)]
    program = qasm2.loads(qasm_text(LINK, PolicyDistillations(couples * 2), []), strict=True)
    assert (program.num_qubits, program.num_clbits, len(program.count_ops())) == (4 * 36, 2 * 36, 36 + 1)


def test_a_links_exported_circuits_take_raw_pairs_to_the_target(cli, tmp_path):
    written = cli(f"export c.qasm {FLAGS} --protocol clifford --json").json
    assert written.keys() == cli(f"export c.lp {FLAGS} --protocol clifford --json").json.keys()
    text, pairs, delivered = (tmp_path / "c.qasm").read_text(), {"0.8500": bell.raw(LINK)}, []
    uses = sorted((couple, each["gate"]) for each in written["circuits"] for couple in each["couples"])
    for (kept, measured), gate in uses:
        assert f"//   keep {kept}, measure {measured}\n" in text and kept >= measured
        output = run(text, gate, pairs[kept.split()[0]], pairs[measured.split()[0]])[1]
        pairs[f"{output[0]:.4f}"] = output
        delivered.append(output[0] >= LINK.ft)
    assert not delivered[0] and all(delivered[1:]) and len(delivered) > 1


def test_dejmps_has_one_circuit_and_constraints_apply(cli, tmp_path):
    assert "1 circuit in OpenQASM 2" in cli(f"export c.qasm {FLAGS} --protocol dejmps").out
    assert qasm2.load(tmp_path / "c.qasm").count_ops() == {"distil_sx_sx": 1, "measure": 2}
    models = []
    assert export(LINK, "d.qasm", constraints=models.append, effort=EFFORT)["circuits"] and models


def test_a_chains_table_lists_distillations_and_no_swaps(tmp_path):
    written = export(replace(LINK, nodes=3, m=2, p=0.8, f0=0.95, ft=0.915), tmp_path / "c.qasm", effort=EFFORT)
    couples = [couple for each in written["circuits"] for couple in each["couples"]]
    assert ["0.9500 raw", "0.9500 raw"] in couples
    assert qasm2.load(tmp_path / "c.qasm").num_qubits == 4 * len(written["circuits"])


def test_a_policy_that_never_distils_gets_a_file_that_says_so(tmp_path):
    written = export(replace(LINK, ft=0.8), tmp_path / "c.qasm", effort=EFFORT)
    assert written["circuits"] == [] and "never distils" in (tmp_path / "c.qasm").read_text()
    assert qasm2.load(tmp_path / "c.qasm").num_qubits == 0


def test_a_twirl_and_a_form_are_refused(cli, tmp_path):
    assert cli("export c.qasm").refused(2, "random", "--protocol")
    with pytest.raises(BadInput, match="no `form`"):
        export(LINK, "c.qasm", form="value")
    assert not list(tmp_path.iterdir())


def test_a_pipelines_circuits_make_its_own_levels():
    pipeline = pipelines(replace(LINK, m=30))[0]
    found = pipeline.distillations()
    pairs = {"0.8500": bell.raw(LINK)}
    for kept, measured, rotations in sorted(found.couples):
        output = bell.distil(LINK, pairs[kept], pairs[measured], circuit=circuit_of(rotations))[1]
        assert output[0] >= LINK.ft or min(abs(output[0] - level) for level in pipeline.fidelities) < 1e-12
        pairs[f"{output[0]:.4f}"] = output
    assert len(found.couples) == len(pipeline.couples) > 1


def test_a_baselines_couples_are_those_of_its_rule():
    def found(name, problem=LINK):
        return LinkBaseline.of(name, problem).distillations()

    assert [(each.kept[7:], each.measured[7:]) for each in found("pumping").couples] == [("raw", "raw"), ("A", "raw")]
    assert [(each.kept[7:], each.measured[7:]) for each in found("nested").couples] == [("raw", "raw"), ("A", "A")]
    assert found("nested").complete
    assert not found("never_distil", Problem(f0=0.95, objective="bb84", protocol="clifford")).couples
    assert "other couples too" in qasm_text(LINK, found("greedy", replace(LINK, ft=0.9999)), [])


@pytest.mark.parametrize("pumps", [False, True])
def test_a_protocols_circuits_make_its_pairs_and_are_in_its_words(pumps):
    problem = replace(LINK, nodes=3, m=4, f0=(0.9, 0.93), ft=0.9)
    policy = ProtocolPolicy(problem, ChainProtocol((Stage(0, 1, 2, pumps), Stage(1, 2, 1))))
    couples, ladder = policy.distillations().couples, policy.applied.ladder(0, 1)
    assert [each.kept for each in couples] == ["0-1 undistilled", "0-1 round 1", "1-2 undistilled"]
    for done, (kept, measured, rotations) in enumerate(couples[:2]):
        made = bell.distil(problem, ladder[done], ladder[0 if pumps else done], circuit=circuit_of(rotations))[1]
        assert made == pytest.approx(ladder[done + 1])
        assert f"{kept[4:]} [{rotations[0]}] + {measured[4:]} [{rotations[1]}]" in policy.in_words()
    assert "[" not in replace(policy, problem=replace(problem, protocol="dejmps")).in_words()


def run_wide(text, name, pairs, gate, readout):
    """The first pair's weights times the chance that all outcomes agree, for the file's gate of this name."""
    program = qasm2.loads(text, strict=True)
    [call] = [each for each in program.data if each.name == name]
    depolarise = Kraus([np.sqrt((1 - gate) / 16 + gate * (at == 0)) * pauli for at, pauli in enumerate(PAULIS)])
    state, body = DensityMatrix(reduce(np.kron, map(mixture, pairs[::-1]))), call.operation.definition
    for step in body.data:
        qubits = [body.find_bit(qubit).index for qubit in step.qubits]
        state = state.evolve(Operator(step.operation), qubits)
        state = state.evolve(depolarise, qubits) if step.name == "cx" else state
    read = [each.qubits[0] for each in program.data if each.name == "measure" and each.qubits[0] in call.qubits]
    assert read == list(call.qubits[2:])
    agree = readout**2 + (1 - readout) ** 2
    passes = reduce(np.kron, [[agree, 1 - agree, 1 - agree, agree]] * (len(pairs) - 1))
    return weights_of(np.einsum("k,kikj->ij", passes, state.data.reshape(len(passes), 4, -1, 4)))


def test_wider_circuits_do_what_the_model_says_and_are_read_back(tmp_path):
    own = "h_sx: S 0; H 0; SX 2; CNOT 0 2; S 2; CNOT 3 1; CNOT 1 2; CNOT 1 0; SX 0; H 1; READ 1; READ 2; READ 3"
    problem, rng = (
        replace(LINK, ft=0.98, gate_fidelity=0.995, readout_fidelity=0.99, circuit=own),
        np.random.default_rng(0),
    )
    uses = [*baseline(problem, "stringent").distillations().by_name, CircuitUse(("A",) * 4, *own_circuits(problem))]
    found = PolicyDistillations([Distillation("A", "raw", ("H", "SX"))], by_name=uses)
    (tmp_path / "c.qasm").write_text(text := qasm_text(problem, found, []))
    again = Problem.from_options(protocol="dejmps", circuit=tmp_path / "c.qasm")
    read = {circuit_name(again, each): each for each in own_circuits(again)}
    circuits = {circuit_name(problem, use.circuit): use.circuit for use in uses}
    assert read.keys() == {"distil_h_sx", *circuits} and len(circuits) == 5 and "h_sx" in circuits
    for name, circuit in circuits.items():
        pairs = rng.dirichlet([4, 1, 1, 1], size=circuit.width)
        made = run_wide(text, f"circuit_{name}", pairs, problem.gate_fidelity, problem.readout_fidelity)
        for each in (circuit, read[name]):
            success, output = bell.through(problem, each, pairs)
            assert success * output == pytest.approx(made, abs=1e-12)


def test_every_gate_is_read_as_qiskit_reads_it(tmp_path):
    rng, standard = np.random.default_rng(0), qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    turns = {
        "s": "sdg",
        "sdg": "s",
        "sx": "sxdg",
        "rx(pi/2)": "rx(-pi/2)",
        "rz(3*pi/2)": "rz(pi/2)",
        "u2(0,pi/2)": "u2(0,-pi/2)",
    }
    turns |= {each: each for each in ("h", "x", "y", "z", "ry(pi/2)")}
    lines = ['OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; creg c[2];']
    for step, turn in enumerate(turns):
        at, gate = int(rng.integers(2)) * 2, ("cx", "cz", "swap")[step % 3]
        lines.append(
            f"{turn} q[{at}]; {turns[turn]} q[{at + 1}]; {gate} q[{at}],q[{2 - at}]; {gate} q[{at + 1}],q[{3 - at}];"
        )
    (tmp_path / "c.qasm").write_text("\n".join([*lines, "measure q[0] -> c[0]; measure q[1] -> c[1];"]))
    problem, pairs = (
        Problem.from_options(protocol="dejmps", circuit=tmp_path / "c.qasm"),
        rng.dirichlet([1] * 4, size=2),
    )
    program = qasm2.loads("\n".join(lines), custom_instructions=standard)
    state = DensityMatrix(np.kron(*map(mixture, pairs))).evolve(program).data.reshape(4, 4, 4, 4)
    success, output = bell.through(problem, *own_circuits(problem), pairs)
    assert success * output == pytest.approx(weights_of(state[:, 0, :, 0] + state[:, 3, :, 3]), abs=1e-12)

"""The distillation circuit on density matrices. The qubits are Alice's and Bob's halves of pair 1, then of pair 2."""

import itertools
from functools import reduce

import numpy as np

PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)


def werner(fidelity):
    pure = np.outer(BELL, BELL)
    return fidelity * pure + (1 - fidelity) / 3 * (np.eye(4) - pure)


def on(operators, qubits=4):
    return reduce(np.kron, [operators.get(qubit, np.eye(2)) for qubit in range(qubits)])


def noisy_cnot(rho, control, target, fidelity):
    """With probability 1 - fidelity the gate's two qubits are fully depolarised."""
    qubits = len(rho).bit_length() - 1
    gate = on({control: np.diag([1, 0])}, qubits) + on({control: np.diag([0, 1]), target: PAULIS[1]}, qubits)
    rho = gate @ rho @ gate.conj().T
    errors = [on({control: a, target: b}, qubits) for a, b in itertools.product(PAULIS, repeat=2)]
    return fidelity * rho + (1 - fidelity) * sum(error @ rho @ error.conj().T for error in errors) / 16


def run(kept, sacrificed, gate=1.0, readout=1.0):
    """The chance that the two reported bits agree, and the kept pair's fidelity then."""
    rho = noisy_cnot(noisy_cnot(np.kron(werner(kept), werner(sacrificed)), 0, 2, gate), 1, 3, gate).reshape(4, 4, 4, 4)
    after = np.zeros((4, 4), dtype=complex)
    for alice, bob, alice_errs, bob_errs in itertools.product((0, 1), repeat=4):
        if alice ^ alice_errs == bob ^ bob_errs:
            chance = (1 - readout if alice_errs else readout) * (1 - readout if bob_errs else readout)
            after += chance * rho[:, 2 * alice + bob, :, 2 * alice + bob]
    success = np.trace(after).real
    return success, (BELL @ after @ BELL).real / success


BELL_BASIS = [np.kron(np.eye(2), PAULIS[k]) @ BELL for k in (0, 3, 1, 2)]
"""Phi+, Phi-, Psi+ and Psi-: no error, Z, X and Y."""


def mixture(weights):
    return sum(weight * np.outer(state, state.conj()) for weight, state in zip(weights, BELL_BASIS, strict=True))


def weights_of(rho):
    return np.array([(state.conj() @ rho @ state).real for state in BELL_BASIS])


def both(value):
    """Alice's value and Bob's, from a couple or from one value for both."""
    return value if isinstance(value, tuple) else (value, value)


def misreadings(readout):
    for errs in itertools.product((0, 1), repeat=2):
        yield errs, np.prod([1 - right if err else right for err, right in zip(errs, both(readout), strict=True)])


def dejmps(kept, measured, gate=1.0, readout=1.0):
    """The kept pair's weights times the chance that the reported bits agree. Alice and Bob first rotate about x."""
    turn = (np.eye(2) - 1j * PAULIS[1]) / np.sqrt(2)
    rotation = on({0: turn, 1: turn.conj(), 2: turn, 3: turn.conj()})
    rho = rotation @ np.kron(mixture(kept), mixture(measured)) @ rotation.conj().T
    rho = noisy_cnot(noisy_cnot(rho, 0, 2, both(gate)[0]), 1, 3, both(gate)[1]).reshape(4, 4, 4, 4)
    after = np.zeros((4, 4), dtype=complex)
    for alice, bob in itertools.product((0, 1), repeat=2):
        for (alice_errs, bob_errs), chance in misreadings(readout):
            after += chance * (alice ^ alice_errs == bob ^ bob_errs) * rho[:, 2 * alice + bob, :, 2 * alice + bob]
    return weights_of(after)


def swap(left, right, gate=1.0, readout=1.0):
    """A Bell measurement on the two middle qubits, and the correction that the reported bits call for."""
    hadamard = on({1: (PAULIS[1] + PAULIS[3]) / np.sqrt(2)})
    rho = hadamard @ noisy_cnot(np.kron(mixture(left), mixture(right)), 1, 2, gate) @ hadamard
    rho, after = rho.reshape([2] * 8), np.zeros((4, 4), dtype=complex)
    for z, x in itertools.product((0, 1), repeat=2):
        ends = rho[:, z, x, :, :, z, x, :].reshape(4, 4)
        for (z_errs, x_errs), chance in misreadings(readout):
            fix = np.linalg.matrix_power(PAULIS[3], z ^ z_errs) @ np.linalg.matrix_power(PAULIS[1], x ^ x_errs)
            after += chance * np.kron(np.eye(2), fix) @ ends @ np.kron(np.eye(2), fix).conj().T
    return weights_of(after)


def stored(weights, time, t1, t2):
    """Each of the two qubits goes through the Pauli channel with its T1 and T2."""
    rho = mixture(weights)
    sides = [np.kron(each, np.eye(2)) for each in PAULIS], [np.kron(np.eye(2), each) for each in PAULIS]
    for errors, relaxation, dephasing in zip(sides, both(t1), both(t2), strict=True):
        flip = (1 - np.exp(-time / relaxation)) / 4
        phase = (1 - np.exp(-time / dephasing)) / 2 - flip
        chances = (1 - 2 * flip - phase, flip, flip, phase)
        rho = sum(chance * error @ rho @ error.conj().T for chance, error in zip(chances, errors, strict=True))
    return weights_of(rho)


TURNS = {
    "SX": (np.eye(2) - 1j * PAULIS[1]) / np.sqrt(2),
    "H": (PAULIS[1] + PAULIS[3]) / np.sqrt(2),
    "S": np.diag([1, 1j]),
}


def through(gates, pairs, gate=1.0, readout=1.0):
    """The first pair's weights times the chance that every readout agrees, after gates such as ("CNOT", (0, 2))."""
    rho, qubits = reduce(np.kron, map(mixture, pairs)), 2 * len(pairs)
    for name, at in gates:
        alice = 2 * at[0]
        if name == "CNOT":
            for node in (0, 1):
                rho = noisy_cnot(rho, alice + node, 2 * at[1] + node, both(gate)[node])
        elif name == "READ":
            after = 0
            for bits, (errs, chance) in itertools.product(itertools.product((0, 1), repeat=2), misreadings(readout)):
                seen = on({alice + node: np.diag([1 - bit, bit]) for node, bit in enumerate(bits)}, qubits)
                after = after + chance * (bits[0] ^ errs[0] == bits[1] ^ errs[1]) * seen @ rho @ seen
            rho = after
        else:
            turn = on({alice: TURNS[name], alice + 1: TURNS[name].conj()}, qubits)
            rho = turn @ rho @ turn.conj().T
    return weights_of(np.einsum("ikjk->ij", rho.reshape(4, len(rho) // 4, 4, -1)))

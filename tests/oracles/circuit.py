"""The distillation circuit on density matrices. The qubits are Alice's and Bob's halves of pair 1, then of pair 2."""

import itertools
from functools import reduce

import numpy as np

PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)


def werner(fidelity):
    pure = np.outer(BELL, BELL)
    return fidelity * pure + (1 - fidelity) / 3 * (np.eye(4) - pure)


def on(operators):
    return reduce(np.kron, [operators.get(qubit, np.eye(2)) for qubit in range(4)])


def noisy_cnot(rho, control, target, fidelity):
    """With probability 1 - fidelity the gate's two qubits are fully depolarised."""
    gate = on({control: np.diag([1, 0])}) + on({control: np.diag([0, 1]), target: PAULIS[1]})
    rho = gate @ rho @ gate.conj().T
    errors = [on({control: a, target: b}) for a, b in itertools.product(PAULIS, repeat=2)]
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

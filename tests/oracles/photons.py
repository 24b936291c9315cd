"""Heralded pairs, by listing every way in which photons are lost, leave the beam splitter and make detectors click.

A term is an amplitude for the two qubits and a set of photons. A photon is (where it is, its time bin, its shape). The
right node's photon has the left one's shape with amplitude sqrt(visibility), and otherwise a shape orthogonal to it.
"""

import collections
import itertools
import math

import numpy as np

PAULIS = [np.eye(2), np.diag([1, -1]), np.array([[0, 1], [1, 0]]), np.array([[0, -1], [1, 0]])]
"""I, Z, X, and Y up to a phase."""


def fates(node, time_bin, detected, visibility):
    """Each place and shape in which a photon may end, with its amplitude."""
    shapes = [(0, 1.0)] if node == 0 else [(0, math.sqrt(visibility)), (1, math.sqrt(1 - visibility))]
    places = [("plus", math.sqrt(detected / 2)), ("minus", (-1) ** node * math.sqrt(detected / 2))]
    places.append((f"lost {node}", math.sqrt(1 - detected)))
    return [((place, time_bin, shape), one * other) for place, one in places for shape, other in shapes]


def branches(brights, bins, detected, visibility):
    """For each set of photons, the qubits' state. A qubit in state k emits in the time bin bins[k], if that is one."""
    states = collections.defaultdict(lambda: np.zeros(4))
    for qubits in itertools.product((0, 1), repeat=2):
        start = math.prod(math.sqrt(brights[node] if k else 1 - brights[node]) for node, k in enumerate(qubits))
        emitted = [fates(node, bins[k], detected[node], visibility) for node, k in enumerate(qubits) if bins[k]]
        for ends in itertools.product(*emitted):
            photons = tuple(sorted(photon for photon, _ in ends))
            bosons = math.sqrt(2) if len(set(photons)) < len(photons) else 1
            states[photons][2 * qubits[0] + qubits[1]] += start * bosons * math.prod(size for _, size in ends)
    return states


def heralded(brights, bins, detected, visibility, dark, errors=(1, 0, 0, 0)):
    """The chance of just one click in each time bin, and the weights (I, Z, X, Y) of the corrected pair.

    `errors` strike a pair that has as many photons at the detectors as there are time bins, and none lost.
    """
    windows, weights = [each for each in bins if each], np.zeros(4)
    for photons, state in branches(brights, bins, detected, visibility).items():
        lit = {(place, time_bin) for place, time_bin, _ in photons if not place.startswith("lost")}
        is_true = len(photons) == len(windows) and not any(place.startswith("lost") for place, _, _ in photons)
        for detectors in itertools.product(("plus", "minus"), repeat=len(windows)):
            clicks = set(zip(detectors, windows, strict=True))
            if lit <= clicks:
                chance = dark ** len(clicks - lit) * (1 - dark) ** len(windows)
                wanted = np.array([0, 1, (-1) ** detectors.count("minus"), 0]) / math.sqrt(2)
                for share, error in zip(errors if is_true else (1, 0, 0, 0), PAULIS, strict=True):
                    struck = np.kron(error, np.eye(2)) @ state
                    overlaps = [(np.kron(pauli, np.eye(2)) @ wanted) @ struck for pauli in PAULIS]
                    weights += chance * share * np.square(overlaps)
    return weights.sum(), weights / weights.sum()


def double_click(detected, visibility, dark, errors):
    return heralded((0.5, 0.5), ("early", "late"), detected, visibility, dark, errors)


def single_click(brights, detected, visibility, dark, errors):
    return heralded(brights, (None, "only"), detected, visibility, dark, errors)

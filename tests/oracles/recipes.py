"""Every recipe of a few raw pairs, by listing every circuit on two or three pairs gate by gate.

A pair is its four weights, in the order I, Z, X, Y. An error's first bit is a phase flip, and its second a bit flip.
"""

import functools
import itertools

import numpy as np

ROTATIONS = [(0, *order) for order in itertools.permutations((1, 2, 3))]


def _moving(width, change):
    """The matrix that takes each list of errors to the one that `change` gives."""
    states = list(itertools.product(range(4), repeat=width))
    matrix = np.zeros((len(states), len(states)))
    for column, state in enumerate(states):
        matrix[states.index(tuple(change(list(state)))), column] = 1
    return matrix


def _put(state, changes):
    return [changes.get(at, error) for at, error in enumerate(state)]


@functools.cache
def _cnot(width, control, target, gates):
    def clean(state):
        return _put(state, {control: state[control] ^ state[target] & 1, target: state[target] ^ state[control] & 2})

    mixing = [
        _moving(width, functools.partial(_put, changes={control: first, target: second}))
        for first, second in itertools.product(range(4), repeat=2)
    ]
    return gates * _moving(width, clean) + (1 - gates) * np.mean(mixing, axis=0)


def _readouts(width, agree):
    """For each choice of the error that each readout misses: the kept pair's error, if all of them pass."""
    for missed in itertools.product((1, 2, 3) if width > 2 else (1,), repeat=width - 1):
        passing = [[[agree if error in (0, own) else 1 - agree for error in range(4)]] for own in missed]
        yield functools.reduce(np.kron, passing, np.eye(4))


@functools.cache
def cores(width, gates, agree):
    """All circuits that keep pair 0, apart from the order and the rotations of their inputs."""
    if width == 2:
        bodies = [_cnot(2, 0, 1, gates)]
    else:
        bodies = [
            _cnot(3, *second, gates)
            @ _moving(3, lambda state, at=shared, turn=turn: _put(state, {at: turn[state[at]]}))
            @ _cnot(3, first, shared, gates)
            for first, shared, last in ((0, 1, 2), (1, 0, 2), (2, 1, 0))
            for second in ((shared, last), (last, shared))
            for turn in ROTATIONS
        ]
    return np.array([readout @ body for body in bodies for readout in _readouts(width, agree)])


def distilled(pairs, gates, agree):
    """The chance and the output of every circuit on these pairs, with each output's errors in falling order."""
    joints = {
        tuple(functools.reduce(np.kron, (pair[list(turn)] for pair, turn in zip(order, turns, strict=True))).round(15))
        for order in {tuple(map(tuple, each)): each for each in itertools.permutations(pairs)}.values()
        for turns in itertools.product(ROTATIONS, repeat=len(pairs))
    }
    made = (cores(len(pairs), gates, agree) @ np.array(sorted(joints)).T).transpose(0, 2, 1).reshape(-1, 4)
    made[:, 1:] = -np.sort(-made[:, 1:])
    return made.sum(axis=1), made / made.sum(axis=1, keepdims=True)


def of_four_raw_pairs(raw, gates, agree, widest):
    """The fidelity and the mean number of raw pairs of every recipe of up to four, with four memories."""

    def made(*inputs):
        chance, pairs = distilled([pair for pair, _ in inputs], gates, agree)
        return np.column_stack([pairs, sum(cost for _, cost in inputs) / chance])

    def each(rows):
        return [(row[:4], row[4]) for row in np.unique(np.vstack(rows).round(12), axis=0)]

    one = np.array(raw), 1.0
    twos = each([made(one, one)])
    threes = each([*(made(two, one) for two in twos), *([made(one, one, one)] if widest > 2 else [])])
    fours = [made(three, one) for three in threes] + [made(*both) for both in itertools.product(twos, twos)]
    fours += [made(two, one, one) for two in twos if widest > 2]
    return np.vstack([[(pair[0], cost) for pair, cost in twos + threes], np.vstack(fours)[:, [0, 4]]])

"""Three nodes with one memory a side, in closed form. A lone pair waits so many steps for its partner, and is dropped.

Raw pairs are Werner pairs, operations are perfect, and a step takes one unit of time.
"""

import numpy as np


def fidelities(f0, coherence_time, waits):
    """The fidelity after the swap, if the first pair waited for each of these numbers of steps."""
    return 0.25 + 0.75 * ((4 * f0 - 1) / 3) ** 2 * np.exp(-np.asarray(waits) / coherence_time)


def bb84(fidelity):
    """The secret fraction of Werner pairs."""
    error = 2 * (1 - fidelity) / 3
    return np.maximum(1 + 2 * (error * np.log2(error) + (1 - error) * np.log2(1 - error)), 0)


def rates(p, p_swap, worth):
    """What is earned in a unit of time, for each longest wait from 0 up. A pair earns `worth[k]` after a wait of k.

    Each round starts from the empty chain. If every pair earns 1, the expected time to the first is 1 / rate.
    """
    lone, missed = 2 * p * (1 - p), np.exp(np.arange(len(worth)) * np.log1p(-p))
    earned = p * p * worth[0] + lone * p * np.append(0, np.cumsum(missed[:-1] * worth[1:]))
    return p_swap * earned / (1 + lone * (1 - missed) / p)

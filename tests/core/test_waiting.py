"""The distribution of the waiting time: `waiting` and `laplace`."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from mdp_lp.core.laplace import InversionFailed, LaplaceTransform
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.waiting import WaitingTime
from mdp_lp.errors import BadInput
from tests.core.tables import table_from


def waiting(transitions, durations):
    table = table_from(range(len(durations)), transitions, time=durations, elapsed=durations)
    return WaitingTime(MarkovChain(table), True, True)


@pytest.mark.parametrize(("p", "exact"), [(0.2, True), (1e-5, False)])
def test_repeated_attempts_are_geometric(p, exact):
    wait, steps = waiting([[1 - p]], [1]), round(1 / p)
    assert (wait.mean, wait.std, wait.exact) == (approx(1 / p), approx(math.sqrt(1 - p) / p), exact)
    assert wait.cdf(steps) == approx(1 - (1 - p) ** steps, abs=1e-12 if exact else 1e-4)
    assert wait.quantile(0.9) == approx(math.ceil(math.log(0.1) / math.log1p(-p)), rel=1e-4)


@pytest.mark.parametrize("durations", [[1, 0, 1], [1, 3, 3], [1, 2, 5]])
def test_stages_in_series_give_a_convolution(durations):
    wait, mass = waiting([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 0.5]], durations), [1.0]
    for duration in durations:
        mass = np.convolve(mass, np.bincount(duration * np.arange(1, 60), 0.5 ** np.arange(1, 60)))
    assert [wait.cdf(time) for time in range(30)] == approx(np.cumsum(mass)[:30], abs=1e-9)
    assert wait.std == approx(math.sqrt(2 * sum(each**2 for each in durations)))


def test_impossible_times_and_levels_are_refused():
    wait = waiting([[0.5]], [1])
    for ask, value in ((wait.cdf, -1), (wait.cdf, math.nan), (wait.quantile, 0), (wait.quantile, 1)):
        with pytest.raises(BadInput):
            ask(value)


def test_the_transform_of_two_slow_stages_gives_the_negative_binomial_tail():
    p, jumps = 1e-4, sparse.csr_array([[0.0, 1], [0, 0]])
    step = sparse.csr_array(np.array([[1 - p, p], [0, 1 - p]]) / p)
    transform = LaplaceTransform(JumpSystem(jumps), [1.0], [step], [np.full(2, 1 / p)], 12)
    assert transform.complete
    for n in (2000, 20_000, 60_000):
        assert transform.survival(n + 0.5, math.inf) == approx((1 - p) ** n + n * p * (1 - p) ** (n - 1), abs=1e-5)
    with pytest.raises(InversionFailed):
        transform.survival(1e7, 1.0)

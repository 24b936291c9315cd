"""A relaxation for a rate delivers pairs early, and must still be able to take every length of step."""

import numpy as np
import pytest

from mdp_lp import Effort, Problem
from mdp_lp.network.model import ModelUse
from mdp_lp.networks import network_for
from mdp_lp.physics.rounding import Guarantee
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.selectors import selector_for
from mdp_lp.search.task import Requirements
from tests.oracles.network import optimum

LINK = {"m": 2, "p": 0.05, "f0": 0.8, "ft": 0.85, "objective": "rate"}
CHAIN = {"nodes": 3, "m": 2, "p": 0.5, "f0": 0.95, "ft": 0.92, "objective": "rate"}


def coarse_levels(problem):
    return selector_for(problem, Guarantee.BOUND).levels([])


@pytest.mark.parametrize(
    ("options", "step"),
    [(LINK | {"repeat_attempts": True, "t_distill": 6.5}, 6.5), (CHAIN | {"t_distill": 0.2}, 0.4)],
)
def test_it_is_given_a_step_as_long_as_the_distillation_that_it_skips(options, step):
    problem = Problem(**options)
    model = network_for(problem).model(coarse_levels(problem), Effort(), ModelUse(relaxation=True))
    assert model.lacks_a_length_of_step
    _, steps = model.empty_distillations()
    assert np.allclose(steps.quantities["elapsed"], step) and not steps.quantities["distillations"].any()


@pytest.mark.parametrize("t_distill", [0.3, 1.5, 6.5])
def test_its_rate_is_no_less_than_that_of_brute_force(t_distill):
    problem = Problem(**LINK, repeat_attempts=True, t_distill=t_distill)
    bound = ModelSeries(problem, Effort(), Requirements(), relaxation=True).solve(coarse_levels(problem))
    assert 1 / bound.time >= optimum(problem.to_dict(), 4, idles=False) > 0

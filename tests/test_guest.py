"""The package leaves a user's process as it found it."""

import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mdp_lp import BadInput, Problem, run_sweep, solve

SCRIPT = """
import highspy
from mdp_lp import Problem, solve

def own_solve(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.maximize(highs.addVariable(0, 3))
    assert highs.getObjectiveValue() == 3, highs.getModelStatus()

solve(Problem(m=3))
own_solve({threads})
solve(Problem(m=4))
own_solve({threads})

from pyomo.common.dependencies.scipy.stats import norm
from pyomo.common.dependencies import scipy
assert norm.cdf(0) == scipy.stats.norm.cdf(0) == 0.5
"""


@pytest.mark.parametrize("threads", [1, 3])
def test_highs_and_pyomo_still_work_for_the_user(threads):
    subprocess.run([sys.executable, "-c", SCRIPT.format(threads=threads)], check=True)


def test_dask_keeps_its_loggers(monkeypatch):
    distributed = pytest.importorskip("distributed")
    logger, during = logging.getLogger("distributed"), []

    def unreachable(*_, **__):
        during.append(logger.level)
        raise OSError("no answer")

    monkeypatch.setattr(distributed, "Client", unreachable)
    monkeypatch.setattr(logger, "level", logging.DEBUG)
    with pytest.raises(BadInput, match="no answer"):
        run_sweep(m=[2, 3], scheduler="tcp://127.0.0.1:1")
    assert (during, logger.level) == ([logging.CRITICAL], logging.DEBUG)


@pytest.mark.parametrize("wrapped", [np.array, pd.Series, pd.Index, list])
def test_single_precision_is_read_as_it_prints(wrapped):
    table = run_sweep(m=2, p=0.2, ft=0.77, f0=wrapped(np.float32([0.77])), jobs=1)
    assert table.optimal[0] == pytest.approx(1 / (1 - 0.8**2))
    route = Problem(m=1, f0=wrapped(np.float32([0.77, 1])), ft=0.77, p=1)
    assert route.f0 == (0.77, 1) and solve(route).expected_time == 1

"""What a search says of its best policy while it runs."""

from types import SimpleNamespace

import pytest

from mdp_lp import Problem, simulate
from mdp_lp.search.incumbent import Incumbent, SimulatedPolicy


@pytest.mark.parametrize(("proven", "estimated"), [(None, True), (1000.0, True), (2.0, False)])
def test_progress_says_when_the_policy_s_figure_is_not_proven(proven, estimated):
    problem = Problem(m=2, p=0.5, f0=0.75, ft=0.78)
    incumbent = Incumbent(problem, lower_bound=1.0, proven=proven and SimpleNamespace(time=proven))
    assert "estimated" not in incumbent.headline
    incumbent.offer_simulated(SimulatedPolicy(None, simulate(problem, runs=100, seed=1), "a rule"))
    assert ("estimated" in incumbent.headline) == estimated

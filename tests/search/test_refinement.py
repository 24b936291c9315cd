"""The loop of refinement, and what every selector promises it."""

from dataclasses import replace

import pytest

from mdp_lp import Effort, Problem
from mdp_lp.physics.rounding import Guarantee
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.refinement import Refinement
from mdp_lp.search.result import Stop
from mdp_lp.search.selectors import selector_for
from mdp_lp.search.task import Requirements, Task

LINK = Problem(m=3, p=0.5, f0=0.7, ft=0.8)
RECIPE = selector_for(LINK, Guarantee.ACHIEVED).starts[0]
TOO_MANY = [0.7 + step / 1000 for step in range(100)]


def tried(*lists):
    """Why a worker stopped after one piece of work on these lists of fidelities, and the lists that it learnt from."""
    learnt, task = [], Task(LINK, Effort(max_actions=1e4), Requirements())

    class Listed(Refinement):
        applies = classmethod(lambda cls, task: True)

        def proposals(self):
            return map(self.propose, lists)

        def learn(self, proposal, optimum, conflict):
            learnt.append(proposal.candidates)
            return True

    series = ModelSeries(LINK, task.effort, task.requirements)
    worker = Listed(task, Incumbent(LINK), selector_for(LINK, Guarantee.ACHIEVED), series)
    worker.work()
    return worker.stopped, learnt


def test_a_piece_solves_the_first_proposal_that_fits_and_delivers():
    assert tried(TOO_MANY, [], RECIPE, [*RECIPE, 0.71]) == (None, [RECIPE])


def test_a_worker_with_no_such_proposal_stops_and_says_why():
    assert tried([]) == (Stop.NOTHING_LEFT, [])
    assert tried(TOO_MANY, []) == (Stop.SIZE_LIMIT, [])


@pytest.mark.parametrize("guarantee", [Guarantee.ACHIEVED, Guarantee.BOUND, Guarantee.ESTIMATE])
@pytest.mark.parametrize("options", [{}, {"protocol": "dejmps"}, {"objective": "bb84", "f0": 0.85, "ft": Problem.ft}])
def test_a_selector_gives_the_guarantee_that_was_asked_for(guarantee, options):
    problem = replace(LINK, coherence_time=500 if guarantee is Guarantee.ESTIMATE else None, **options)
    selector = selector_for(problem, guarantee)
    assert all(selector.levels(start).rounding.guarantee is guarantee for start in selector.starts[:1] or [[]])

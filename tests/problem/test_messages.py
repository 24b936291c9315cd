"""Numbers as people write and read them, and the advice for an option that is misnamed or misplaced."""

import inspect
import re

import pytest

from mdp_lp import BadInput, Effort, Problem
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.names import OTHER_NAMES
from mdp_lp.problem.options import INDIRECT
from mdp_lp.problem.problem import OPTIONS


@pytest.mark.parametrize(
    ("share", "digits", "text"),
    [(0, 3, "0%"), (0.377, 3, "37.7%"), (0.005, 2, "0.5%"), (0.1, 2, "10%"), (0.996, 2, "99.6%"), (1, 2, "100%"),
     (0.99996, 3, "99.996%"), (1 - 1e-12, 2, "nearly 100%"), (1.0004, 2, "100.04%"), (12.34, 2, "1234%"),
     (2.5e-8, 3, "0.0000025%"), (1e-15, 2, "under 0.000001%")],
)  # fmt: skip
def test_a_percentage_has_no_exponent_and_no_false_100(share, digits, text):
    assert percent(share, digits) == text


def test_a_percentage_in_a_column_keeps_its_decimals():
    shown = [percent(share, decimals=1) for share in (-1e-9, 0.25, 0.9996, 1, 1 - 1e-15)]
    assert shown == ["0.0%", "25.0%", "99.96%", "100.0%", "100.0%"]


@pytest.mark.parametrize("text", ["10_000ns", "10 000 ns", "10\u202f000ns", "0.000_01s", "1_0us"])
def test_digits_may_be_grouped(text):
    assert Problem.from_options(distance="1_000m", t_gen=text).t_gen == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [("_1", "finite"), ("1_", "finite"), ("1__0", "finite"), ("1 0", "finite"), ("1,000,000", "Write 1_000_000."),
     ("10,000", "Write 10_000, or 10.000 if"), ("0,125", "Write 0.125")],
)  # fmt: skip
def test_a_doubtful_separator_is_refused(text, words):
    with pytest.raises(BadInput, match=re.escape(words)):
        Problem.from_options(t_gen=text)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("p_gen", "p"), ("pgen", "p"), ("p_succes", "p"), ("t_coh", "coherence_time"), ("eta", "efficiency"),
     ("alpha", "fibre_loss"), ("L", "distance"), ("F_target", "ft"), ("memories", "m"), ("t_gne", "t_gen"),
     ("p_swp", "p_swap"), ("T_2", "t2")],
)  # fmt: skip
def test_a_physicists_name_gets_the_right_suggestion(typed, meant):
    with pytest.raises(BadInput, match=f"Did you mean '{meant}'"):
        Problem.from_options(**{typed: 1})


def test_each_other_name_stands_for_one_option():
    names = [name.replace("_", "") for name in " ".join([*OTHER_NAMES.values(), *OPTIONS]).split()]
    assert (OTHER_NAMES.keys() <= OPTIONS.keys(), len(names)) == (True, len(set(names)))


@pytest.mark.parametrize(
    ("owner", "options", "words"),
    [
        (Problem, {"coherence_time": "1s"}, "Write Problem.from_options(coherence_time='1s', distance=...)."),
        (Problem, {"p": "85%"}, "Write p=0.85, or Problem.from_options(p='85%')."),
        (Problem, {"p": "high"}, "give a probability"),
        (Problem, {"p_gen": 0.5}, "Did you mean 'p'?"),
        (Problem, {"time_limit": 5}, "Write Effort(time_limit=5)."),
        *((Problem, {name: 1}, f"Write Problem.from_options({name}=1).") for name in INDIRECT),
        (Effort, {"distance": "5km"}, "Write Problem.from_options(distance='5km')."),
        (Effort, {"time_limit": "2min"}, "Write time_limit=120 (in s)."),
        (Effort, {"max_memory": "500MB"}, "Write max_memory=0.5 (in GB)."),
    ],
)
def test_a_constructor_says_what_to_write_instead(owner, options, words):
    with pytest.raises(BadInput, match=re.escape(words)):
        owner(**options)


def test_a_problem_keeps_the_signature_and_the_type_error_of_a_dataclass():
    assert "coherence_time" in inspect.signature(Problem).parameters
    with pytest.raises(TypeError):
        Problem(gap=0.04)

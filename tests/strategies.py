"""Random small problems."""

from dataclasses import replace

from hypothesis import strategies as st

from mdp_lp import Problem
from mdp_lp.physics.ceiling import pumping_limit

ANY_P = (1.0, 0.9, 0.5, 0.1, 1e-3, 1e-6, 1e-10)


@st.composite
def problems(draw, memories=(2, 3, 4, 5), chances=ANY_P, reach=0.9, limits=True):
    """With exact levels: the target is at most `reach` of the way to the pumping limit."""
    options = {"m": draw(st.sampled_from(memories)), "p": draw(st.sampled_from(chances))}
    options["t_gen"], options["t_distill"] = draw(
        st.sampled_from([(1, 2), (1, 2), (3, 1), (1, 0.1), (1, 1), (1.37, 5)])
    )
    options["clock"] = draw(st.sampled_from(["elapsed", "elapsed", "paper"]))
    if limits:
        options["max_distill"], options["max_generate"] = (draw(st.sampled_from([None, None, 1, 2])) for _ in range(2))
    problem = Problem(f0=draw(st.integers(56, 95)) / 100, ft=0.25, **options)
    share = draw(st.sampled_from([0.3, 0.6, 0.8, 0.9, 1.0])) * reach
    return replace(problem, ft=problem.f0 + share * (pumping_limit(problem, problem.f0) - problem.f0))

"""What `shown.py` asks for: each result's line of text, its HTML and its picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mdp_lp.api.compare import Comparison
from mdp_lp.api.evaluate import summary_of
from mdp_lp.api.iteration import Iteration
from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.solution import Solution
from mdp_lp.explain.folding import FoldedPolicy
from mdp_lp.files import PathLike
from mdp_lp.markup import html_table
from mdp_lp.simulator.sampling import Simulation
from mdp_lp.views import display
from mdp_lp.wording import brief_figure, counted, facts_html, figure_of, runs_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture(result: object, path: PathLike | None) -> Figure:
    """A result's picture. Only this loads Matplotlib."""
    from mdp_lp.plots.results import draw

    return draw(result, path)


def summary(result: Solution | Simulation | Comparison) -> str:
    """The figure and what it rests on; for a comparison, with the best baseline's."""
    if isinstance(result, Solution):
        return display.headline(result)
    if isinstance(result, Simulation):
        figure = brief_figure(result.problem, result.mean, result.std_error)
        return f"{figure}, simulated; {runs_words(result)}, seed {result.seed}"
    figures = {name: figure_of(policy) for name, policy in result.policies.items() if name != "optimal"}
    delivering = [name for name, figure in figures.items() if figure is not None]
    if not delivering:
        return f"{summary(result.solution)}; no baseline has a figure"
    best = (min if result.solution.rate is None else max)(delivering, key=figures.__getitem__)
    return f"{summary(result.solution)}; best baseline {best}, {summary_of(result.policies[best])}"


def html(result: Solution | Comparison | Iteration | Simulation | Policy) -> str:
    """A result as HTML tables."""
    if isinstance(result, Policy):
        return _policy_html(result)
    if isinstance(result, Iteration):
        return facts_html(result.problem, display.iteration_facts(result))
    if isinstance(result, Simulation):
        return facts_html(result.problem, display.simulation_facts(result))
    if isinstance(result, Comparison):
        problem, policies = result.solution.problem, result.to_dict()["policies"]
        facts = [*display.ratio_facts(problem, policies), *display.comparison_facts(result)]
        return html_table(*display.comparison_table(problem, policies, str)) + facts_html(problem, facts)
    facts = [*display.verdict(result), *display.totals(result), *display.model_facts(result)]
    limits = display.limit_table(result, None, "`used` and `shadow_prices` have")
    return facts_html(result.problem, facts) + (html_table(*limits) if limits.rows else "")


def _policy_html(policy: Policy) -> str:
    mdp_policy = network_policy_of(policy).mdp_policy
    if mdp_policy is None:
        return facts_html(policy.problem, [("Policy", network_policy_of(policy).in_words())])
    extent = f"a look-up table on {counted(mdp_policy.process.state_count, 'state')}"
    facts = [("Policy", f"{extent}, randomised" if policy.randomised else extent)]
    if mdp_policy.markov_chain.deadlock() is not None or not mdp_policy.markov_chain.computable:
        return facts_html(policy.problem, [*facts, ("Caution", "it may never deliver")])
    return html_table(*FoldedPolicy(policy).busiest_table()) + facts_html(policy.problem, facts)

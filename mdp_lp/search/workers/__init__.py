"""Every way to improve a search's policy or bound, in one table. docs/development.md shows how to add one."""

from mdp_lp.search.loop import Worker
from mdp_lp.search.workers.decay import AgedLevels, DecayEstimate
from mdp_lp.search.workers.decay_ceiling import DecayCeiling
from mdp_lp.search.workers.equal_bins import EqualBins
from mdp_lp.search.workers.exact import ExactModel
from mdp_lp.search.workers.exposure import ExposureBound, ExposurePolicy, OneMemoryPolicy
from mdp_lp.search.workers.front_bound import FrontBound, WideCeiling
from mdp_lp.search.workers.policy_simulation import PolicySimulation
from mdp_lp.search.workers.relaxation import AgelessRelaxation, FidelityRelaxation, Relaxation
from mdp_lp.search.workers.relaxed_controller import RelaxedController, RelaxedCounting
from mdp_lp.search.workers.resource_bound import ResourceBound
from mdp_lp.search.workers.restriction import Restriction
from mdp_lp.search.workers.route_flows import RouteFlows
from mdp_lp.search.workers.rules import PlainProtocol, RecipeRules, TunedRule
from mdp_lp.search.workers.shorter_chain import ShorterChain
from mdp_lp.search.workers.two_pair_search import TwoPairSearch

WORKERS: tuple[type[Worker], ...] = (
    ExactModel,  # the optimum itself, where the pairs that can arise are few
    EqualBins,  # the paper's two bounds, if they are asked for
    ResourceBound,  # a bound from the raw pairs that a delivery needs
    PlainProtocol,  # a simple rule with cut-offs, so that no limit leaves a worse answer than that
    Restriction,  # a policy on a few chosen pairs, with a proven time
    Relaxation,  # a bound, from a model in which no pair is worse than it truly is
    FrontBound,  # a bound from the cheapest recipe of any circuits, and a policy on that recipe
    TwoPairSearch,  # with wider circuits, the policies that are found without them
    RecipeRules,  # with wider circuits, a policy for many memories or a long chain
    FidelityRelaxation,  # the same, for a least mean fidelity
    DecayCeiling,  # a proof that decay puts the target out of reach
    WideCeiling,  # a proof that wider circuits cannot reach it
    DecayEstimate,  # a policy under decay, with an estimate of its time
    AgelessRelaxation,  # a bound that leaves out what waiting costs
    AgedLevels,  # a bound that sees what waiting costs; on a Werner link, also a policy with a proven time
    ExposureBound,  # the same bound for a chain that only swaps
    ExposurePolicy,  # a policy for a chain that never distils, with a proven time
    OneMemoryPolicy,  # the same, on one memory a side
    ShorterChain,  # a bound on a long chain, from a window of its segments
    RouteFlows,  # a bound on a long chain, from the flows of pairs along all of it
    TunedRule,  # a policy for a link of any size or a chain of any length, tuned by simulation
    PolicySimulation,  # what the tables and the best rule achieve on true pairs
)
"""Where two workers are equally due, the earlier goes first."""

LOCAL_WORKERS: tuple[type[Worker], ...] = (
    RelaxedCounting,
    PlainProtocol,
    RelaxedController,
    TunedRule,
    PolicySimulation,
)
"""Those for a problem with `signalling`, whose policy is a protocol that each node runs."""

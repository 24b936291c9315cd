"""The numbers that steer the search. They change how soon it finds an answer, and never what that answer proves.

What stays beside the code is no matter of tuning: measured costs, guards on memory, the audit's tolerances, and the
ranges of a protocol's settings. tests/benchmarks/ablation.py shows what a change to any of these does.
"""

# Amounts of counted work, of which 1 is about a second. Every size of a piece, and every wait, is one of these.

BRIEF_WORK = 0.1
"""Less than a user notices: the cost of a first try that may well be wasted."""
QUICK_WORK = 0.5
"""A first model or simulation, so that there is soon an answer. Rules wait this long, since tables often suffice."""
SHORT_WORK = 1.5
"""What a worker gets when it is likely to fail, or when the time is up and there is no policy."""
MODERATE_WORK = 2.0
"""All that is given to a side issue, such as polishing a gap that is nearly closed."""
SEED_WORK = 3.0
"""The first relaxation, which repays a good start. Smaller pieces say little of how fast the machine is."""
COMFORTABLE_WORK = 5.0
"""What a user will wait for an exact answer, or for a narrow gap to narrow further."""
LONG_WORK = 10.0
"""The most for one simulation or estimate. No piece is abandoned for taking less."""

# How the work is shared.

AGEING_SHARE, TUNING_SHARE = 0.6, 0.55
"""The most of the limit for ever finer models of ageing, and for tuning. The rest is left for the other bound."""
CONTROLLER_SHARE = 0.25
"""Under signalling, the share of the limit for the bound. A tighter one would be lost in what signalling costs."""
PRICE_SHARE = 0.005
"""A window is solved again at other prices only if it takes under this share of the limit."""
RACE_SHARE = 0.12
"""The share of a budget for one race. A few are run, and most of the work is to go to the winner."""
PLAIN_SHARE, PLAIN_WORK = 0.15, 0.4
"""A race of plain protocols takes this share of the limit, up to this much work. No limit denies it, so it is small."""
LEADING_SHARE = 12.0
"""The weight of tuning beside the other workers on a large chain, where it almost always gives the policy.

The route's flows have the same where it distils, since they then almost always give the bound.
"""
HOPELESS = 4.0
"""An exact model is not begun if its estimate, which is rough, is so many times the limit."""
PATIENCE = 4
"""The tries in a row with no gain after which a worker waits for news, or stops."""

# How models grow. Small steps place levels best, and large ones waste the least work on models that are superseded.

SLOW_GROWTH, GROWTH, FAST_GROWTH = 1.2, 1.5, 2.5
"""The factors by which one piece of work, or one allowance, may exceed the last."""
SLOT_GROWTH, LEVEL_GROWTH = 1.3, 1.4
"""The same for slots and for levels that age. The work grows as a power of either."""
SET_GROWTH = 2.0, 1.7
"""The same for the states and the levels of aged sets, which are chosen afresh each time and so need fewer rounds."""
HORIZON_GROWTH = 1.6
"""The same for a horizon. It shrinks by less, so that it does not swing to and fro."""
GRID_GROWTH = 4.0
"""The same for a grid of exposures, which learns nothing from the last grid."""
LEVELS_PER_NEW_ONE, LEVELS_PER_NEW_AGE, LEVELS_PER_NEW_FAMILY = 5, 6, 8
"""A model gains one level, one age on a decay curve, or one family of ages, for so many levels that it has."""
LEVELS_PER_NEW_TAILS, NEW_LEVELS_APART = 3, 0.3
"""The same for a section of a route's flows. Two new levels there differ by this share of how far they were split."""

# Sizes.

FEW_MEMORIES = 5
"""Up to this, a link's models can hold every pair and split pairs, and so beat rules."""
FEW_SEGMENTS = 4
"""Up to this, a chain's own models can be fine enough to prove a close bound."""
FEWEST_SLOTS = 6
"""A state of a large link may hold at least so many pairs, or hardly any recipe fits."""
FIRST_LEVELS, FEW_LEVELS, MOST_AGED_LEVELS = 8, 12, 1200
"""The levels of a model that is quick on any link; that needs no choosing; and past which more gain nothing."""
FEW_KNOWN_PAIRS = 5
"""Most links close with so many known pairs and one wildcard, so wildcards are graded only after that."""
RECIPES, PLANS = 8, 6
"""The cheapest recipes, and plans for a chain, that are tried. The best is seldom the very cheapest."""
MOST_COUNTED_AGE = 64
"""Past this `max_age`, models that distil leave it out: each pair's age would multiply their states by as much."""
NEVER_REACHED = 6.0
"""A `max_age` past so many times the longest horizon is left out of a relaxation, since no pair gets that old."""
FINE_GRID = 400
"""The levels of an even grid that rounds Werner pairs up. So many lose about a percent."""

# Where levels start.

KEY_AIMS, KEY_HORIZON = (0.3, 0.1, 0.6), 0.99
"""Recipes for key aim at these shares of the way up from its threshold, to where a pair has nearly all its key."""
SPARE_AIMS = (0.1, 0.3)
"""Decay may leave a recipe short, so others aim past the target by these shares of its infidelity."""
FIRST_LOSS = 0.25
"""A new decay curve has a second level where it has lost this share of a raw pair's infidelity, near most cut-offs."""
FIRST_WAITS = (1.0, 4.0)
"""A route's flows start with pairs that are older by so many waits for a raw pair, for each of their segments."""

# How aged sets are chosen. A cost is a share of a run's worth, for a unit of one flip of one pair.

SAMPLED_PAIRS, LEVELS_PER_SAMPLED_PAIR, TRIED_FAMILIES = 300, 6, 80
"""The pairs that are sampled from a solved model, or one for so many levels; and those that may begin a family."""
FADING, SAMPLES_KEPT = 0.6, 5
"""A sample's weight falls by this factor with each later model, for so many of them. After that it is slight."""
AGE_RANGES = 1 / 8, 30.0, 17
"""The ends of a family's ranges of age: from and to so many usual waits, and how many. Each is 1.4 times the last."""
COST_OF_A_FLIP, UNSEEN_COST = 1.5, 0.1
"""The least cost of a flip, since it makes distillations fail; and of one from ageing, whose cost is measured."""
OVERDUE_COST = 6.0
"""Age past a horizon costs so many times more, since a relaxation seeks out the pairs that do not age."""
SPARE_HORIZON = 1.4
"""On a link, a family that outlasts a usual wait goes on to so many times its horizon, since long stays are cheap."""
LEVEL_PRICE = 1.5
"""A new level must repay so many times a level's share of what the stays hide. A sample flatters what fits it."""
LIKE_A_RECIPE = 0.2
"""A family stands for the nearest recipe if that is within this share of its infidelity."""

# Shares that are too small to matter.

CLOSED, APART = 1e-9, 1e-10
"""Bounds, and levels, that are closer than this differ only by rounding error."""
SLIGHT = 1e-3
"""A gap, a gain or a flow of this share is not worth a level or a figure of its own."""
CLOSE_ENOUGH = 0.005
"""Where pairs age the gap falls only as the levels grow, so by default a search stops at this one."""
SETTLED = 10
"""An estimate has settled when it moves by less than so many times `rel_gap`. Simulation could not tell more."""
WORTH_SIMULATING = 0.02
"""Within this gap, simulation could hardly show that another policy is better."""
NOTICEABLE = 0.03
"""A flow or an error of this share is worth removing, and a gap within it is worth trying to close."""

# Simulation.

ERROR_AIMED_AT = 0.003
"""The standard error that a policy's simulation aims at, as a share of the mean: well within a gap worth simulating."""
FIRST_SIMULATION = 0.3
"""The work of a table's first simulation, which reaches that error on most links."""
BETTER_BY, AGREES_WITHIN = 2.0, 3.0
"""The standard errors by which a policy must lead to replace another, and within which two figures agree."""
FEWEST_DELIVERIES, MOST_DELIVERIES = 12, 2500
"""A trial says too little with fewer deliveries, and more would not change the choice."""
LEAST_TRIAL = 0.006
"""About the counted work of the shortest trial."""
GENERATIONS, COUPLES = 14, 5
"""Tuning tries so many random changes, and the opposite of each, in so many rounds: enough for ten settings."""
NARROWING, NARROWEST = 0.92, 0.4
"""Those changes shrink by this factor in each round, to this share. Smaller ones would be lost in the noise."""
ROUGH_SAMPLES, ROUGH_FACTOR = 100, 3.0
"""A rough estimate from so many samples is within this factor of the truth, so only a greater difference counts."""
OUTCLASSED = 1.25
"""If a table is quicker than a race's winner by this factor, tuning would not catch up."""

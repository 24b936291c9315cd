"""The frozen, validated description of a link, its target and its limits. Each field declares an option."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.problem import units
from mdp_lp.problem.effort import EFFORT
from mdp_lp.problem.kinds import Choice, Count, Duration, Number, Switch, fraction, is_missing
from mdp_lp.problem.options import (
    ANY_TIME,
    CHAIN,
    HARDWARE,
    INDIRECT,
    LENGTH,
    LIMITS,
    LINK,
    check_fields,
    declared,
    document_options,
    explain_keywords,
    option,
    per_second,
    resolve,
)

STEP_LIMITS = ("max_distill", "max_generate")
BUDGETS = ("budget_distill", "budget_attempts", "min_fidelity", "budget_swaps")
KEY_OBJECTIVES = ("bb84", "six-state")
SMALLEST_P = 1e-12
"""Below this, one step is lost in the rounding error of the expected time."""

FEW_AGES = 16
"""Up to this `max_age`, every model counts each step of a pair's age."""

_CHANCE = fraction(SMALLEST_P, 1, f"a probability in (0, 1], and no less than {SMALLEST_P:g}")
_FIDELITY = fraction(0.25, 1, "a fidelity from 0.25 to 1")
_ANY_FIDELITY = fraction(0, 1, "a fidelity from 0 to 1")
_STEP = Duration(1e-6, 1e9, "a duration from 1e-6 to 1e9 l/c")
_LIFETIME = Duration(1e-6, math.inf, "a duration of 1e-6 l/c or more, or inf for perfect memories", may_be_endless=True)
_SHARE = Number(0, 1e18, "a share of the error, 0 or more", units=units.PERCENT)
_CAP = Count(0, may_be_endless=True)
_BUDGET = Number(0, 1e18, "a number from 0 to 1e18", may_be_endless=True)
_SPEED = Number(1e3, 299_792.458, "a speed from 1000 to 299792.458 km/s", "km/s", units.KILOMETRES_PER_SECOND)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A link or a repeater chain, what it should deliver, and the limits of its hardware.

    A problem is checked when it is made, and cannot be changed. Every parameter is a keyword, and the defaults are the
    paper's worked example. Durations are plain numbers in l/c, the one-way signalling time. `Problem.from_options` also
    takes text with a unit, such as "85ms", and the options that set another, such as `gap` and `fibre_loss`.

    {options}

    Three memories at each node, raw pairs of fidelity 0.8, and a target of 0.85; then the same target as a gain:

    >>> from mdp_lp import Problem
    >>> link = Problem(m=3, p=0.5, f0=0.8, ft=0.85)
    >>> link == Problem.from_options(m=3, p="50%", f0=0.8, gap=0.05)
    True
    """

    m: int = option(4, Count(1), LINK, "N", "Memories at each node.", ("-m",))
    p: float = option(0.9, _CHANCE, LINK, "P", "Success probability of one generation attempt.", ("-p",))
    f0: float = option(0.648, _FIDELITY, LINK, "F", "Fidelity of a raw pair.", ("--F0",))
    ft: float = option(0.71, _FIDELITY, LINK, "F", "Target fidelity.", ("--fT",))
    t_gen: float = option(1.0, _STEP, LINK, "TIME", "Duration of a generation attempt.")
    t_distill: float = option(2.0, _STEP, LINK, "TIME", "Duration of a distillation.")
    clock: str = option(
        "elapsed", Choice(("elapsed", "paper")), LINK, "", "elapsed counts every step; paper leaves out the last."
    )
    max_distill: int | None = option(None, _CAP, LIMITS, "K", "At most K distillations in one step.")
    max_generate: int | None = option(None, _CAP, LIMITS, "K", "At most K generation attempts in one step.")
    budget_distill: float | None = option(None, _BUDGET, LIMITS, "X", "At most X distillations per delivered pair.")
    budget_attempts: float | None = option(None, _BUDGET, LIMITS, "X", "At most X attempts per delivered pair.")
    min_fidelity: float | None = option(None, _ANY_FIDELITY, LIMITS, "F", "Least mean fidelity of a delivered pair.")
    gate_fidelity: float = option(1.0, _ANY_FIDELITY, HARDWARE, "G", "Fidelity of each node's two-qubit gate.")
    readout_fidelity: float = option(
        1.0, fraction(0.5, 1, "a fidelity from 0.5 to 1"), HARDWARE, "H", "Fidelity of each node's readout."
    )
    coherence_time: float | None = option(
        None, _LIFETIME, HARDWARE, "TIME", "Decay time of a stored pair, as 300 (l/c) or 85ms."
    )
    distance_km: float | None = option(None, LENGTH, HARDWARE, "KM", "`distance`, as a bare number of km.")
    light_speed: float = option(
        units.LIGHT_IN_FIBRE, _SPEED, HARDWARE, "SPEED", "Speed of light in the fibre, as 204000, 2.04e8m/s or 0.68c."
    )
    protocol: str = option(
        "bbpssw", Choice(("bbpssw", "dejmps")), LINK, "", "Distil with the twirl (bbpssw) or without it (dejmps)."
    )
    error_x: float | None = option(None, _SHARE, HARDWARE, "SHARE", "Bit flips' share of a raw pair's error, 1 - f0.")
    error_y: float | None = option(None, _SHARE, HARDWARE, "SHARE", "The share of bit and phase flips together.")
    error_z: float | None = option(
        None, _SHARE, HARDWARE, "SHARE", "Phase flips' share. With none given, all are equal."
    )
    t1: float | None = option(None, _LIFETIME, HARDWARE, "TIME", "Each memory qubit's relaxation time, T1.", ("--T1",))
    t2: float | None = option(None, _LIFETIME, HARDWARE, "TIME", "Each memory qubit's dephasing time, T2.", ("--T2",))
    objective: str = option(
        "time", Choice(("time", "rate", *KEY_OBJECTIVES)), LINK, "", "The first pair soonest, most pairs, or most key."
    )
    nodes: int = option(2, Count(2), CHAIN, "N", "Nodes in the chain, with its ends. Other options are one segment's.")
    p_swap: float = option(1.0, _CHANCE, CHAIN, "P", "Success probability of one swap.")
    max_age: int | None = option(
        None, _CAP, CHAIN, "AGE", "Pairs are lost at this age: so many steps, or a time as 31ms."
    )
    swaps_only: bool = option(
        False, Switch(), CHAIN, "", "Choose only the swaps: always generate, never drop or distil."
    )
    budget_swaps: float | None = option(None, _BUDGET, LIMITS, "X", "At most X swaps per delivered pair.")

    def __post_init__(self) -> None:
        check_fields(self)
        for fault in _contradictions(self):
            raise BadInput(fault)

    @classmethod
    def from_options(cls, **options: Any) -> Problem:
        """Make a problem from options as the command line takes them.

        options: any parameter of `Problem`, as a number or as text with a unit; and `gap`, `distance`, `fibre_loss`,
            `efficiency` and `single_ed`. None and NaN mean "not given".

        >>> Problem.from_options(distance="25km", coherence_time="100ms").coherence_time
        800.0
        """
        problem = cls(**resolve(options, OPTIONS))
        vars(problem)["_given"] = {name: str(value) for name, value in options.items() if not is_missing(value)}
        return problem

    def to_dict(self) -> dict[str, Any]:
        """A dictionary of every field by name, which `Problem(**fields)` reads back."""
        return asdict(self)

    @property
    def budgets(self) -> dict[str, float]:
        """The limits in expectation that are set, by name."""
        return {name: getattr(self, name) for name in BUDGETS if getattr(self, name) is not None}

    @property
    def step_limits(self) -> dict[str, int]:
        """The per-step limits that are set, by name."""
        return {name: getattr(self, name) for name in STEP_LIMITS if getattr(self, name) is not None}

    def without(self, *names: str) -> Problem:
        """The same problem with these optional fields unset."""
        return replace(self, **{name: FIELDS[name].default for name in names})


document_options(Problem)
explain_keywords(Problem, dict.fromkeys(INDIRECT, "Problem.from_options") | dict.fromkeys(EFFORT, "Effort"))
FIELDS = declared(Problem)
OPTIONS = FIELDS | INDIRECT
"""Everything that `Problem.from_options`, a scenario or a table of cases may set."""
DURATIONS = tuple(name for name, spec in FIELDS.items() if isinstance(spec.kind, Duration))


def _contradictions(problem: Problem) -> Iterator[str]:
    """Yield a message for each contradiction between options that are each within their range."""
    if problem.f0 <= 0.5 and problem.f0 < target(problem) < math.inf:
        yield (
            f"`f0` is {problem.f0:g}, and pairs of fidelity 0.5 or less are not entangled, so distillation cannot "
            f"raise them to {problem.ft:g}; give `f0` above 0.5."
        )
    shares = [share for share in (problem.error_x, problem.error_y, problem.error_z) if share is not None]
    if shares and not sum(shares) and problem.f0 < 1:
        yield "`error_x`, `error_y` and `error_z` share out the error 1 - f0, and are all 0; make one positive."
    if problem.coherence_time is not None and (problem.t1 or problem.t2):
        yield "`coherence_time` is short for `t1` and `t2` both at twice it; give it or them."
    if problem.t1 and problem.t2 and problem.t2 > 2 * problem.t1 * (1 + 1e-12):
        yield f"`t2` is {problem.t2 / problem.t1:.4g} times `t1`, and no qubit has T2 over 2 T1; check both."
    if problem.objective != "time" and problem.clock != "elapsed":
        yield "`clock` paper leaves out a run's last step, and a long run has none; leave it out."
    if is_chain(problem) and problem.clock != "elapsed":
        yield "`clock` paper is the link's: a chain delivers by swaps, after its last step. Leave it out."
    if problem.objective in KEY_OBJECTIVES and problem.ft != Problem.ft:
        yield f"`objective` {problem.objective} chooses how far to distil and has no target; leave out `ft` and `gap`."


def target(problem: Problem) -> float:
    """The fidelity at which a pair is delivered. Key has no target, so none ever is."""
    return math.inf if problem.objective in KEY_OBJECTIVES else problem.ft


def lifetimes(problem: Problem) -> tuple[float, float]:
    """Each memory qubit's T1 and T2. Relaxation alone dephases too, so T2 is 2 T1 unless it is given."""
    if problem.coherence_time is not None:
        return 2 * problem.coherence_time, 2 * problem.coherence_time
    t1 = problem.t1 or math.inf
    return t1, problem.t2 or 2 * t1


def decays(problem: Problem) -> bool:
    """Whether stored pairs decay."""
    return lifetimes(problem)[1] < math.inf


def without_decay(problem: Problem) -> Problem:
    """The same problem with perfect memories."""
    return problem.without("coherence_time", "t1", "t2")


def delivers_raw_pairs(problem: Problem) -> bool:
    """Whether each pair is delivered as it is generated, so that none is ever stored."""
    return problem.nodes == 2 and problem.f0 >= target(problem)


def ages_matter(problem: Problem) -> bool:
    """Whether stored pairs decay, or are lost at an age that takes many steps to reach."""
    return (decays(problem) or (problem.max_age or 0) > FEW_AGES) and not delivers_raw_pairs(problem)


def may_distil(problem: Problem) -> bool:
    """Whether the hardware can ever distil two pairs."""
    return problem.m > 1 and problem.max_distill != 0 and not problem.swaps_only


def is_chain(problem: Problem) -> bool:
    """Whether the problem needs the chain's model: it has repeaters, or an option that only a chain knows."""
    return problem.nodes > 2 or problem.max_age is not None or problem.swaps_only


def as_given(problem: Problem) -> dict[str, str] | None:
    """The options that a problem was made from, with their units; None if it was made from its fields."""
    return vars(problem).get("_given")


def settings(problem: Problem) -> dict[str, Any]:
    """The fields that describe a problem to a reader: the main ones, and any other that is not at its default."""
    main = ("m", "p", "f0", "ft", "t_gen", "t_distill", "clock")
    shown = {name: value for name, value in problem.to_dict().items() if name in main or value != FIELDS[name].default}
    return {name: value for name, value in shown.items() if name != "ft" or target(problem) < math.inf}


def unit_seconds(problem: Problem) -> float | None:
    """The length of l/c in seconds; None if the distance is not known."""
    return None if problem.distance_km is None else units.signalling_time(problem.distance_km, problem.light_speed)


def read_time(name: str, text: Any, problem: Problem) -> float | None:
    """A deadline or a cut-off in l/c, from a bare number or a time with a unit."""
    if text is None:
        return None
    return ANY_TIME.check(name, ANY_TIME.read(name, text, per_second(problem.distance_km, problem.light_speed)))

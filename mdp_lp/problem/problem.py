"""The frozen, validated description of a link, its target and its limits. Each field declares an option."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.problem import units
from mdp_lp.problem.kinds import Choice, Count, Duration, Number, fraction, is_missing
from mdp_lp.problem.options import (
    ANY_TIME,
    HARDWARE,
    INDIRECT,
    LENGTH,
    LIMITS,
    LINK,
    check_fields,
    declared,
    option,
    per_second,
    resolve,
)

STEP_LIMITS = ("max_distill", "max_generate")
BUDGETS = ("budget_distill", "budget_attempts", "min_fidelity")
SMALLEST_P = 1e-12
"""Below this, one step is lost in the rounding error of the expected time."""

_CHANCE = fraction(SMALLEST_P, 1, f"a probability in (0, 1], and no less than {SMALLEST_P:g}")
_FIDELITY = fraction(0.25, 1, "a fidelity from 0.25 to 1")
_ANY_FIDELITY = fraction(0, 1, "a fidelity from 0 to 1")
_STEP = Duration(1e-6, 1e9, "a duration from 1e-6 to 1e9 l/c")
_LIFETIME = Duration(1e-6, math.inf, "a duration of 1e-6 l/c or more, or inf for perfect memories", may_be_endless=True)
_CAP = Count(0, may_be_endless=True)
_BUDGET = Number(0, 1e18, "a number from 0 to 1e18", may_be_endless=True)
_SPEED = Number(1e3, 299_792.458, "a speed from 1000 to 299792.458 km/s", "km/s", units.KILOMETRES_PER_SECOND)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Two nodes with `m` memories each, which want one pair of fidelity `ft` as soon as they can.

    Durations are in units of l/c, the one-way signalling time. The defaults are the paper's worked example.
    `Problem.from_options` also takes a gap, units and fibre loss.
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

    def __post_init__(self) -> None:
        check_fields(self)
        if self.f0 <= 0.5 and self.ft > self.f0:
            raise BadInput(
                f"`f0` is {self.f0:g}, and pairs of fidelity 0.5 or less are not entangled, so distillation cannot "
                f"raise them to {self.ft:g}; give `f0` above 0.5."
            )

    @classmethod
    def from_options(cls, **options: Any) -> Problem:
        """A problem from options as the command line takes them, such as gap=0.04 or coherence_time="85ms"."""
        problem = cls(**resolve(options, OPTIONS))
        vars(problem)["_given"] = {name: str(value) for name, value in options.items() if not is_missing(value)}
        return problem

    def to_dict(self) -> dict[str, Any]:
        """Every field by name; `Problem(**fields)` reads it back."""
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


FIELDS = declared(Problem)
OPTIONS = FIELDS | INDIRECT
"""Everything that `Problem.from_options`, a scenario or a table of cases may set."""
DURATIONS = tuple(name for name, spec in FIELDS.items() if isinstance(spec.kind, Duration))


def as_given(problem: Problem) -> dict[str, str] | None:
    """The options that a problem was made from, with their units; None if it was made from its fields."""
    return vars(problem).get("_given")


def settings(problem: Problem) -> dict[str, Any]:
    """The fields that describe a problem to a reader: the main ones, and any other that is not at its default."""
    main = ("m", "p", "f0", "ft", "t_gen", "t_distill", "clock")
    return {name: value for name, value in problem.to_dict().items() if name in main or value != FIELDS[name].default}


def unit_seconds(problem: Problem) -> float | None:
    """l/c in seconds, if the distance is known."""
    return None if problem.distance_km is None else units.signalling_time(problem.distance_km, problem.light_speed)


def read_time(name: str, text: Any, problem: Problem) -> float | None:
    """A deadline or a cut-off in l/c, from a bare number or a time with a unit."""
    if text is None:
        return None
    return ANY_TIME.check(name, ANY_TIME.read(name, text, per_second(problem.distance_km, problem.light_speed)))

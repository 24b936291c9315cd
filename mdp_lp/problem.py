"""The frozen, validated description of a link, its target and its limits."""

from __future__ import annotations

import math
import numbers
import sys
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from mdp_lp.errors import BadInput

CLOCKS = ("elapsed", "paper")
STEP_LIMITS = ("max_distill", "max_generate")
BUDGETS = ("budget_distill", "budget_attempts", "min_fidelity")

SMALLEST_P = 1e-12
"""Below this, one step is lost in the rounding error of the expected time."""

_DURATION = (1e-6, 1e9, "a duration from 1e-6 to 1e9 l/c")
_RANGES = {
    "p": (SMALLEST_P, 1.0, f"a probability in (0, 1], and no less than {SMALLEST_P:g}"),
    "f0": (0.25, 1.0, "a fidelity from 0.25 to 1"),
    "ft": (0.25, 1.0, "a fidelity from 0.25 to 1"),
    "t_gen": _DURATION,
    "t_distill": _DURATION,
    "budget_distill": (0.0, 1e18, "a number from 0 to 1e18"),
    "budget_attempts": (0.0, 1e18, "a number from 0 to 1e18"),
    "min_fidelity": (0.0, 1.0, "a fidelity from 0 to 1"),
    "gate_fidelity": (0.0, 1.0, "a fidelity from 0 to 1"),
    "readout_fidelity": (0.5, 1.0, "a fidelity from 0.5 to 1"),
    "coherence_time": (1e-6, math.inf, "a positive, finite duration (leave it out for perfect memories)"),
    "distance_km": (1e-6, 1e6, "a length from 1 mm to 1e6 km"),
}
_COUNTS = {"m": 1, "max_distill": 0, "max_generate": 0}


def flag(name: str) -> str:
    """The command line's spelling of a field."""
    return "--" + name.removesuffix("_km").replace("_", "-")


def checked_number(name: str, value: Any, low: float, high: float, wanted: str) -> float:
    """`value` as a finite float in [low, high]; otherwise an error that names the option and what it takes."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = value if isinstance(value, int) else float(value) if is_number else math.nan
    if not (is_number and low <= number <= high and abs(number) <= sys.float_info.max):
        raise BadInput(f"{flag(name)} is {value!r}; give {wanted}.")
    return float(value)


def checked_count(name: str, value: Any, least: int) -> int:
    """`value` as a whole number of at least `least`."""
    wanted = f"a whole number, {least} or more"
    if not checked_number(name, value, least, math.inf, wanted).is_integer():
        raise BadInput(f"{flag(name)} is {value!r}; give {wanted}.")
    return int(value)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Two nodes with `m` memories each, which want one pair of fidelity `ft` as soon as they can.

    Durations are in units of l/c, the one-way signalling time. The defaults are the paper's worked example.
    `Problem.from_options` also takes a gap, units and fibre loss.
    """

    m: int = 4
    p: float = 0.9
    f0: float = 0.648
    ft: float = 0.71
    t_gen: float = 1.0
    t_distill: float = 2.0
    clock: str = "elapsed"
    max_distill: int | None = None
    max_generate: int | None = None
    budget_distill: float | None = None
    budget_attempts: float | None = None
    min_fidelity: float | None = None
    gate_fidelity: float = 1.0
    readout_fidelity: float = 1.0
    coherence_time: float | None = None
    distance_km: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in _COUNTS:
                object.__setattr__(self, name, checked_count(name, value, _COUNTS[name]))
            elif name in _RANGES:
                object.__setattr__(self, name, checked_number(name, value, *_RANGES[name]))
        if self.clock not in CLOCKS:
            raise BadInput(f"--clock is {self.clock!r}; give 'elapsed' or 'paper'.")
        if self.f0 <= 0.5 and self.ft > self.f0:
            raise BadInput(
                f"--f0 is {self.f0:g}, and pairs of fidelity 0.5 or less are not entangled, so distillation cannot "
                f"raise them to {self.ft:g}; give --f0 above 0.5."
            )

    @classmethod
    def from_options(cls, **options: Any) -> Problem:
        """A problem from options as the command line takes them, such as gap=0.04 or coherence_time="85ms"."""
        from mdp_lp.options import resolve

        return cls(**resolve(options))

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
        unset: dict[str, Any] = dict.fromkeys(names)
        return replace(self, **unset)

"""One option of a problem as a thing to vary: its value, its range, which way is better, and the varied problem."""

from __future__ import annotations

import itertools
import math
import re
import sys
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from mdp_lp.errors import BadInput, named
from mdp_lp.problem import sources, units
from mdp_lp.problem.kinds import Count, Duration, quantity
from mdp_lp.problem.lists import INNER_NODE, SEGMENT, as_list, values
from mdp_lp.problem.names import canonical, suggestion
from mdp_lp.problem.options import LENGTHS, NEED_A_UNIT, overlay, per_second
from mdp_lp.problem.problem import FIELDS, OPTIONS, Problem, as_given, unit_seconds
from mdp_lp.problem.typed import attempt_times, before_source

_LEAST_ERROR = 1e-9
"""A fidelity this close to 1 is taken for 1."""
_SLIGHTLY = 0.01
"""A value at the low end of its span still moves, by this power of the factor, so that it has a slope on both sides."""


class Span(NamedTuple):
    """The values over which an option is varied by default."""

    low: float
    high: float
    better: int
    """1 if a higher value never does harm, -1 if a lower one never does, and 0 if it cuts both ways."""
    is_fidelity: bool = False
    """Whether its figure is 1 - value."""


_LIFETIME, _STEP, _BUDGET = Span(1e-2, 1e15, 1), Span(1e-4, 1e9, -1), Span(1e-2, 1e15, 1)
SPANS = {
    "p": Span(1e-10, 1, 1),
    "efficiency": Span(1e-9, 1, 1),
    "fibre_loss": Span(1e-6, 100, -1),
    "distance": Span(1e-3, 2000, -1),
    "total_distance": Span(1e-1, 20_000, -1),
    "bright_state": Span(1e-3, 0.5, 0),
    "visibility": Span(1e-3, 1, 1, True),
    "dark_count": Span(1e-12, 0.1, -1),
    "midpoint": Span(0, 1e6, 0),
    "modes": Span(1, 1e6, 1),
    "storage_fidelity": Span(0.5, 1, 1, True),
    "f0": Span(0.501, 1, 1, True),
    "gate_fidelity": Span(0.5, 1, 1, True),
    "readout_fidelity": Span(0.5, 1, 1, True),
    "p_swap": Span(1e-4, 1, 1),
    "t_gen": _STEP,
    "t_distill": _STEP,
    "t_swap": _STEP,
    "t_gate": _STEP,
    "emitters": Span(1, 2000, 1),
    "dephasing_attempts": _LIFETIME,
    "coherence_time": _LIFETIME,
    "t1": _LIFETIME,
    "t2": _LIFETIME,
    "m": Span(1, 64, 1),
    "nodes": Span(2, 33, 0),
    "max_age": Span(0, 1e9, 1),
    "max_distill": Span(0, 500, 1),
    "max_generate": Span(1, 1000, 1),
    "budget_distill": _BUDGET,
    "budget_attempts": _BUDGET,
    "budget_swaps": _BUDGET,
    "ft": Span(0.5, 1, -1, True),
    "min_fidelity": Span(0.5, 1, -1, True),
}
"""The options that can be varied. Durations are in l/c, and lengths in km."""
_BUDGETS = ("budget_distill", "budget_attempts", "budget_swaps", "min_fidelity")
_MAY_BE_UNSET = (
    *_BUDGETS[:3], "coherence_time", "t1", "t2", "max_age", "max_distill", "max_generate", "emitters",
    "dephasing_attempts",
)  # fmt: skip
_MOST_DECIBELS = 200
_ALONG_A_SEGMENT = 4.0
"""The width of a segment on the scale on which its station's place is searched."""
_ONE_PART = re.compile(r"(.+?)\s*\[\s*([0-9]{1,3})\s*\]")


def options_of(problem: Problem) -> dict[str, Any]:
    """The options that make a problem: as they were typed, so that those with units follow a change of distance."""
    fields = {name: value for name, value in problem.to_dict().items() if value != FIELDS[name].default}
    return dict(as_given(problem) or fields)


def name_in(text: str) -> str:
    """The option that a user's name for a setting means, which must be one that can be varied."""
    one_part = _ONE_PART.fullmatch(str(text).strip())
    name = canonical(one_part[1] if one_part else str(text))
    if name not in SPANS:
        known = f"Choose from {', '.join(SPANS)}, or use a sweep." if name in OPTIONS else suggestion(name, SPANS)
        raise BadInput(f"`vary` is {str(text)[:40]!r}, which is no option that can be varied. {known}")
    return name


@dataclass(frozen=True)
class VariedOption:
    """An option of a problem, for the whole route or for some of its segments or nodes."""

    problem: Problem
    name: str
    parts: tuple[int, ...] = ()
    """Places in the option's list. With none, the setting is that of every part."""

    @classmethod
    def named(cls, problem: Problem, text: str) -> VariedOption:
        """The setting that a user names, as "p", or as "p[1]" for the segment from node 1 or "t2[1]" for that node."""
        one_part, name = _ONE_PART.fullmatch(str(text).strip()), name_in(text)
        whole = cls(problem, name)
        if one_part:
            if (part := int(one_part[2]) - whole._first_place) not in range(whole.count):
                places = f"{name}[{whole._first_place}] to {name}[{whole._first_place + whole.count - 1}]"
                remedy = f"give {places}" if whole.count else f"give {name} alone"
                raise BadInput(f"`vary` is {text!r}, and there is no such part; {remedy}.")
            return replace(whole, parts=(part,))
        if len(set(whole.each)) > 1:
            raise BadInput(
                f"{named(name)} differs along the route, so say which part to vary, as "
                f"{name}[{whole._first_place}]; or give it one value."
            )
        return whole

    @property
    def _first_place(self) -> int:
        """The node at which the option's list starts."""
        return int(OPTIONS[self.name].each == INNER_NODE)

    @property
    def count(self) -> int:
        """How many parts of the route have a value of their own."""
        part, problem = OPTIONS[self.name].each, self.problem
        if self.name == "t_gen" and not (problem.t_gen_shares or as_list("t_gen", options_of(problem).get("t_gen"))):
            return 0  # one value is not the same as a list of equal ones
        return problem.nodes - part.fewer_than_nodes if part else 0

    @property
    def unit(self) -> str:
        """What its values are in."""
        is_whole_loss = self.name == "fibre_loss" and sources.is_whole_loss(options_of(self.problem).get(self.name))
        return "dB" if is_whole_loss else OPTIONS[self.name].kind.unit

    @property
    def key(self) -> str:
        """Its name as `named` reads it."""
        return f"{self.name}[{self.parts[0] + self._first_place}]" if self.parts else self.name

    @property
    def place(self) -> str:
        """Its part of the route in words; empty for the whole."""
        if not self.parts:
            return ""
        node = self.parts[0] + self._first_place
        return f"segment {node}-{node + 1}" if OPTIONS[self.name].each == SEGMENT else f"node {node}"

    @property
    def is_whole_number(self) -> bool:
        return isinstance(OPTIONS[self.name].kind, Count)

    @property
    def is_duration(self) -> bool:
        return isinstance(OPTIONS[self.name].kind, Duration)

    @property
    def changes_unit(self) -> bool:
        """Whether it changes the length of l/c."""
        return self.name in LENGTHS or (self.name == "nodes" and "total_distance" in options_of(self.problem))

    @cached_property
    def each(self) -> tuple[float | None, ...]:
        """The option's present value on each part, or its one value. None means that it is not set."""
        problem, name, given = self.problem, self.name, options_of(self.problem)
        if name == "total_distance":
            lengths = values(problem.distance_km)
            return (problem.distance_km and sum(lengths) * (problem.nodes - 1) / len(lengths),)
        if name == "t_gen":
            own = attempt_times(problem)
        elif name in FIELDS or name == "distance":
            own = before_source(problem).get(name, getattr(problem, "distance_km" if name == "distance" else name))
        elif name in given:
            own = tuple(OPTIONS[name].kind.read(name, each) for each in as_list(name, given[name]) or [given[name]])
        elif name == "midpoint":
            own = tuple(length and length / 2 for length in values(problem.distance_km))
        else:
            own = sources.DEFAULTS.get(name)
        return values(own) * (max(self.count, 1) if len(values(own)) == 1 else 1)

    @property
    def own_values(self) -> list[float]:
        """The present values of its own parts, without those that are not set."""
        return [each for each in [self.each[part] for part in self.parts] or self.each if each is not None]

    @property
    def value(self) -> float | None:
        """Its present value; for a whole list, that of the first part which has one."""
        return next(iter(self.own_values), None)

    @cached_property
    def span(self) -> Span:
        """Its default range, within T2 <= 2 T1, and for a station within its segment."""
        span = SPANS[self.name]
        if self.name == "midpoint":
            return span._replace(high=min(replace(self, name="distance").own_values, default=span.high))
        if self.unit == "dB":
            return span._replace(high=_MOST_DECIBELS)
        if self.name not in ("t1", "t2") or self.problem.coherence_time:
            return span
        others = VariedOption(self.problem, "t2" if self.name == "t1" else "t1").each
        others = tuple(others[part] for part in self.parts) or others
        if self.name == "t2":
            return span._replace(high=min(2 * (each or math.inf) for each in (*others, span.high / 2)))
        return span._replace(low=max((each or 0) / 2 for each in (*others, 2 * span.low)))

    def is_monotone(self, *, constrained: bool) -> bool:
        """Whether a policy can imitate, at a better value, whatever it does at a worse one.

        It cannot if it is denied drops, or if a limit is on what it delivers or on anything that a user chooses. Nor
        can it imitate dark counts, which herald more pairs as well as worse ones.
        """
        limited = constrained or self.problem.swaps_only or self.problem.min_fidelity is not None
        return self.name in _BUDGETS or not (limited or self.name == "dark_count")

    @property
    def ideal(self) -> float | None:
        """The best value that there is, which may be infinite; None if there is always a better one."""
        if self.span.better > 0 and (self.span.high == 1 or (self.name == "t2" and self.span.high < _LIFETIME.high)):
            return self.span.high
        if self.name in _MAY_BE_UNSET:
            return math.inf
        if self.name in ("t_swap", "t_gate"):
            return 0.0
        return self.span.low if self.span.is_fidelity else None

    def position(self, value: float) -> float:
        """A value on the scale on which it is searched: logarithmic in its figure, and rising with the value."""
        if self.name == "midpoint":
            return _ALONG_A_SEGMENT * value / self.span.high
        if self.span.is_fidelity:
            return -math.log(max(1 - value, _LEAST_ERROR))
        return math.log(value + 1 if self.is_whole_number else max(value, sys.float_info.min))

    def value_at(self, position: float) -> float:
        """The value at a position on that scale. It has seven digits, so that what is printed is what was solved."""
        if self.is_whole_number:
            return round(math.exp(position) - 1)
        if self.name == "midpoint":
            return float(f"{position / _ALONG_A_SEGMENT * self.span.high:.7g}")
        figure = Decimal(f"{math.exp(-position if self.span.is_fidelity else position):.7g}")
        if self.span.is_fidelity:
            return 1.0 if figure < 1.01 * _LEAST_ERROR else float(1 - figure)
        return float(figure)

    def scaled(self, value: float, factor: float) -> float:
        """A value with its figure multiplied by a factor, but no further than the option allows."""
        if self.span.is_fidelity:
            return max(1 - (1 - value) * factor, min(self.span.low, value))
        lowest, highest = min(self.span.low, value * factor**_SLIGHTLY), max(self.span.high, value)
        scaled = min(max(value * factor, lowest), highest)
        return round(scaled) if self.is_whole_number else scaled

    def options_with(self, value: float) -> dict[str, Any]:
        """The problem's options with this value in place of its own."""
        listed = [value if part in self.parts else own for part, own in enumerate(self.each)] if self.parts else [value]
        return self._options(listed)

    def options_scaled(self, factor: float) -> dict[str, Any]:
        """The problem's options with the figure of each of its parts multiplied by a factor."""
        return self._options([
            self.scaled(own, factor) if own is not None and (part in self.parts or not self.parts) else own
            for part, own in enumerate(self.each)
        ])  # fmt: skip

    def _options(self, listed: list[Any]) -> dict[str, Any]:
        unit = self.unit if self.name in (*NEED_A_UNIT, "fibre_loss") else ""
        texts = ["inf" if each is None else f"{each!r}{unit}" for each in listed]
        stays_a_list = self.name == "t_gen" and self.count
        value = texts * (self.count // len(texts)) if stays_a_list else texts if len(set(texts)) > 1 else texts[0]
        nodes = {"nodes": self.problem.nodes} if self.name != "nodes" else {}
        options = overlay(options_of(self.problem) | nodes, {self.name: value})
        if "midpoint" in options and self.changes_unit:
            options["midpoint"] = self._in_proportion("midpoint", listed)
        if sources.is_whole_loss(options.get("fibre_loss")) and self.changes_unit:
            options["fibre_loss"] = self._in_proportion("fibre_loss", listed)
        if self.name != "midpoint" and sources.midpoint_is_unused(options):
            del options["midpoint"]
        return options

    def _in_proportion(self, name: str, listed: list[Any]) -> str | list[str]:
        """The stations' places, or the segments' whole losses, once the segments have these new lengths."""
        other = VariedOption(self.problem, name)
        if self.name == "nodes":
            return f"{other.own_values[0] * (self.problem.nodes - 1) / (listed[0] - 1)!r}{other.unit}"
        ratios = [new / (old or new) for new, old in zip(itertools.cycle(listed), self.each)]
        return [f"{own * ratio!r}{other.unit}" for own, ratio in zip(other.own_values, itertools.cycle(ratios))]

    def read_range(self, given: Any) -> tuple[float, float]:
        """The range that a user gives, as "low:high" or as two values; with None, the default."""
        if given is None:
            return self.span.low, self.span.high
        ends = given.split(":") if isinstance(given, str) else as_list("between", given) or []
        if len(ends) != 2:
            raise BadInput(f"`between` is {str(given)[:40]!r}; give the lowest and the highest value, as 0.01:0.3.")
        low, high = (self._read(each) for each in ends)
        if not low < high or (low <= 0 and not self.is_whole_number and self.name != "midpoint"):
            raise BadInput(f"`between` is {given!r}; give two values above 0, the lower first.")
        return low, high

    def _read(self, text: Any) -> float:
        kind, problem = OPTIONS[self.name].kind, self.problem
        scale = [per_second(problem.distance_km, problem.light_speed)] if isinstance(kind, Duration) else []
        value = kind.read("between", text, *scale)
        if self.name == "fibre_loss" and quantity("between", text, units.LOSS)[1] not in ("", self.unit.lower()):
            raise BadInput(f"`between` has {text}, and `fibre_loss` is in {self.unit}; give both in the same unit.")
        if value is None:
            raise BadInput("`between` takes finite values.")
        return kind.check("between", value)

    def in_seconds(self, value: float | None) -> float | None:
        """A duration's value in seconds, if the distance is known."""
        unit = unit_seconds(self.problem)
        return value * unit if value is not None and unit and self.is_duration else None

    def words(self, value: float, digits: int = 6) -> str:
        """A value with its unit. A fidelity gets so many digits of its distance from 1."""
        if seconds := self.in_seconds(value):
            return f"{value:.{digits}g} l/c = {units.in_words(seconds)}"
        nines = max(-math.floor(math.log10(1 - value)) - 1, 0) if self.span.is_fidelity and value < 1 else 0
        return f"{value:.{15 if self.is_whole_number else digits + nines}g} {self.unit}".rstrip()

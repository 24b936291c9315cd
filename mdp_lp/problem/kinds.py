"""The kinds of value that an option takes. Each reads text as people write it, and checks a value's range."""

from __future__ import annotations

import math
import numbers
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar

from mdp_lp.errors import BadInput, named
from mdp_lp.problem import units
from mdp_lp.problem.own_circuits import CircuitFiles

Units = Mapping[str, Decimal]
"""The size of each unit, in the unit that the value is kept in."""

_QUANTITY = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*([^\s0-9.,]*)")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+\s*[^\s0-9.,]*")
_DIGIT_SEPARATOR = re.compile(r"(?<=[0-9])(_(?=[0-9])|[ \u00a0\u2009\u202f](?=[0-9]{3}(?![0-9])))")
"""An underscore between digits, as in 10_000, or a space before a group of three, as in 10 000."""
_THOUSANDS_COMMAS = re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?\s*[^\s0-9.,]*")
_PERFECT = 5e-16
"""An infidelity below this is rounding error."""
_ENDLESS = ("inf", "+inf", "infinity", "infinite", "\u221e")


def is_missing(value: Any) -> bool:
    """Whether a value means "not given": None, or the NaN or NA of an empty pandas cell."""
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, numbers.Real) and value != value)


def is_endless(value: Any) -> bool:
    """Whether a value, as a number or as text, is infinity."""
    return str(value).strip().lower() in _ENDLESS


def as_written(value: Any) -> float:
    """A number as a float. One in single or half precision is the decimal that it prints as, so 0.83 stays 0.83."""
    return float(str(value)) if getattr(value, "itemsize", 8) < 8 and not is_missing(value) else float(value)


def checked_number(name: str, value: Any, low: float, high: float, wanted: str) -> float:
    """Return `value` as a finite float in [low, high], or raise an error that says what the argument takes."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = value if isinstance(value, int) else as_written(value)  # a huge int would overflow a float
        if low <= number <= high and abs(number) <= sys.float_info.max:
            return float(number)
    raise BadInput(f"{named(name)} is {value!r}; give {wanted}.")


def checked_count(name: str, value: Any, least: int) -> int:
    """Return `value` as a whole number of at least `least`, or raise `BadInput`."""
    wanted = f"a whole number, {least} or more"
    if not checked_number(name, value, least, math.inf, wanted).is_integer():
        raise BadInput(f"{named(name)} is {value!r}; give {wanted}.")
    return int(value)


def quantity(name: str, value: Any, known_units: Units | None = None) -> tuple[Decimal, str]:
    """Split a value into its number and its unit, which is empty if it has none."""
    text = _DIGIT_SEPARATOR.sub("", str(value).strip().replace("\u2212", "-"))
    match = _QUANTITY.fullmatch(text)
    if match and (not match[2] or match[2].lower() in (known_units or ())):
        return Decimal(match[1]), match[2].lower()
    remedy = "give a finite number, with a point for decimals"
    if _THOUSANDS_COMMAS.fullmatch(text):
        decimal = f", or {text.replace(',', '.')} if it marks decimals" if _DECIMAL_COMMA.fullmatch(text) else ""
        remedy = f"a number has no comma. Write {text.replace(',', '_')}{decimal}"
    elif _DECIMAL_COMMA.fullmatch(text):
        remedy = f"a comma is no decimal mark, and only a sweep takes a list. Write {text.replace(',', '.')}"
    elif "," in text and not text.startswith("["):
        remedy = f"give one value. Only a sweep takes several cases, and a route's list has brackets: [{text[:40]}]"
    elif known_units:
        remedy += f", and any unit from {', '.join(unit for unit in known_units if unit.isascii())}"
    raise BadInput(f"{named(name)} is {str(value)[:40]!r}; {remedy}.")


def percent(share: float, digits: int = 3, *, decimals: int | None = None) -> str:
    """A share as a percentage, to so many significant digits, or else to so many decimals.

    It has no exponent, and reads 100% only if the share is 1: it gains digits until the two differ.
    """
    value = 100 * share
    whole = math.isclose(abs(share), 1, rel_tol=1e-14)  # a sum of shares may miss 1 by rounding
    if decimals is None and 0 < abs(value) < 1e-6:
        return "under 0.000001%"
    places = max(digits - 1 - Decimal(value).adjusted(), 0) if decimals is None else decimals
    while not whole and abs(round(value, places)) == 100:
        if places >= 4:
            return "nearly 100%" if share > 0 else "nearly -100%"
        places += 1
    text = f"{round(value, places) + 0:.{places}f}"
    return f"{text.rstrip('0').rstrip('.') if decimals is None and places else text}%"


def fidelity_text(fidelity: float, decimals: int = 4) -> str:
    """A fidelity to so many decimals; or if those would not tell it from 1, by its infidelity, as in 1-3.2e-07."""
    if _PERFECT < 1 - fidelity < 10.0**-decimals:
        return f"1-{1 - fidelity:.{max(decimals - 3, 1)}e}"
    return f"{fidelity:.{decimals}f}"


def number_text(value: float) -> str:
    """An option's value to ten digits; or to all that it has, if it would then read as 1."""
    return repr(value) if f"{value:.10g}" == "1" and value != 1 else f"{value:.10g}"


@dataclass(frozen=True)
class Number:
    """The kind of option that is a real number from `low` to `high`. Text may give it in any of `units`."""

    low: float
    high: float
    wanted: str
    """The range in words."""
    unit: str = ""
    """What a bare number is in."""
    units: Units = field(default_factory=dict)
    may_be_endless: bool = False
    """Infinity is the same as leaving it out."""

    def exact(self, name: str, text: Any) -> Decimal:
        """Read the value as a `Decimal`, so that sums of values are exact."""
        amount, unit = quantity(name, text, self.units)
        return amount * self.units[unit] if unit else amount

    def read(self, name: str, text: Any) -> Any:
        """The value of some text. A whole one stays whole, so that messages repeat it as it was typed."""
        if self.may_be_endless and is_endless(text):
            return None
        amount = self.exact(name, text)
        return int(amount) if amount == amount.to_integral_value() and abs(amount) < 10**15 else float(amount)

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the form in which it is stored, or raise `BadInput`."""
        if self.may_be_endless and value == math.inf:
            return None
        return checked_number(name, value, self.low, self.high, self.wanted)


@dataclass(frozen=True)
class Count(Number):
    """The kind of option that is a whole number, `low` or more."""

    high: float = math.inf
    wanted: str = "a whole number"

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the form in which it is stored, or raise `BadInput`."""
        if self.may_be_endless and value == math.inf:
            return None
        return checked_count(name, value, int(self.low))


@dataclass(frozen=True)
class Duration(Number):
    """The kind of option that is a time in l/c. Text may give it in seconds, if the length of l/c is known."""

    unit: str = "l/c"
    units: Units = field(default_factory=lambda: units.SECONDS)

    def read(self, name: str, text: Any, per_second: Decimal | None = None) -> Any:
        """The value in l/c, of which a second holds `per_second`."""
        if (self.may_be_endless and is_endless(text)) or not quantity(name, text, self.units)[1]:
            return super().read(name, text)
        if per_second is None:
            raise BadInput(
                f"{named(name)} is {text}, a physical time, but other durations and the results are in units of l/c. "
                "Give `distance` (such as 25km) to relate the two, or give a bare number in l/c."
            )
        value = float(self.exact(name, text) * per_second)
        if value > 0 and not self.low <= value <= self.high:
            raise BadInput(
                f"{named(name)} is {text}, which at this distance is {value:.3g} l/c; check its unit, and give "
                f"{self.wanted}."
            )
        return value


@dataclass(frozen=True)
class Choice:
    """The kind of option that is one of a few words."""

    words: tuple[str, ...]
    unit: str = ""

    @property
    def wanted(self) -> str:
        """A phrase, for messages, that says which values are allowed."""
        return f"{', '.join(map(repr, self.words[:-1]))} or {self.words[-1]!r}"

    def read(self, name: str, text: Any) -> Any:
        """The word, whatever its letter case and dashes."""
        return re.sub(r"[\s_]+", "-", str(text).strip().lower())

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the form in which it is stored, or raise `BadInput`."""
        if not isinstance(value, str) or value not in self.words:
            raise BadInput(f"{named(name)} is {value!r}; give {self.wanted}.")
        return value


@dataclass(frozen=True)
class Switch:
    """The kind of option that is on or off."""

    ON: ClassVar = ("true", "yes", "1", "1.0")
    wanted: str = "true or false"
    unit: str = ""

    def read(self, name: str, text: Any) -> Any:
        """The truth of a word."""
        word = str(text).strip().lower()
        if word not in (*self.ON, "false", "no", "0", "0.0"):
            raise BadInput(f"{named(name)} is {text!r}; give {self.wanted}.")
        return word in self.ON

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the form in which it is stored, or raise `BadInput`."""
        if isinstance(value, str) or value not in (True, False):
            raise BadInput(f"{named(name)} is {value!r}; give {self.wanted}.")
        return bool(value)


Kind = Number | Choice | Switch | CircuitFiles


def fraction(low: float, high: float, wanted: str) -> Number:
    """A probability or a fidelity, which text may give as a percentage."""
    return Number(low, high, wanted, units=units.PERCENT)


def distance_words(gap: float, digits: int = 3) -> str:
    """A relative gap, (high - low) / high, as "12.5%"; or from a half on as the ratio, "a factor of 21"."""
    if not 0.5 <= gap < 1:
        return percent(gap, digits)
    return f"a factor of {float(f'{1 / (1 - gap):.{digits}g}'):,.12g}"


def gap_words(gap: float, digits: int = 3) -> str:
    """The gap between two bounds, as "gap 12.5%" or "a factor of 21 apart"."""
    words = distance_words(gap, digits)
    return f"gap {words}" if words.endswith("%") else f"{words} apart"

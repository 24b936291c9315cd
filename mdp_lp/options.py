"""The problem's options as people write them. Flags, scenario files and tables of cases all pass through here."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.physics import units
from mdp_lp.problem import Problem, checked_number, flag

LINK, LIMITS, HARDWARE = "Link and target", "Limits and budgets", "Imperfect hardware and units"

OPTIONS: dict[str, tuple[str, str, str]] = {
    "m": (LINK, "N", "Memories at each node. Default 4."),
    "p": (LINK, "P", "Success probability of one generation attempt. Default 0.9."),
    "f0": (LINK, "F", "Fidelity of a raw pair. Default 0.648."),
    "ft": (LINK, "F", "Target fidelity. Default 0.71."),
    "gap": (LINK, "DF", "The target as a gain over f0, in place of --ft."),
    "t_gen": (LINK, "TIME", "Duration of a generation attempt. Default 1 (l/c)."),
    "t_distill": (LINK, "TIME", "Duration of a distillation. Default 2 (l/c)."),
    "clock": (LINK, "elapsed|paper", "elapsed (default) counts every step; paper leaves out the delivering one."),
    "max_distill": (LIMITS, "K", "At most K distillations in one step."),
    "max_generate": (LIMITS, "K", "At most K generation attempts in one step."),
    "budget_distill": (LIMITS, "X", "At most X distillations per delivered pair, on average."),
    "budget_attempts": (LIMITS, "X", "At most X generation attempts per delivered pair, on average."),
    "min_fidelity": (LIMITS, "F", "Least mean fidelity of the delivered pair."),
    "gate_fidelity": (HARDWARE, "G", "Fidelity of each node's two-qubit gate. Default 1."),
    "readout_fidelity": (HARDWARE, "H", "Fidelity of each node's readout. Default 1."),
    "coherence_time": (HARDWARE, "TIME", "Decay time of a stored pair, as 300 (l/c) or 85ms. Default: no decay."),
    "distance": (HARDWARE, "LENGTH", "Length of the fibre, as 25km. Sets l/c, so that results come in seconds too."),
    "fibre_loss": (HARDWARE, "DB/KM", "Derive p from this loss over --distance. Default 0.2 with --efficiency."),
    "efficiency": (HARDWARE, "ETA", "Derive p as this efficiency times the fibre's transmission."),
}
"""name -> (group, placeholder, help)."""

DURATIONS = ("t_gen", "t_distill", "coherence_time")
_ALIASES = {"fiber_loss": "fibre_loss", "f_t": "ft", "f_0": "f0"}
KNOWN = (*OPTIONS, "single_ed", "distance_km")
_RIVALS = (
    ({"ft"}, {"gap"}),
    ({"p"}, {"fibre_loss", "efficiency"}),
    ({"max_distill"}, {"single_ed"}),
    ({"distance"}, {"distance_km"}),
)
"""Two ways to set one thing."""

_QUANTITY = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*([^\s0-9.,]*)")


def canonical(key: str) -> str:
    """An option's name, whatever its letter case and whether it has dashes, spaces or underscores."""
    name = re.sub(r"[\s_-]+", "_", key.strip().lower()).strip("_")
    return _ALIASES.get(name, name)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the likeliest intended key, or all of them."""
    known = list(known)
    close = difflib.get_close_matches(name, known, n=1) or [key for key in known if len(key) > 2 and key in name]
    return f"Did you mean {close[0]!r}?" if close else f"The known ones are {', '.join(known)}."


def quantity(name: str, value: Any, known_units: Mapping[str, Decimal] | None = None) -> tuple[Decimal, str]:
    """A number and its unit (empty if it has none), from a number or from text."""
    match = _QUANTITY.fullmatch(str(value).strip().replace("\u2212", "-"))
    unit = match[2].lower() if match else ""
    if match is None or (unit and unit not in (known_units or ())):
        listed = ", ".join(unit for unit in known_units or () if unit.isascii())
        raise BadInput(
            f"{flag(name)} is {str(value)[:40]!r}; give a finite number, with a point for decimals"
            + (f", and any unit from {listed}." if listed else ".")
        )
    return Decimal(match[1]), unit


def number(name: str, value: Any) -> float:
    """A plain number; a whole one stays whole, so that messages repeat it as it was typed."""
    amount = quantity(name, value)[0]
    return int(amount) if amount == amount.to_integral_value() and abs(amount) < 10**15 else float(amount)


def duration(name: str, value: Any, distance_km: float | None) -> float:
    """A duration in l/c, from a bare number or, if the distance is known, from a time with a unit."""
    amount, unit = quantity(name, value, units.SECONDS)
    if not unit:
        return float(amount)
    if distance_km is None:
        raise BadInput(
            f"{flag(name)} is {value}, a physical time, but other durations and the results are in units of l/c. "
            "Give --distance (such as 25km) to relate the two, or give a bare number in l/c."
        )
    return float(amount * units.SECONDS[unit] * units.LIGHT_IN_FIBRE / Decimal(repr(distance_km)))


def overlay(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`base` overridden by `over`. Setting a thing one way (--gap) also overrides the other way (ft)."""
    beaten: set[str] = set()
    for one, other in _RIVALS:
        beaten |= (other if one & over.keys() else set()) | (one if other & over.keys() else set())
    return {name: value for name, value in base.items() if name not in beaten} | dict(over)


def resolve(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Problem`, from options given as numbers or text."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - set(KNOWN):
        raise BadInput(f"There is no option {name!r}. {suggestion(name, KNOWN)}")
    if "single_ed" in given and not _switch("single_ed", given["single_ed"]):
        del given["single_ed"]
    for one, other in _RIVALS:
        if one & given.keys() and other & given.keys():
            first, second = (flag(min(side & given.keys())) for side in (one, other))
            raise BadInput(f"{first} and {second} set the same thing; give only one of them.")

    fields: dict[str, Any] = {}
    distance_km = _distance(given)
    for name, value in given.items():
        if name in DURATIONS:
            fields[name] = duration(name, value, distance_km)
        elif name == "clock":
            fields[name] = str(value).strip().lower()
        elif name == "single_ed":
            fields["max_distill"] = 1
        elif name in ("distance", "distance_km"):
            fields["distance_km"] = distance_km
        elif name not in ("gap", "fibre_loss", "efficiency"):
            fields[name] = number(name, value)
    if "gap" in given:
        fields["ft"] = _target(given.get("f0", Problem.f0), given["gap"])
    if "fibre_loss" in given or "efficiency" in given:
        fields["p"] = _derived_p(given, distance_km)
    return fields


def _switch(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise BadInput(f"{flag(name)} is {value!r}; give true or false.")
    return word in ("true", "yes", "1")


def _target(f0: Any, gap: Any) -> float:
    """f0 + gap in decimal arithmetic, so that 0.6 + 0.04 is the same target as 0.64."""
    target = float(quantity("f0", f0)[0] + quantity("gap", gap)[0])
    if 0.25 <= float(quantity("f0", f0)[0]) <= 1 and not 0.25 <= target <= 1:
        raise BadInput(f"--gap {gap} from f0 = {f0} gives the target {target:g}; keep it from 0.25 to 1.")
    return target


def _distance(given: Mapping[str, Any]) -> float | None:
    if "distance_km" in given:
        return Problem(distance_km=number("distance_km", given["distance_km"])).distance_km
    if "distance" not in given:
        return None
    amount, unit = quantity("distance", given["distance"], units.KILOMETRES)
    if not unit:
        raise BadInput(f"--distance is {given['distance']}, with no unit; write {amount}km or {amount}m.")
    return Problem(distance_km=float(amount * units.KILOMETRES[unit])).distance_km


def _derived_p(given: Mapping[str, Any], distance_km: float | None) -> float:
    if distance_km is None:
        raise BadInput("--fibre-loss and --efficiency derive p from the fibre's length; give --distance too.")
    loss = float(quantity("fibre_loss", given.get("fibre_loss", units.TELECOM_LOSS), {"db/km": Decimal(1)})[0])
    efficiency = number("efficiency", given.get("efficiency", 1))
    p = units.success_probability(
        distance_km,
        checked_number("fibre_loss", loss, 0, 1e6, "a loss in dB/km, 0 or more"),
        checked_number("efficiency", efficiency, 1e-300, 1, "a probability in (0, 1]"),
    )
    try:
        return Problem(p=p).p
    except BadInput:
        raise BadInput(f"This fibre and efficiency give p = {p:.3g}, too small to model; shorten --distance.") from None

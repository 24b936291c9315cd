"""Physical units, and the fibre that ties lengths and times to l/c."""

from __future__ import annotations

from decimal import Decimal

LIGHT_IN_FIBRE = 200_000.0
"""km/s: the speed of light over a group index of 1.5."""
TELECOM_LOSS = 0.2
"""dB/km, assumed when an efficiency is given without a loss."""

SECONDS = {
    "ns": Decimal("1e-9"),
    "us": Decimal("1e-6"),
    "\u00b5s": Decimal("1e-6"),
    "\u03bcs": Decimal("1e-6"),
    "ms": Decimal("1e-3"),
    "s": Decimal(1),
    "sec": Decimal(1),
    "min": Decimal(60),
    "h": Decimal(3600),
}
KILOMETRES = {"m": Decimal("1e-3"), "km": Decimal(1)}
KILOMETRES_PER_SECOND = {"m/s": Decimal("1e-3"), "km/s": Decimal(1), "c": Decimal("299792.458")}
GIGABYTES = {
    **{f"{prefix}{suffix}": Decimal(1000) ** power for power, prefix in enumerate("kmgt", -2) for suffix in ("b", "")},
    **{f"{prefix}ib": Decimal(1024) ** power / 10**9 for power, prefix in enumerate("kmgt", 1)},
}
LOSS = {"db/km": Decimal(1), "db": Decimal(1)}
"""For each km, or for a whole segment. Neither converts to the other without a length."""
PERCENT = {"%": Decimal("0.01")}


def signalling_time(distance_km: float, light_speed: float) -> float:
    """The time l/c that light takes to cross the fibre, in seconds."""
    return distance_km / light_speed


def in_words(seconds: float) -> str:
    """A physical time with a fitting unit."""
    for scale, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "us")):
        if seconds >= scale:
            return f"{seconds / scale:.4g} {unit}"
    return f"{seconds / 1e-9:.4g} ns"

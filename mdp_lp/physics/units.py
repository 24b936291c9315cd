"""Physical units: lengths in km, times in seconds, and the fibre that ties them to l/c."""

from __future__ import annotations

from decimal import Decimal

LIGHT_IN_FIBRE = 200_000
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
    "min": Decimal(60),
    "h": Decimal(3600),
}
KILOMETRES = {"m": Decimal("1e-3"), "km": Decimal(1)}


def signalling_time(distance_km: float) -> float:
    """l/c in seconds."""
    return distance_km / LIGHT_IN_FIBRE


def success_probability(distance_km: float, loss_db_per_km: float, efficiency: float) -> float:
    """p = efficiency * 10^(-loss * distance / 10)."""
    return efficiency * 10 ** (-loss_db_per_km * distance_km / 10)

"""A single-click source: each node emits a photon with chance alpha, and one click at the midpoint heralds a pair.

A larger bright-state population alpha makes pairs more often, and makes them worse.
"""

from __future__ import annotations

from decimal import Decimal

from mdp_lp.errors import BadInput

SHARES = ("error_x", "error_y", "error_z")
RAW_PAIR = ("f0", *SHARES)
"""The fields of a problem that describe a raw pair."""
NO_SHARE = "`error_x`, `error_y` and `error_z` share out the error 1 - f0, and are all 0; make one positive."


def success_probability(distance_km: float, loss_db_per_km: float, efficiency: float, alpha: float) -> float:
    """The chance of a click. Either photon may cause it, and each crosses half the fibre.

    p = 2 alpha * efficiency * 10^(-loss * distance / 20)
    """
    return 2 * alpha * efficiency * 10 ** (-loss_db_per_km * distance_km / 20)


def raw_pair(alpha: float, f0: float, *shares: float | None) -> tuple[float, ...]:
    """The heralded pair's fidelity and its weights of X, Y and Z, from `f0` and the shares of those three errors.

    With chance alpha both qubits are bright, a state whose Pauli twirl is half X and half Y. So the pair is
        (1 - alpha) * (the pair that f0 and the shares give) + alpha/2 * (X + Y)
    The arithmetic is decimal, so that 0.95 * 0.9 meets a target of 0.855.
    """
    bright, fidelity = Decimal(repr(alpha)), Decimal(repr(f0))
    parts = [Decimal(repr(share or 0)) for share in shares]
    if not any(parts):
        if f0 < 1 and any(share is not None for share in shares):
            raise BadInput(NO_SHARE)
        parts = [Decimal(1)] * 3
    x, y, z = ((1 - bright) * (1 - fidelity) * part / sum(parts) for part in parts)
    return float((1 - bright) * fidelity), float(x + bright / 2), float(y + bright / 2), float(z)

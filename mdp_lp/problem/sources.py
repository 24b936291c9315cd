"""The source of raw pairs: from the fibre, the photons and the detectors to p, the raw pair and an attempt's duration.

Each node sends a photon along its arm of the fibre to a station, where two detectors herald a pair. They do not count
photons. A pair is its weights (I, Z, X, Y), in decimal arithmetic, so that 0.95 * 0.9 meets a target of 0.855.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

from mdp_lp.errors import BadInput, named
from mdp_lp.problem import units
from mdp_lp.problem.kinds import quantity
from mdp_lp.problem.lists import OneOrEach, as_list, side_by_side, values

SMALLEST_P = 1e-12
"""Below this, one step is lost in the rounding error of the expected time."""
SHARES = ("error_x", "error_y", "error_z")
RAW_PAIR = ("f0", *SHARES)
"""The fields of a problem that describe a raw pair."""
NO_SHARE = "`error_x`, `error_y` and `error_z` share out the error 1 - f0, and are all 0; make one positive."

CLICKS = ("bright_state", "double_click")
ADD_ERRORS = ("bright_state", "visibility", "dark_count", "storage_fidelity")
GIVE_P = ("fibre_loss", "efficiency", *CLICKS)
DEFAULTS = {
    "efficiency": 1.0,
    "fibre_loss": units.TELECOM_LOSS,
    "visibility": 1.0,
    "dark_count": 0.0,
    "modes": 1,
    "storage_fidelity": 1.0,
}
"""What a source has where an option is not given."""

Weights = Sequence[Decimal]
_NONE = Decimal(0)


def derives_p(given: Collection[str]) -> bool:
    """Whether the options of these names derive p from the fibre."""
    return "p" not in given and any(name in given for name in GIVE_P)


def is_whole_loss(fibre_loss: Any) -> bool:
    """Whether a loss, as it was typed, is in dB for a whole segment and not in dB/km."""
    texts = [] if fibre_loss is None else as_list("fibre_loss", fibre_loss) or [fibre_loss]
    whole = {quantity("fibre_loss", text, units.LOSS)[1] == "db" for text in texts}
    if len(whole) > 1:
        raise BadInput("`fibre_loss` mixes dB and dB/km; give every segment the same unit, as in [28,29.2]dB.")
    return True in whole


@dataclass(frozen=True)
class Source:
    """One segment's source. Its fields are the options of those names."""

    p: float
    """The chance for one mode, where the fibre does not give it."""
    f0: float
    error_x: float | None
    error_y: float | None
    error_z: float | None
    distance_km: float | None
    midpoint: float | None
    fibre_loss: float
    is_whole_loss: bool
    efficiency: float
    bright_state: float | None
    double_click: bool | None
    visibility: float
    dark_count: float
    modes: int

    @property
    def longer_arm(self) -> float:
        """The longer arm's share of the segment."""
        if self.midpoint is None or self.distance_km is None:
            return 0.5
        if self.midpoint > self.distance_km * (1 + 1e-12):
            raise BadInput(
                f"`midpoint` is {self.midpoint:g} km from the left node of a segment of {self.distance_km:g} km; "
                "put the station within its segment."
            )
        return min(max(self.midpoint, self.distance_km - self.midpoint) / self.distance_km, 1.0)

    def transmission(self, share: float) -> float:
        """The chance that a photon crosses this share of the fibre."""
        loss = self.fibre_loss if self.is_whole_loss else self.fibre_loss * (self.distance_km or 0.0)
        return float(10 ** (-loss * share / 10))

    def heralded(self) -> tuple[float, Weights]:
        """The chance that one mode heralds a pair, and weights in proportion to that pair's."""
        if self.double_click:
            return self._double_click()
        if self.bright_state is not None:
            return self._single_click(self.bright_state)
        return self.efficiency * self.transmission(1), self._with_own_errors(Decimal(1), _NONE, _NONE)

    def _detection(self) -> tuple[Decimal, Decimal]:
        """The chance that a photon is detected, from the longer arm and from the shorter."""
        efficiency, longer = _exact(self.efficiency), self.longer_arm
        return efficiency * _exact(self.transmission(longer)), efficiency * _exact(self.transmission(1 - longer))

    def _double_click(self) -> tuple[float, Weights]:
        """Two clicks come from both photons; or from both in one detector, or one, or none, and from dark counts."""
        (a, b), visibility, dark = self._detection(), _exact(self.visibility), _exact(self.dark_count)
        both = a * b / 2
        bunched = both * (1 + visibility) * dark
        by_chance = 2 * dark * (a + b - 2 * a * b) + 4 * dark**2 * (1 - a) * (1 - b)
        true = self._with_own_errors(both * (1 + visibility) / 2, both * (1 - visibility) / 2, bunched / 2)
        weights = [weight + by_chance / 4 for weight in true]
        return float((1 - dark) ** 2 * sum(weights)), weights

    def _single_click(self, alpha: float) -> tuple[float, Weights]:
        """To first order in the chance of detection. The nearer node is dimmed, so that both cause clicks as often.

        Two bright qubits, or two dark ones, twirl to half X and half Y. One bright qubit whose photon is lost twirls
        to half I and half Z. The two photons' amplitudes overlap by the root of the visibility.
        """
        (a, b), dark = self._detection(), _exact(self.dark_count)
        far = _exact(alpha)
        near = far * _exact(self.transmission(2 * self.longer_arm - 1))
        only_far, only_near, both = far * (1 - near), near * (1 - far), far * near
        one, other = (only_far * a).sqrt(), (only_near * b).sqrt()
        flipped = (one - other) ** 2 / 2 + (1 - _exact(self.visibility).sqrt()) * one * other
        true = self._with_own_errors(only_far * a + only_near * b - flipped, flipped, _NONE)
        unlike = 2 * dark * (only_far * (1 - a) + only_near * (1 - b))
        alike = 2 * dark * ((1 - far) * (1 - near) + both * (1 - a) * (1 - b))
        false = (unlike, unlike, alike + both * (a + b), alike + both * (a + b))
        from_photons = 2 * alpha * self.efficiency * self.transmission(self.longer_arm)
        chance = (from_photons + float(unlike + alike)) * (1 - self.dark_count)
        return chance, [weight + share / 2 for weight, share in zip(true, false, strict=True)]

    def _with_own_errors(self, right: Decimal, phase_flip: Decimal, each_bit_flip: Decimal) -> Weights:
        """These weights after the errors that `f0` and its shares give. Errors add by exclusive or."""
        shares = (self.error_z, self.error_x, self.error_y)
        fidelity, parts = _exact(self.f0), [_exact(share or 0) for share in shares]
        if not any(parts):
            if self.f0 < 1 and any(share is not None for share in shares):
                raise BadInput(NO_SHARE)
            parts = [Decimal(1)] * 3
        own = [fidelity, *((1 - fidelity) * part / sum(parts) for part in parts)]
        weights = (right, phase_flip, each_bit_flip, each_bit_flip)
        return [sum((own[first] * weights[first ^ error] for first in range(4)), _NONE) for error in range(4)]


def _exact(number: float) -> Decimal:
    return Decimal(repr(number))


def derived_names(given: Collection[str]) -> list[str]:
    """The fields that the options of these names derive: any of p, f0 (with its errors) and t_gen."""
    derives = {
        "p": derives_p(given) or "modes" in given,
        "f0": any(name in given for name in ADD_ERRORS),
        "t_gen": "midpoint" in given and "t_gen" not in given,
    }
    return [name for name, is_derived in derives.items() if is_derived]


def derive(given: Mapping[str, Any], own: Mapping[str, OneOrEach]) -> dict[str, OneOrEach]:
    """The fields that a source's options derive. `given` has the options as typed, and `own` their checked values."""
    own = {**own, "is_whole_loss": is_whole_loss(given.get("fibre_loss"))}
    for fault in _missing_partners(given, own):
        raise BadInput(fault)
    if "p" in given:  # only the ratios of the weights then matter, and the arms are taken to lose alike
        own = {**own, "fibre_loss": 0.0}
    names, found = derived_names(given), dict[str, OneOrEach]()
    kept = [_exact(each) for each in values(own["storage_fidelity"])]
    both_halves = tuple(left * right for left, right in itertools.pairwise(kept)) or kept[0] ** 2
    rows = side_by_side(both_halves, *(own[item.name] for item in fields(Source)))
    sources = [Source(*row[1:]) for row in rows]
    if "p" in names:
        found["p"] = _one_or_each([_chance(source, from_fibre=derives_p(given)) for source in sources])
    if "f0" in names:
        pairs = [_stored(source.heralded()[1], row[0]) for source, row in zip(sources, rows, strict=True)]
        found |= dict(zip(RAW_PAIR, map(_one_or_each, zip(*pairs, strict=True)), strict=True))
        if not any(name in given for name in (*CLICKS, *SHARES)):  # a Werner pair stays one
            found |= dict.fromkeys(SHARES)
    arms = [source.longer_arm * (source.distance_km or 0.0) for source in sources]
    if "t_gen" in names:
        found["t_gen"] = _one_or_each([2 * arm / max(values(own["distance_km"])) for arm in arms])
    return found


def _one_or_each(by_segment: Sequence[float]) -> OneOrEach:
    return tuple(by_segment) if len(by_segment) > 1 else by_segment[0]


def _missing_partners(given: Collection[str], own: Mapping[str, Any]) -> Iterator[str]:
    """Yield a message for each option that has no meaning without another."""
    click = next((name for name in CLICKS if name in given), None)
    for name in ("visibility", "dark_count"):
        if name in given and not click:
            yield f"{named(name)} acts through the way that a pair is heralded; give `double_click` or `bright_state`."
    if "dark_count" in given and "p" in given:
        yield (
            "`dark_count` competes with the photons that arrive, and `p` does not say how many do; give `efficiency` "
            "and `fibre_loss` in place of `p`."
        )
    if click == "double_click" and "p" in given and "visibility" not in given:
        yield "`p` is given, so `double_click` has nothing to derive; give `visibility`, or `efficiency` for `p`."
    if "midpoint" in given and own["distance_km"] is None:
        yield "`midpoint` is a place along the fibre; give `distance` too."
    if midpoint_is_unused(given):
        yield (
            "`midpoint` sets an attempt's duration and each photon's loss, but `t_gen` is given and no photon's loss "
            "is used. Leave out one of the two, or derive p with `double_click` or `bright_state`."
        )
    if derives_p(given) and own["distance_km"] is None and not own["is_whole_loss"]:
        if click:
            yield (
                f"{named(click)} derives p from the fibre's length; give `distance` too, or give `p` with no "
                "`efficiency` or `fibre_loss`."
            )
        yield "`fibre_loss` and `efficiency` derive p from the fibre's length; give `distance` too, or a loss in dB."


def midpoint_is_unused(given: Collection[str]) -> bool:
    """Whether the options of these names place the station, and derive nothing from its place."""
    feels_arms = derives_p(given) and any(name in given for name in CLICKS)
    return "midpoint" in given and "t_gen" in given and not feels_arms


def _chance(source: Source, *, from_fibre: bool) -> float:
    """The chance that an attempt gives a pair, in any of its modes."""
    one = source.heralded()[0] if from_fibre else source.p
    if one < SMALLEST_P:
        remedy = "lower `fibre_loss`" if source.is_whole_loss else "shorten `distance`"
        if source.bright_state is not None:
            remedy += " or raise `bright_state`"
        if source.fibre_loss > 1 and not source.is_whole_loss:
            remedy += f". `fibre_loss` is in dB/km; for a whole segment's loss write {source.fibre_loss:g}dB"
        raise BadInput(f"This fibre and efficiency give p = {one:.3g}, too small to model; {remedy}.")
    return min(one, 1.0) if source.modes == 1 or one >= 1 else -math.expm1(source.modes * math.log1p(-one))


def _stored(weights: Weights, kept: Decimal) -> tuple[float, ...]:
    """The fidelity and the weights of X, Y and Z, once the pair is depolarised with probability 1 - `kept`."""
    right, z, x, y = (float(kept * weight / sum(weights) + (1 - kept) / 4) for weight in weights)
    return right, x, y, z


def require_entangled(given: Collection[str], own: Mapping[str, Any], fidelities: OneOrEach, ft: float | None) -> None:
    """Refuse a source whose pairs are of no use, in terms of the options that made them so.

    With no target, a poor pair is no fault: that it holds no key is a result.
    """
    causes = [name for name in ADD_ERRORS if name in given]
    for before, fidelity in side_by_side(own["f0"], fidelities):
        if fidelity < 0.25 or (ft is not None and fidelity <= 0.5 and fidelity < ft):
            remedy = "lower `bright_state`" if causes == ["bright_state"] else "improve the source"
            raise BadInput(
                f"{' with '.join(map(named, causes))} lowers the raw fidelity from {before:g} to {fidelity:g}, and "
                f"pairs of fidelity 0.5 or less are not entangled; {remedy} or raise `f0`."
            )

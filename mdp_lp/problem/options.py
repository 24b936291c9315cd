"""Declares options, and turns options as people write them into the fields of a problem."""

from __future__ import annotations

import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any

from mdp_lp.errors import BadInput, named
from mdp_lp.problem import sources, units
from mdp_lp.problem.kinds import (
    Choice,
    Count,
    Duration,
    Kind,
    Number,
    Switch,
    fraction,
    is_endless,
    is_missing,
    quantity,
)
from mdp_lp.problem.lists import NODE, SEGMENT, Part, as_list, nodes_for, np_dimensions, values
from mdp_lp.problem.names import canonical, likeliest, suggestion
from mdp_lp.problem.own_circuits import CircuitFiles

LINK, LIMITS, HARDWARE, COMPUTATION = "Link and target", "Limits and budgets", "Hardware and units", "Computation"
CHAIN, SOURCE = "Repeater chains", "Source of pairs"


@dataclass(frozen=True)
class Option:
    """The declaration of an option. Its flag, scenario key, sweep column, JSON field and manual row come from it."""

    default: Any
    kind: Kind
    group: str
    placeholder: str
    help: str
    aliases: tuple[str, ...] = ()
    """Other flags for it."""
    each: Part | None = None
    """If it may be a list: the kind of part of a route that each value is for."""


def option(default: Any, *declaration: Any, **more: Any) -> Any:
    """Declare a field of a dataclass as an option. The arguments are those of `Option`."""
    return field(default=default, metadata={"option": Option(default, *declaration, **more)})


def help_text(spec: Option) -> str:
    """An option's meaning, with what a list of it stands for."""
    return spec.help + (f" Or a list by {spec.each.name}." if spec.each else "")


def declared(owner: Any) -> dict[str, Option]:
    """The options among the fields of a dataclass."""
    return {item.name: item.metadata["option"] for item in fields(owner) if item.metadata}


def document_options(owner: Any) -> None:
    """List a dataclass's options in its docstring, where that says {options}, each with its meaning and default."""
    entries = []
    for name, spec in declared(owner).items():
        choices = f" One of {', '.join(map(repr, spec.kind.words))}." if isinstance(spec.kind, Choice) else ""
        entry = f"{name}: {help_text(spec)}{choices} Default: {spec.default!r}."
        entries.append(textwrap.fill(entry, width=116, subsequent_indent="    "))
    owner.__doc__ = inspect.cleandoc(owner.__doc__ or "").replace("{options}", "\n".join(entries))


def check_fields(instance: Any) -> None:
    """Check that each option of a frozen dataclass is in its range. A missing value becomes the default."""
    for name, spec in declared(instance).items():
        value = getattr(instance, name)
        if value is spec.default:
            continue
        items = None if isinstance(value, str) else _items(name, value, spec)
        for text in (each for each in items or [value] if isinstance(each, str) and isinstance(spec.kind, Number)):
            raise _text_refused(type(instance), name, text, spec.kind)  # type: ignore[arg-type]
        if items is not None:
            endless = isinstance(spec.kind, Number) and spec.kind.may_be_endless
            checked = tuple(None if each is None and endless else spec.kind.check(name, each) for each in items)
            value = checked[0] if len(set(checked)) == 1 else checked
        elif is_missing(value) and (value is not None or spec.default is None):
            value = spec.default
        else:
            value = spec.kind.check(name, value)
        object.__setattr__(instance, name, value)


def _items(name: str, value: Any, spec: Option) -> list[Any] | None:
    """The items of an option that is given as a list, or None. Raises `BadInput` if it takes no list."""
    items = None if isinstance(spec.kind, CircuitFiles) else as_list(name, value)
    if items is not None and spec.each is None:
        raise BadInput(f"{named(name)} is a list, but it has one value for the whole route. Give one, or use `sweep`.")
    return items


def nodes_of(given: Mapping[str, Any], known: Mapping[str, Option]) -> int | None:
    """The number of nodes that some options give, by `nodes` or by the length of their lists; None if they do not."""
    lists = {
        name: (len(items), part)
        for name, value in given.items()
        if name in known and (items := _items(name, value, known[name])) is not None and (part := known[name].each)
    }
    kind, nodes = known["nodes"].kind, given.get("nodes")
    nodes = None if is_missing(nodes) else kind.check("nodes", kind.read("nodes", nodes))
    return nodes_for(lists, nodes)


def _text_refused(owner: type, name: str, text: str, kind: Number) -> BadInput:
    """The error for text, such as "1s", in a field that holds a number."""
    fault = f"{named(name)} is {text!r}, but {owner.__name__}(...) takes numbers, not text"
    try:
        physical = isinstance(kind, Duration) and not is_endless(text) and quantity(name, text, kind.units)[1]
        number = None if physical else kind.check(name, kind.read(name, text))
    except BadInput:
        return BadInput(f"{fault}; give {kind.wanted}.")
    unit = f" (in {kind.unit})" if kind.unit and number else ""
    remedies = [] if physical else [f"{name}={number!r}".removesuffix(".0") + unit]
    if hasattr(owner, "from_options"):
        remedies.append(f"{owner.__name__}.from_options({name}={text!r}{', distance=...' if physical else ''})")
    return BadInput(f"{fault}. Write {', or '.join(remedies)}.")


class UnknownKeyword(BadInput, TypeError):
    """A class of options was given a keyword that is none of its fields."""


def explain_keywords(owner: Any, elsewhere: Mapping[str, str]) -> None:
    """Make a dataclass of options say what to write in place of a keyword that it lacks.

    `elsewhere` names, for options that belong to another call, that call. Lists set `nodes`, if that is not given.
    """
    initialise, own = owner.__init__, [item.name for item in fields(owner)]

    @functools.wraps(initialise)
    def checked(self: Any, *positional: Any, **keywords: Any) -> None:
        if "nodes" in own and any(isinstance(each, list | tuple) or np_dimensions(each) for each in keywords.values()):
            keywords["nodes"] = nodes_of(keywords, declared(owner)) or 2
        for name in sorted(keywords.keys() - own):
            meant = likeliest(canonical(name), [*own, *elsewhere])
            if meant and meant in elsewhere:
                remedy = f"Write {elsewhere[meant]}({meant}={keywords[name]!r})."
            else:
                remedy = suggestion(canonical(name), own)
            raise UnknownKeyword(f"{owner.__name__}(...) does not take {named(name)}. {remedy}")
        initialise(self, *positional, **keywords)

    owner.__init__ = checked


LENGTH = Number(1e-6, 1e6, "a length from 1 mm to 1e6 km", "km", units.KILOMETRES)
_GAP = fraction(-1, 1, "a difference of fidelities")
_LOSS = Number(0, 1e6, "a loss in dB/km or dB, 0 or more", "dB/km", units.LOSS)
_PLACE = Number(0, 1e6, "a length from 0 to 1e6 km", "km", units.KILOMETRES)
_SHARE = fraction(0, 1, "a number from 0 to 1")
_DARK_COUNT = fraction(0, 0.5, "the chance of a dark count in one window, from 0 to 0.5, and not a rate")
_EFFICIENCY = fraction(1e-300, 1, "a probability in (0, 1]")
_BRIGHT_STATE = fraction(1e-300, 0.5, "a population in (0, 0.5], or leave it out if the source is not single-click")
INDIRECT = {
    "gap": Option(None, _GAP, LINK, "DF", "The target as a gain over f0, in place of `ft`."),
    "distance": Option(
        None, LENGTH, HARDWARE, "LENGTH", "Length of a segment's fibre, as 25km; gives results in seconds.",
        each=SEGMENT,
    ),
    "total_distance": Option(None, LENGTH, CHAIN, "LENGTH", "Length of the whole route, which is divided equally."),
    "fibre_loss": Option(
        None, _LOSS, SOURCE, "LOSS", "Derive p from this loss in dB/km, by default 0.2, or a whole loss such as 28dB.",
        ("--fiber-loss",), SEGMENT,
    ),
    "efficiency": Option(
        None, _EFFICIENCY, SOURCE, "ETA", "Derive p as this times the fibre's transmission.", each=SEGMENT
    ),
    "bright_state": Option(
        None, _BRIGHT_STATE, SOURCE, "ALPHA",
        "A single-click source's bright-state population: derives p, and adds its error to the raw pair.", each=SEGMENT,
    ),
    "double_click": Option(False, Switch(), SOURCE, "", "Both photons must arrive; `efficiency` is then each one's."),
    "visibility": Option(None, _SHARE, SOURCE, "V", "Visibility of the two photons' interference.", each=SEGMENT),
    "dark_count": Option(
        None, _DARK_COUNT, SOURCE, "D", "Chance of a dark count, for one detector in one window.", each=SEGMENT
    ),
    "midpoint": Option(
        None, _PLACE, SOURCE, "LENGTH", "The heralding station's distance from the left node; by default halfway.",
        each=SEGMENT,
    ),
    "modes": Option(
        None, Count(1), SOURCE, "M", "An attempt tries M modes, and gives at most one pair.", each=SEGMENT
    ),
    "storage_fidelity": Option(
        None, _SHARE, SOURCE, "X", "Storing a raw pair's qubit depolarises it with probability 1 - X.", each=NODE
    ),
    "single_ed": Option(False, Switch(), LIMITS, "", "The same as `max_distill` 1."),
}  # fmt: skip
"""The options that are no field of a problem, but set one."""
LENGTHS = frozenset(("distance", "total_distance"))
NEED_A_UNIT = LENGTHS | {"midpoint"}
_OF_A_SOURCE = ("p", *sources.RAW_PAIR, *(name for name, spec in INDIRECT.items() if spec.group == SOURCE))
_RIVALS: tuple[tuple[set[str], set[str]], ...] = (
    ({"ft"}, {"gap"}),
    ({"p"}, {"fibre_loss", "efficiency"}),
    ({"bright_state"}, {"double_click"}),
    ({"max_distill"}, {"single_ed"}),
    ({"distance"}, {"distance_km"}),
    ({"total_distance"}, {"distance", "distance_km"}),
    ({"coherence_time"}, {"t1", "t2"}),
)
"""Two ways to set one thing."""


def is_on(switch: Any) -> bool:
    """Whether a switch as it was typed is on; or if it is a sweep's list, on in every case."""
    return all(str(each).strip().lower() in Switch.ON for each in (switch if isinstance(switch, list) else [switch]))


def overlay(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Merge two sets of options, of which `over` wins. Setting a thing one way (gap) overrides the other (ft)."""
    beaten: set[str] = set()
    winners = {name for name, value in over.items() if name != "double_click" or is_on(value)}
    for one, other in _RIVALS:
        if one & winners:
            beaten |= other
        if other & winners:
            beaten |= one
    return {name: value for name, value in base.items() if name not in beaten} | dict(over)


def per_second(distance_km: Any, light_speed: float) -> Decimal | None:
    """How many l/c there are in a second, if the distance is known. The unit is the longest segment's."""
    return None if distance_km is None else Decimal(repr(light_speed)) / Decimal(repr(max(values(distance_km))))


def resolve(options: Mapping[str, Any], known: Mapping[str, Option]) -> dict[str, Any]:
    """The fields of a problem, from any of the `known` options as numbers or text."""
    given = {name: value for name, value in options.items() if not is_missing(value)}
    for name in given.keys() - known.keys():
        raise BadInput(f"There is no option {name!r}. {suggestion(name, known)}")
    for name in ("single_ed", "double_click"):
        if not Switch().read(name, given.get(name, True)):
            del given[name]
    for one, other in _RIVALS:
        if one & given.keys() and other & given.keys():
            first, second = min(one & given.keys()), min(other & given.keys())
            raise BadInput(f"{named(first)} and {named(second)} set the same thing; give only one of them.")

    nodes = nodes_of(given, known)

    def each_value(name: str, reader: Callable[[Any], Any]) -> Any:
        items = _items(name, given[name], known[name])
        return reader(given[name]) if items is None else tuple(map(reader, items))

    def checked(name: str, default: Any = None) -> Any:
        kind = known[name].kind
        return each_value(name, lambda text: kind.check(name, kind.read(name, text))) if name in given else default

    for name in given.keys() & NEED_A_UNIT:
        each_value(name, functools.partial(require_unit, name))
    distance_km = checked("distance", checked("distance_km"))
    if "total_distance" in given:
        distance_km = LENGTH.check("total_distance", checked("total_distance") / ((nodes or 2) - 1))
    scale = per_second(distance_km, checked("light_speed", units.LIGHT_IN_FIBRE))

    found: dict[str, Any] = {}
    for name in (name for name in given if name not in INDIRECT and name != "max_age"):
        found[name] = each_value(name, functools.partial(_read, name, known[name].kind, scale))
    found |= {"distance_km": distance_km, "nodes": nodes or known["nodes"].default}
    own = {name: checked(name, sources.DEFAULTS.get(name, known[name].default)) for name in _OF_A_SOURCE}
    derived = sources.derive(given, own | {"distance_km": distance_km})
    found |= derived
    if "max_age" in given:
        t_gen = max(known["t_gen"].kind.check("t_gen", each) for each in values(found.get("t_gen", 1.0)))
        found["max_age"] = _steps("max_age", given["max_age"], known["max_age"].kind, scale, t_gen)
    if "single_ed" in given:
        found["max_distill"] = 1
    if "gap" in given:
        if len(set(values(derived.get("f0")))) > 1:
            raise BadInput("`gap` is a gain over f0, which differs from source to source; give the target as `ft`.")
        found["ft"] = _target(derived.get("f0", given.get("f0", known["f0"].default)), given["gap"])
    if "f0" in derived:
        ft = known["ft"].kind.check("ft", found.get("ft", known["ft"].default))
        has_target = found.get("objective", "time") in ("time", "rate")
        sources.require_entangled(given, own, derived["f0"], ft if has_target else None)
    return found


def _read(name: str, kind: Kind, scale: Decimal | None, text: Any) -> Any:
    if text is None:  # in a list, a part with no limit
        return None
    return kind.read(name, text, scale) if isinstance(kind, Duration) else kind.read(name, text)


def require_unit(name: str, text: Any) -> None:
    """Refuse a length that has no unit, since metres and kilometres are both usual."""
    if not quantity(name, text, units.KILOMETRES)[1]:
        bare = str(text).strip()
        raise BadInput(f"{named(name)} is {bare}, with no unit; write {bare}km or {bare}m.")


def _steps(name: str, text: Any, kind: Kind, scale: Decimal | None, t_gen: float) -> Any:
    """A number of steps, given as such or as the time that so many generation attempts take, rounded down."""
    if not isinstance(text, str) or is_endless(text) or not quantity(name, text, units.SECONDS)[1]:
        return kind.read(name, text)
    return math.floor(ANY_TIME.check(name, ANY_TIME.read(name, text, scale)) / t_gen * (1 + 1e-12))


def _target(f0: Any, gap: Any) -> float:
    """f0 + gap in decimal arithmetic, so that 0.6 + 0.04 is the same target as 0.64."""
    listed = as_list("f0", f0) or [f0]
    if len({_GAP.exact("f0", each) for each in listed}) > 1:
        raise BadInput("`gap` is a gain over f0, and the segments' `f0` differ; give the target as `ft`.")
    raw = _GAP.exact("f0", listed[0])
    target = float(raw + _GAP.exact("gap", gap))
    if 0.25 <= raw <= 1 and not 0.25 <= target <= 1:
        raise BadInput(f"`gap` {gap} from f0 = {f0} gives the target {target:g}; keep it from 0.25 to 1.")
    return target


ANY_TIME = Duration(0, math.inf, "a time, 0 or more")
"""The kind of a deadline or a cut-off."""

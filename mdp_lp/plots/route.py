"""Draws a chain's policy on its route: the segments to scale, where pairs wait, and where they are distilled."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.arrays import Floats
from mdp_lp.files import PathLike
from mdp_lp.plots.labels import caption
from mdp_lp.plots.route_scale import length_words, node_positions, spread
from mdp_lp.plots.style import PALETTE, picture
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.section_use import SectionUse, section_use

Section = tuple[int, int]

_MOST_ROWS, _RARE = 12, 0.005
"""A section of several segments is left out if it finds no room in so many rows, or holds a pair less often."""
_FEW_DELIVERIES = 30
_ROW, _COLUMN, _CHARACTER, _NARROWEST = 0.25, 0.56, 0.07, 6.5
"""Inches for a row, for a segment's column in the table, for a character, and for the shortest route."""
_HEADINGS = 1.5
"""Inches to the left of the route."""
_NODES_AT, _TABLE_AT = -0.4, -2.9
"""The heights of the fibre and of the table's first row. The rows of bars count up from 1."""
_DISTILS: dict[str, Any] = {"marker": "D", "color": PALETTE[1], "markeredgecolor": "black", "linestyle": ""}
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
_DARK = 0.55
"""Past this share of the scale, a bar needs white text."""


def draw_route(policy: Policy, path: PathLike | None) -> Figure:
    """Draw the route of a chain's policy, with a bar over each section for the share of time that it holds a pair."""
    problem = policy.problem
    use = section_use(network_policy_of(policy).simulator(problem))
    rows, table, positions = bar_rows(use, problem.nodes), _table(problem, use), node_positions(problem)
    width = max(_COLUMN * (problem.nodes - 1), _NARROWEST)
    places = positions * width / positions[-1]  # one unit across is an inch
    top, bottom = len(rows) + 0.7, _TABLE_AT - len(table) + 0.3
    title = caption(problem, int(width / _CHARACTER), without=("distance_km", "p", "f0", "m"))
    footnote = _footnote(use, rows)
    height = _ROW * (top - bottom) + 0.19 * (title + footnote).count("\n") + 1.1
    shade = ScalarMappable(Normalize(0, max(use.waiting.values(), default=1.0)), colormaps["Blues"])
    with picture(path, width + _HEADINGS + 1.3, height) as figure:
        axes = figure.subplots()
        axes.set(xlim=(-_HEADINGS, width + 0.15), ylim=(bottom, top), title=title, xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel(footnote, fontsize=8)
        _draw_bars(axes, rows, use, places, shade)
        _draw_fibre(axes, places, top)
        _draw_table(axes, table, places)
        whole = "" if problem.distance_km is None else f"\n{length_words(positions[-1])} in all"
        _heading(axes, _NODES_AT - 0.35, f"nodes{whole}")
        _heading(axes, (1 + len(rows)) / 2, "a pair waits\nover this section")
        label = "share of the time with a pair stored"
        ticks = FuncFormatter(lambda share, _: percent(share))
        figure.colorbar(shade, ax=axes, label=label, format=ticks, fraction=0.4 / width, pad=0.01)
        if use.distillations:
            figure.legend(handles=[Line2D([], [], label="distils here", **_DISTILS)], loc="outside lower center")
    return figure


def bar_rows(use: SectionUse, nodes: int) -> list[list[Section]]:
    """The sections to draw, in rows where none overlaps another. Every segment is in the first row.

    If not all fit, those that distil are kept first, and then those that hold a pair most often.
    """
    longer = {section for section, share in use.waiting.items() if share >= _RARE} | use.distillations.keys()
    kept: list[Section] = []
    for section in sorted(longer, key=lambda each: (each not in use.distillations, -use.waiting.get(each, 0), each)):
        if section[1] - section[0] > 1:
            if section not in use.distillations and len(_packed([*kept, section])) >= _MOST_ROWS:
                break
            kept.append(section)
    return [[(left, left + 1) for left in range(nodes - 1)], *_packed(kept)]


def _packed(sections: list[Section]) -> list[list[Section]]:
    """Put each section in the lowest row that has room, the shortest first."""
    rows: list[list[Section]] = []
    for left, right in sorted(sections, key=lambda each: (each[1] - each[0], each)):
        free = next((row for row in rows if all(right <= start or end <= left for start, end in row)), None)
        if free is None:
            rows.append(free := [])
        free.append((left, right))
    return rows


def _share_words(share: float) -> str:
    return "<1%" if 0 < share < _RARE else ">99%" if 1 - _RARE <= share < 1 else f"{share:.0%}"


def _distillation_words(use: SectionUse, section: Section) -> str:
    """The distillations on a section for each delivered pair; only that there are some, if no pair was delivered."""
    count = use.distillations.get(section, 0)
    if not count or not use.deliveries:
        return "some" if count else "none"
    each = count / use.deliveries
    return f"{each:.2g}" if each < 10 else f"{each:.0f}"


def _table(problem: Problem, use: SectionUse) -> dict[str, list[str]]:
    """The text under the segments, by the heading of its row. A row with one entry holds for every segment."""
    segments = [(left, left + 1) for left in range(problem.nodes - 1)]
    table = {"segment": [f"{left}-{right}" for left, right in segments]}
    if problem.distance_km is not None:
        table["length"] = [length_words(length) for length in values(problem.distance_km)]
    table["p"] = [f"{p:.{3 if p >= 0.01 else 2}g}" for p in values(problem.p)]
    table["$f_0$"] = [f"{f0:.4g}" for f0 in values(problem.f0)]
    table["memories"] = [str(m) for m in values(problem.m)]
    table["a pair waits"] = [_share_words(use.waiting.get(segment, 0)) for segment in segments]
    if use.distillations.keys() & segments:
        table["distillations per delivery"] = [_distillation_words(use, segment) for segment in segments]
    return table


def _footnote(use: SectionUse, rows: list[list[Section]]) -> str:
    """What the figures rest on, and what is left out."""
    drawn = {section for row in rows for section in row}
    hidden = [share for section, share in use.waiting.items() if section not in drawn]
    lines = [f"Simulated over {use.deliveries:,} deliver{'y' if use.deliveries == 1 else 'ies'}"]
    if not use.deliveries:
        lines = ["Simulated over the start of one run, since deliveries are too rare"]
    lines[0] += ", so the figures are rough." if use.deliveries < _FEW_DELIVERIES else "."
    lines[0] += " No pair was distilled." * (not use.distillations)
    if hidden:
        some = "1 section that holds" if len(hidden) == 1 else f"{len(hidden)} sections that each hold"
        lines.append(f"Not drawn: {some} a pair for at most {percent(max(hidden), 2)} of the time.")
    return "\n".join(lines)


def _heading(axes: Axes, height: float, text: str) -> None:
    axes.text(-0.2, height, text, ha="right", va="center", fontsize=8)


def _draw_bars(axes: Axes, rows: list[list[Section]], use: SectionUse, places: Floats, shade: ScalarMappable) -> None:
    """Draw a bar between the ends of each section, with as much of its text as fits."""
    for height, row in enumerate(rows, start=1):
        for section in row:
            share, (start, end) = use.waiting.get(section, 0.0), places[list(section)]
            level, distils = np.array(share), section in use.distillations
            fill: Any = shade.to_rgba(level)
            axes.add_patch(Rectangle((start, height - 0.4), end - start, 0.8, fc=fill, ec="0.35", linewidth=0.6))
            if distils:
                axes.plot(min(start + 0.1, (start + end) / 2), height, markersize=6, zorder=4, **_DISTILS)
                start += 0.17
            texts = [_share_words(share)]
            if distils and use.deliveries and height > 1:
                count = _distillation_words(use, section)
                texts = [f"{texts[0]}, {count} distillations per delivery", f"{texts[0]}, distils {count}", *texts]
            fitting = next((text for text in texts if _CHARACTER * (len(text) + 1) < end - start), "")
            colour = "white" if share > _DARK * shade.get_clim()[1] else "black"
            axes.text((start + end) / 2, height, fitting, color=colour, **_TEXT)


def _draw_fibre(axes: Axes, places: Floats, top: float) -> None:
    axes.vlines(places, _NODES_AT, top, color="0.88", linewidth=0.6, zorder=0)
    axes.plot(places, [_NODES_AT] * len(places), "o-", color="black", markersize=6, markerfacecolor="white")
    for node, place in enumerate(spread(places, 2.6 * _CHARACTER)):
        axes.text(place, _NODES_AT + 0.62, str(node), **_TEXT)


def _draw_table(axes: Axes, table: dict[str, list[str]], places: Floats) -> None:
    """Write a column for each segment, with a line to it. Columns are equally wide, since a segment may be short."""
    edges = np.linspace(0, places[-1], len(places))
    for middle, column in zip((places[1:] + places[:-1]) / 2, columns := (edges[1:] + edges[:-1]) / 2, strict=True):
        heights = [_NODES_AT, _NODES_AT - 0.5, _TABLE_AT + 0.9, _TABLE_AT + 0.5]
        axes.plot([middle, middle, column, column], heights, color="0.6", linewidth=0.6, zorder=0)
    for row, (heading, cells) in enumerate(table.items()):
        height = _TABLE_AT - row
        _heading(axes, height, heading)
        if row % 2 == 0:
            axes.add_patch(Rectangle((0, height - 0.5), places[-1], 1, color="0.95", linewidth=0, zorder=0))
        if len(cells) == 1:
            axes.text(places[-1] / 2, height, f"{cells[0]} on every segment", **_TEXT)
        else:
            for column, cell in zip(columns, cells, strict=True):
                axes.text(column, height, cell, **_TEXT)

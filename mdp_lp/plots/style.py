"""What all pictures share: colours that survive colour blindness, legible ticks, and atomic saving."""

from __future__ import annotations

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mdp_lp.files import PICTURES, PathLike, check_output, replacing
from mdp_lp.plots.labels import POLICIES, spaced

PALETTE = ("#000000", "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
"""Okabe and Ito's."""
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^vP<"
_TICK_GAP = 4
"""Pixels between two tick labels, below which they read as one."""
_DECADES_ONLY = 1000
"""A logarithmic axis whose ends differ by more than this factor has ticks only at the powers of ten."""


class NotebookFigure(Figure):
    """A figure that a notebook shows by itself, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with _house_style():
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@contextlib.contextmanager
def _house_style() -> Iterator[None]:
    settings: Any = {"font.size": 10, "axes.titlesize": 10, "svg.hashsalt": "mdp-lp", "grid.alpha": 0.3}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def policy_style(name: str) -> dict[str, Any]:
    """The colour and the dashes of a policy, which are the same in every picture."""
    index = POLICIES.index(name) if name in POLICIES else len(POLICIES)
    index = 1 + (index - 1) % (len(PALETTE) - 1) if index else 0  # black is the optimum's alone
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index % len(DASHES)], "label": spaced(name)}


def label_circuit(axes: Any, name: str, time: float, place: float) -> None:
    """Write a circuit's name beside the mark of a distillation in a run."""
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
    beside = {"textcoords": "offset points", "ha": "right", "va": "center", "rotation": 90}
    axes.annotate(name, (time, place), (-4, 0), fontsize=6, bbox=box, **beside).set_in_layout(False)


def spans(values: Any, ratio: float) -> bool:
    """Whether the finite ones among some values are all positive, and the largest is over `ratio` times the least."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > ratio * finite.min())


def plain_log_ticks(axis: Any, values: Any) -> None:
    """Write out ticks at 1, 2 and 5, where a logarithmic axis spans few decades."""
    if not spans(values, _DECADES_ONLY):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _slant_crowded_ticks(figure: Figure) -> None:
    figure.draw_without_rendering()
    for axes in figure.axes:
        labels = [label for label in axes.get_xticklabels(which="both") if label.get_text()]
        extents = sorted(tuple(label.get_window_extent().intervalx) for label in labels)
        if axes.axison and any(right[0] - left[1] < _TICK_GAP for left, right in itertools.pairwise(extents)):
            axes.tick_params(axis="x", which="both", labelrotation=60)


@contextlib.contextmanager
def picture(path: PathLike | None, width: float = 7.0, height: float = 4.4) -> Iterator[Figure]:
    """A figure, in inches, that is saved to any path when the block ends. The same picture gives the same bytes."""
    kind = "" if path is None else check_output(path, PICTURES)[1:]
    with _house_style():
        figure = NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")
        yield figure
        _slant_crowded_ticks(figure)
        if path is not None:
            undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
            with replacing(path) as scratch:
                figure.savefig(scratch, format=kind, metadata=undated)

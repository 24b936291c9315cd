"""The seam through which a result finds its picture and its text, which are made in layers far above it."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

from mdp_lp.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _views() -> ModuleType:
    from mdp_lp.views import results

    return results


def summary(result: object) -> str:
    """A result in one line, for its repr."""
    return str(_views().summary(result))


def html(result: object) -> str:
    """A result as HTML, for a notebook."""
    return str(_views().html(result))


class Drawn:
    """A result that has a picture. `plots/results.py` says which."""

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the result, and return the Matplotlib figure. With a path, also save it as .png, .svg or .pdf.

        A time is drawn as the chance of delivery against time, a policy as its graph or its route, and a frontier or a
        study as its curve or its table. The manual's page on the Python API lists them all.
        """
        figure: Figure = _views().picture(self, path)
        return figure

"""Matches the labels of a user's pandas objects to the states, actions and rows of a process."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.errors import BadInput, named

if TYPE_CHECKING:
    import pandas as pd


def is_series(given: Any) -> bool:
    """Whether it is a pandas Series. pandas is slow to import, so this does not import it."""
    return "pandas" in sys.modules and isinstance(given, sys.modules["pandas"].Series)


def is_frame(given: Any) -> bool:
    """Whether it is a pandas DataFrame."""
    return "pandas" in sys.modules and isinstance(given, sys.modules["pandas"].DataFrame)


def index_of(labels: Iterable[Any]) -> pd.Index:
    """A pandas index of some labels."""
    import pandas as pd

    return labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)


def is_numbering(index: pd.Index) -> bool:
    """Whether an index is 0, 1, 2, ..., which is what pandas gives to data that have no labels."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


@dataclass(frozen=True, eq=False)
class Axis:
    """The states, the actions or the rows of a process. Without `labels`, they are known by their numbers."""

    noun: str
    size: int
    labels: pd.Index | None = None

    @property
    def index(self) -> pd.Index:
        """The labels, or else the numbers."""
        return index_of(range(self.size)) if self.labels is None else self.labels

    def label(self, position: int) -> Any:
        """What the user calls one of them."""
        return int(position) if self.labels is None else self.labels[[position]].tolist()[0]

    def has(self, label: Any) -> bool:
        """Whether this is the label of one of them."""
        return self.labels is not None and isinstance(label, Hashable) and label in self.labels.tolist()

    def order_of(self, name: str, index: pd.Index) -> Ints:
        """For each of these, its position in the index of an argument. The index must have just these labels."""
        own = self.index
        if index.equals(own):
            return np.arange(self.size)
        order = index.to_flat_index().get_indexer(own.to_flat_index()) if index.is_unique else None
        if order is not None and (order >= 0).all() and len(np.unique(order)) == len(index):
            return order
        if is_numbering(index) and len(index) == self.size:
            return np.arange(self.size)
        if order is None:
            fault = f"has the label {index[index.duplicated()].tolist()[0]!r} more than once"
        elif (order < 0).any():
            fault = f"has no label for the {self.noun} {self.label(int(np.argmin(order)))!r}"
        else:
            fault = f"has the label {index.delete(order).tolist()[0]!r}, which is no {self.noun} of `transitions`"
        raise BadInput(
            f"{named(name)} {fault}; label it with the {self.noun}s of `transitions`, or give a plain array to match "
            "by position."
        )

    def positions(self, name: str, given: list[Any]) -> Ints:
        """The position of each of some labels. Numbers stand for positions unless the labels are numbers too."""
        if not all(isinstance(each, Hashable) for each in given):
            raise BadInput(f"{named(name)} is nested; give a flat list of {self.noun}s.")
        known: dict[Any, int] = {}
        if self.labels is None or not any(isinstance(each, int | float) for each in self.labels.tolist()):
            known |= {number: number for number in range(self.size)}
        if self.labels is not None:
            known |= {label: number for number, label in enumerate(self.labels.tolist())}
        for each in given:
            if each not in known:
                wanted = (
                    f"a whole number from 0 to {self.size - 1}, since `transitions` has {self.size} columns"
                    if self.labels is None
                    else f"the label of a column of `transitions`, such as {self.label(0)!r}"
                )
                shown = each.item() if isinstance(each, np.generic) else each
                raise BadInput(f"{named(name)} has {shown!r}, which is no {self.noun}; give {wanted}.")
        return np.array([known[each] for each in given], dtype=np.int64)

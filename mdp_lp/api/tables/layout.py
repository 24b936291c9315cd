"""Reads a user's `transitions`, and amounts such as `rewards`, from any accepted layout into one row for each action.

There are two layouts. One has a single matrix with a row for each action of each state. The other, called stacked, has
a square matrix for each action, as in other MDP toolboxes; its action a of state s becomes row s * actions + a.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from mdp_lp.api.tables.labels import Axis, index_of, is_frame, is_numbering, is_series
from mdp_lp.api.tables.precision import row_epsilons
from mdp_lp.arrays import Floats, Ints
from mdp_lp.errors import BadInput, named


@dataclass(frozen=True, eq=False)
class Layout:
    """The transition matrix by rows, with the state and the machine epsilon of each row. Only a stack has `actions`."""

    matrix: sparse.csr_array
    epsilons: Floats
    owner: Ints
    states: Axis
    rows: Axis
    actions: Axis | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result that has an entry for each action of each state."""
        return (self.rows.size,) if self.actions is None else (self.states.size, self.actions.size)

    def place(self, row: int) -> str:
        """A row in the user's terms, for messages."""
        if self.actions is None:
            return f"row {self.rows.label(row)!r}"
        state, action = divmod(row, self.actions.size)
        return f"the row of action {self.actions.label(action)!r} in state {self.states.label(state)!r}"

    def amounts(self, name: str, given: Any) -> Floats | sparse.csr_array:
        """An argument as a number for each row; or as a matrix, if it has a number for each transition."""
        if self.actions is not None and (parts := _stack_of(given)) is not None:
            return self._stacked_amounts(name, self.actions, *parts)
        if is_series(given):
            axis = self.rows if self.actions is None else self.states
            given = given.iloc[axis.order_of(name, given.index)]
        elif is_frame(given):
            axes = (self.rows, self.states) if self.actions is None else (self.states, self.actions)
            given = _aligned(name, given, *axes)
        array = numbers_of(name, given)
        if self.actions is None and array.shape == self.matrix.shape:
            return sparse.csr_array(array)
        if array.shape == ():
            return np.full(self.rows.size, array)
        if array.shape == self.shape:
            return (array.toarray() if sparse.issparse(array) else array).ravel()
        if self.actions is not None and array.shape == (self.states.size,):
            return array[self.owner]
        raise self._wrong_shape(name, array.shape)

    def _stacked_amounts(self, name: str, actions: Axis, parts: list[Any], keys: Any) -> sparse.csr_array:
        if keys is not None:
            parts = [parts[at] for at in actions.order_of(name, keys)]
        arrays = [numbers_of(name, _aligned(name, part, self.states, self.states)) for part in parts]
        for array in arrays:
            if (len(arrays), *array.shape) != (actions.size, self.states.size, self.states.size):
                raise self._wrong_shape(name, (len(arrays), *array.shape))
        return _interleaved(arrays)

    def _wrong_shape(self, name: str, shape: tuple[int, ...]) -> BadInput:
        count = self.states.size
        if self.actions is None:
            wanted = f"one for each of the {self.rows.size} rows of `transitions`, or one for each of its entries"
        else:
            wanted = (
                f"or an array shaped (states,) = ({count},), (states, actions) = {self.shape} or "
                f"(actions, states, states) = {(self.actions.size, count, count)}"
            )
        return BadInput(f"{named(name)} has the shape {shape}; give one number, {wanted}.")


def layout_of(transitions: Any, state: Any, amounts: Mapping[str, Any]) -> Layout:
    """The layout of `transitions`. If its rows have no labels, a pandas object among `amounts` may give them some."""
    if (parts := _stack_of(transitions)) is not None:
        if state is not None:
            raise BadInput("`transitions` has a matrix for each action, whose rows are the states; leave out `state`.")
        return _stacked_layout(*parts)
    states, row_labels = None, None
    if is_frame(transitions):
        states, row_labels = _states_of(transitions.columns), transitions.index
    elif isinstance(transitions, list | tuple) and len(transitions) and all(map(is_series, transitions)):
        states = _states_of(transitions[0].index)
        transitions = [row.iloc[states.order_of("transitions", row.index)].to_numpy() for row in transitions]
    matrix = _matrix_of(transitions)
    states, rows = states or Axis("state", matrix.shape[1]), Axis("row", matrix.shape[0], row_labels)
    layout = Layout(matrix, row_epsilons(transitions, matrix), np.arange(rows.size), states, rows)
    if state is None:
        return _without_state(layout)
    if layout.rows.labels is None:
        layout = replace(layout, rows=_borrowed_labels(layout.rows, {"state": state, **amounts}))
    return replace(layout, owner=_owners(state, layout.states, layout.rows))


def numbers_of(name: str, given: Any) -> Any:
    """A copy in double precision: a NumPy array, or a CSR matrix if a sparse matrix was given."""
    try:
        if sparse.issparse(given) and given.ndim == 2 and given.dtype.kind != "c":
            return sparse.csr_array(given.astype(float), copy=True)
        if is_frame(given) or is_series(given):
            given = given.to_numpy(na_value=np.nan) if given.isna().to_numpy().any() else given.to_numpy()
        array = given.toarray() if sparse.issparse(given) else np.asarray(given)
        if np.ma.is_masked(given):
            raise BadInput(f"{named(name)} has masked entries; give them values, as with `filled`.")
        if array.dtype.kind not in "cmM":
            return array.astype(float)
    except BadInput:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadInput(f"{named(name)} is not an array of real numbers; give plain numbers, in rows of equal length.")


def _matrix_of(given: Any) -> sparse.csr_array:
    array = numbers_of("transitions", given)
    if array.ndim != 2 or 0 in array.shape:
        raise BadInput(
            f"`transitions` has the shape {array.shape}; give a matrix with a row for each action and a column for "
            "each state, or an array shaped (actions, states, states)."
        )
    matrix = sparse.csr_array(array)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _stack_of(given: Any) -> tuple[list[Any], Any] | None:
    """The matrix of each action, and the actions' labels if they have any; None if this is no stack of matrices."""
    if isinstance(given, Mapping) or (is_series(given) and given.dtype == object):
        parts = [part for _, part in given.items()]
        return (parts, index_of(given.keys())) if parts and all(map(_is_matrix, parts)) else None
    if sparse.issparse(given):
        if given.ndim != 3:
            return None
        flat, count = given.reshape((-1, given.shape[2])).tocsr(), given.shape[1]
        return [flat[action * count : (action + 1) * count] for action in range(given.shape[0])], None
    if not isinstance(given, list | tuple):
        if is_frame(given) or np.ndim(given) == 0:
            return None
        given = np.asanyarray(given)
    return (list(given), None) if len(given) and _is_matrix(given[0]) else None


def _is_matrix(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return len(given) > 0 and (isinstance(given[0], list | tuple) or getattr(given[0], "ndim", 0) == 1)
    return getattr(given, "ndim", 0) == 2


def _stacked_layout(parts: list[Any], keys: Any) -> Layout:
    frames = [part for part in parts if is_frame(part)]
    states = _states_of(frames[0].columns) if frames else Axis("state", _matrix_of(parts[0]).shape[1])
    parts = [_aligned("transitions", part, states, states) for part in parts]
    matrices, count = [_matrix_of(part) for part in parts], states.size
    for action, matrix in enumerate(matrices):
        if matrix.shape != (count, count):
            raise BadInput(
                f"Matrix {action} of `transitions` has the shape {matrix.shape}; give a {count} by {count} matrix for "
                "each action. An array shaped (states, actions, states) needs `.swapaxes(0, 1)`."
            )
    epsilons = np.column_stack([row_epsilons(*pair) for pair in zip(parts, matrices, strict=True)]).ravel()
    owner, actions = np.repeat(np.arange(count), len(parts)), Axis("action", len(parts), keys)
    return Layout(_interleaved(matrices), epsilons, owner, states, Axis("row", len(owner)), actions)


def _interleaved(matrices: list[Any]) -> sparse.csr_array:
    """The rows of some square matrices, by state and then by action."""
    stacked = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
    return stacked[np.arange(stacked.shape[0]).reshape(len(matrices), -1).T.ravel()]


def _aligned(name: str, given: Any, rows: Axis, columns: Axis) -> Any:
    """A DataFrame with its rows and columns in the order of these axes. Anything else is returned as it is."""
    if not is_frame(given):
        return given
    return given.iloc[rows.order_of(name, given.index), columns.order_of(name, given.columns)]


def _states_of(columns: Any) -> Axis:
    if not columns.is_unique:
        twice = columns[columns.duplicated()].tolist()[0]
        raise BadInput(f"`transitions` has more than one column labelled {twice!r}; give each state one column.")
    return Axis("state", len(columns), columns)


def _without_state(layout: Layout) -> Layout:
    """The layout when each row's state is its label; or its number, in a square matrix without labels."""
    states, index = layout.states, layout.rows.labels
    if index is not None and (not is_numbering(index) or set(index) == set(states.index)):
        if index.nlevels > states.index.nlevels:
            index = index.get_level_values("state" if "state" in index.names else 0)
        return replace(layout, owner=states.positions("transitions.index", index.tolist()))
    if layout.rows.size != states.size:
        raise BadInput(
            f"`transitions` has {layout.rows.size} rows for {states.size} states; give the state of each row in "
            "`state`, or give an array shaped (actions, states, states)."
        )
    return replace(layout, rows=replace(layout.rows, labels=states.labels))


def _borrowed_labels(rows: Axis, arguments: Mapping[str, Any]) -> Axis:
    """Rows that have no labels take those of the first pandas argument, so that the others are aligned with it."""
    for name, given in arguments.items():
        if (is_series(given) or is_frame(given)) and len(given) == rows.size:
            if not is_numbering(given.index) and set(given.index) == set(range(rows.size)):
                raise BadInput(
                    f"The index of {named(name)} has the row numbers in another order, and `transitions` has no "
                    "labels to match. Use `.sort_index()` to match by number, or `.to_numpy()` to match by position."
                )
            return replace(rows, labels=given.index)
    return rows


def _owners(state: Any, states: Axis, rows: Axis) -> Ints:
    if is_series(state):
        state = state.iloc[rows.order_of("state", state.index)]
    listed = state.tolist() if hasattr(state, "tolist") else state
    if not isinstance(listed, list | tuple | range) or len(listed) != rows.size:
        raise BadInput(f"`state` is no list of {rows.size} states; give one for each row of `transitions`.")
    if states.labels is None:
        listed = numbers_of("state", listed).tolist()
    elif not states.has(0) and 0 in listed:  # these are the numbers of the columns, whatever their labels are
        states = replace(states, labels=None)
    return states.positions("state", list(listed))

"""Series and frames whose labels may be mere row numbers, so that they cannot always go by label."""

from typing import Any

from multiad_models.arguments import order_of
from multiad_models.reading import each_value, is_labelled
from multiad_opt._base.checks import is_number
from multiad_opt._base.errors import warn


def is_by_edge(given: Any) -> bool:
    """A dict, or a Series whose index holds edges. A column of a table of edges goes by position."""
    if hasattr(given, "iloc"):
        return given.ndim == 1 and any(isinstance(label, tuple) for label in given.index)
    return is_labelled(given)


def is_numbered(labels: Any) -> bool:
    """Whether these are the labels that pandas gives when it is given none."""
    return list(labels) == list(range(len(labels)))


def warn_if_reordered(given: Any, what: str) -> None:
    """For a Series that is taken by position. It may have been sorted since its rows were used for something else."""
    if hasattr(given, "iloc") and all(map(is_number, given.index)) and not given.index.is_monotonic_increasing:
        warn(f"Took {what} by position, though the Series' index is out of order. If that is right, give .to_numpy().")


def in_row_order(weights: Any, matrix: Any, row_count: int) -> Any:
    """Weights that have labels, in the order of the matrix's rows."""
    is_frame = hasattr(matrix, "columns")
    rows = list(matrix.index if is_frame else range(row_count))
    if hasattr(weights, "iloc"):
        if list(weights.index) == rows:
            return weights
        lacks_labels = is_numbered(rows) or is_numbered(weights.index)
        if not is_frame or (lacks_labels and set(weights.index) != set(rows) and weights.index.is_unique):
            warn_if_reordered(weights, "the weights")
            return weights
    if len(set(rows)) < len(rows):
        raise ValueError(f"the frame names row {matrix.index[matrix.index.duplicated()].tolist()[0]!r} twice")
    in_order = each_value(weights, order_of(rows), kind="row")
    for row, weight in zip(rows, in_order, strict=True):
        if weight is None:
            raise ValueError(f"row {row!r} has no weight")
    return in_order

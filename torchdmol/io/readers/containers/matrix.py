"""Recognise a map of one quantity, which has the shape of the image rather than a row for each point."""

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers.table import Array, Table

_MAX_COLUMNS = 200


def refuse_matrix(table: Table) -> None:
    """Refuse a bare matrix, any four columns of which would pass for x, y, u and v."""
    if any(table.names) or len(table.names) < 5:
        return
    try:
        values = table.load(range(min(len(table.names), _MAX_COLUMNS)))
    except InputError:
        return
    if is_matrix(values):
        raise InputError(
            f"this is a matrix of one quantity: each of its {len(table.names):,} columns is like the next. "
            "Export one table with a row for each point and the columns x, y, u and v, or keep the four "
            "matrices side by side, with names that end in _X, _Y, _U and _V, as MatchID does."
        )


def is_matrix(values: Array) -> bool:
    """Say whether each column of ``values`` (N, K) is like the next, as y is never like x or u."""
    pairs = np.stack([values[:, :-1], values[:, 1:]])
    # Zeros are often a mask, whose edge is no difference between columns.
    shared = (np.isfinite(pairs) & (pairs != 0)).all(axis=0)
    used = shared.any(axis=0)
    if len(values) < 4 or used.sum() < 3:
        return False
    left, right = np.where(shared, pairs, 0.0)[:, :, used]
    count = shared.sum(axis=0)[used]
    with np.errstate(all="ignore"):
        size = np.maximum(abs(left), abs(right)).sum(axis=0) / count
        change = abs(left - right).sum(axis=0) / count
        return bool((change < 0.4 * size.max()).all() and (change < 0.5 * size).mean() >= 0.75)

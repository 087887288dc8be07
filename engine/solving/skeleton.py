"""A few rows of a matrix of which all its rows are nearly combinations (an interpolative decomposition)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.data import Array
from ..base.linalg import column_squares, invert_lower, product

WITNESSES = 3
_ROUNDING = 1e-10  # of the sum of squares: below it, taking off each step's gain leaves too few digits


@dataclass(frozen=True, eq=False)
class Skeleton:
    rows: Array  # the kept ones first
    mixing: Array  # matrix ≈ mixing · matrix[rows]
    # From a new column's entries in `rows` to what the last few add to the others: about 1 if it is like those seen.
    witnesses: Array


def whole(count: int) -> Skeleton:
    return Skeleton(np.arange(count), np.eye(count), np.zeros((WITNESSES, count)))


def find_skeleton(matrix: Array, scale: Array, kept: Array, tolerance: float, most: int) -> Skeleton | None:
    """The `kept` rows and at most `most` more, with which a column's usual error, times each row's `scale`, is within
    the tolerance. None if there are none.
    """
    others, scale = np.flatnonzero(~kept), np.maximum(scale[~kept, None], 1e-300)
    if (found := _pivots(matrix[others] * scale, tolerance, most)) is None:
        return None
    (pivots, loads), count = found, int(kept.sum())
    novelty = invert_lower(np.tril(loads[pivots])) * scale[pivots].T
    mixing, witnesses = np.zeros((len(matrix), count + len(pivots))), np.zeros((WITNESSES, count + len(pivots)))
    mixing[kept, np.arange(count)], mixing[others, count:] = 1.0, product(loads, novelty) / scale
    witnesses[: len(pivots), count:] = novelty[-WITNESSES:] * matrix.shape[1] ** 0.5
    return Skeleton(np.concatenate([np.flatnonzero(kept), others[pivots]]), mixing, witnesses)


def _pivots(matrix: Array, tolerance: float, most: int) -> tuple[Array, Array] | None:
    """Pivoted Gram-Schmidt on the rows: those chosen, and every row's loads on the axes that they span."""
    axes, loads = np.zeros((most, matrix.shape[1])), np.zeros((most, len(matrix)))
    rows: list[int] = []
    rest, left = matrix, column_squares(matrix.T)
    trusted = _ROUNDING * left.sum()
    while (total := left.sum()) > tolerance**2 * matrix.shape[1]:
        if (count := len(rows)) == most:
            return None
        if total < trusted:
            rest = matrix - product(loads[:count].T, axes[:count])
            left = column_squares(rest.T)
            trusted = _ROUNDING * left.sum()
            continue
        rows.append(int(left.argmax()))
        axis = rest[rows[-1]]
        for _ in range(2):
            axis = axis - product(axes[:count].T, product(axes[:count], axis))
        if not (length := np.sqrt((axis**2).sum())) > 0:
            return None
        axes[count] = axis / length
        loads[count] = product(rest, axes[count])
        left -= loads[count] ** 2
        left[rows[-1]] = 0.0
    return np.array(rows, dtype=int), loads[: len(rows)].T

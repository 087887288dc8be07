"""Which short steps on a lattice cross a set of lines. All positions are in cells of the lattice."""

from __future__ import annotations

import numpy as np

from ..base.data import Array
from ..base.progress import Progress

STEPS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])  # from a node to its neighbours, each pair once
CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_PAIRS = 200_000


def _is_left(start: Array, end: Array, point: Array) -> Array:
    along, to = end - start, point - start
    return along[..., 0] * to[..., 1] > along[..., 1] * to[..., 0]


def _cross(start: Array, end: Array, pieces: Array) -> Array:
    """A vertex on the step counts as right of it, so a line cannot be passed between two of its pieces."""
    first, second = pieces[:, 0], pieces[:, 1]
    return (_is_left(start, end, first) != _is_left(start, end, second)) & (
        _is_left(first, second, start) != _is_left(first, second, end)
    )


class Crossings:
    """`pieces` has a start and an end in each row, at most a cell apart. `shape` counts the nodes."""

    def __init__(self, pieces: Array, shape: tuple[int, int]) -> None:
        self._shape = shape
        ends = np.clip(np.floor(pieces).astype(int), 0, np.array(shape) - 2)
        cells = np.concatenate([ends[:, x, 0] * shape[1] + ends[:, y, 1] for x, y in CORNERS])
        pairs = np.unique(cells * len(pieces) + np.tile(np.arange(len(pieces)), len(CORNERS)))
        self._cells, rows = np.divmod(pairs, max(len(pieces), 1))
        self._pieces = pieces[rows]
        self._counts = np.bincount(self._cells, minlength=shape[0] * shape[1])

    def cut(self, progress: Progress) -> Array:
        """For each of `STEPS` and each node, whether that step from it crosses a line."""
        cut = np.zeros((len(STEPS), *self._shape), dtype=bool)
        for start in range(0, len(self._cells), _PAIRS):
            progress(0.0)
            corner = np.column_stack(np.divmod(self._cells[start : start + _PAIRS], self._shape[1]))
            # A cell's four sides and two diagonals.
            for step, origin in ((0, 0), (0, 2), (1, 0), (1, 1), (2, 0), (3, 2)):
                nodes = corner + CORNERS[origin]
                hit = nodes[_cross(nodes, nodes + STEPS[step], self._pieces[start : start + _PAIRS])]
                cut[step, hit[:, 0], hit[:, 1]] = True
        return cut

    def to_corners(self, points: Array, corner: Array, progress: Progress) -> Array:
        """How many lines lie between each point and each of the `CORNERS` of its cell."""
        cells = corner[:, 0] * self._shape[1] + corner[:, 1]
        crossed, beside = np.zeros((len(points), len(CORNERS)), dtype=int), np.flatnonzero(self._counts[cells])
        for rows in np.array_split(beside, 1 + self._counts[cells].sum() // _PAIRS):
            progress(0.0)
            counts = self._counts[cells[rows]]
            owner = np.repeat(np.arange(len(rows)), counts)
            first = np.searchsorted(self._cells, cells[rows]) - np.cumsum(counts) + counts
            pieces, starts = self._pieces[first[owner] + np.arange(len(owner))], points[rows][owner]
            for column, offset in enumerate(CORNERS):
                hit = _cross(starts, corner[rows][owner] + offset, pieces)
                crossed[rows, column] = np.bincount(owner[hit], minlength=len(rows))
        return crossed

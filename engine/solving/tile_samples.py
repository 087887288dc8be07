"""A few sites that stand for a tile. `points` are its sites in a kernel's lags, a column each."""

from __future__ import annotations

import numpy as np

from ..base.data import Array

GROUND = slice(2)  # of the lags


def rim_sample(points: Array, count: int, shift: float) -> Array:
    """The ends of the longest axes, and others that crowd towards the rim as Chebyshev's nodes do."""
    # The golden ratio follows no row or column of a grid.
    some = ((np.arange(min(16 * count, points.shape[1])) * 0.6180339887 + shift) % 1 * points.shape[1]).astype(int)
    widths, ground = np.ptp(points[:, some], axis=1), points[GROUND][:, some]
    axes = np.argsort(-widths, kind="stable")[:8]
    ends = [pick for axis in axes for pick in (points[axis].argmin(), points[axis].argmax())]
    unit = (ground - ground.min(axis=1)[:, None]) / np.maximum(widths[GROUND, None], 1e-300)
    weights = np.cumsum((unit * (1 - unit) + 0.004).prod(axis=0) ** -0.5)
    picks = np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])
    return np.unique(np.concatenate([ends, some[picks]]))


def outposts(points: Array, count: int) -> Array:
    """A site from each occupied cell of a lattice over the longest axes, so that no lone hill or cut-off corner is
    missed. The lattice has about `count` cells, or a few times that if it has more than two axes.
    """
    low, widths = points.min(axis=1), np.ptp(points, axis=1)
    axes = [axis for axis in np.argsort(-widths, kind="stable")[:4] if widths[axis] > 0.05 * widths.max()]
    if not axes:
        return np.zeros(0, dtype=int)
    side, cell = round((count * max(len(axes) - 1, 1)) ** (1 / len(axes))), 0
    for axis in axes:
        cell = side * cell + ((points[axis] - low[axis]) * (0.999 * side / widths[axis])).astype(int)
    occupant = np.full(side ** len(axes), -1)
    occupant[cell] = np.arange(points.shape[1])
    return occupant[occupant >= 0]

"""Positions that are far from all others by mistake."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ....engine.base.data import Array

_FAR = 6.0  # times the radius of all other places
_ALONE, _ALONE_METRES = 60.0, 500_000.0  # no range spans that, so such a station could not help the map anyway
_FEWEST = 5  # places that make a study area
_FACTORS = (-1, 10, 0.1, 100, 0.01, 1000, 0.001)
_SLIPS = [*((f, 1) for f in _FACTORS), *((1, f) for f in _FACTORS), (-1, -1)]


def find_strays(placed: Array, retyped: Callable[[Array, Callable[[Array], Array]], Array]) -> tuple[Array, Array]:
    """Which rows are strays, and which are remote but may be real.

    `placed` are in metres, NaN for none. `retyped` gives the same for some rows after a change to their coordinates.
    A few far places are strays if a lost sign, a moved decimal mark or a swap would put them among the others; and so
    is a single one at an absurd distance.
    """
    strays, known = np.zeros(len(placed), dtype=bool), np.isfinite(placed[:, 0])
    centre = np.median(placed[known], axis=0)
    distances = np.where(known, np.linalg.norm(placed - centre, axis=1), 0.0)
    radii = np.unique(distances[known].round(2))
    first = max(len(radii) - max(3, len(radii) // 50), _FEWEST)
    jumps: Array = np.flatnonzero(radii[first:] > _FAR * radii[first - 1 : -1]) if first < len(radii) else []
    if not len(jumps):
        return strays, strays
    radius = radii[first + jumps[0] - 1]
    far = distances > 2 * radius
    rows = np.flatnonzero(far)
    for slip in (lambda xy: xy[:, ::-1], *(np.array(factors).__mul__ for factors in _SLIPS)):
        strays[rows] |= np.linalg.norm(retyped(rows, slip) - centre, axis=1) < 1.5 * radius
    places = cKDTree(np.vstack([np.unique(placed[rows].round(), axis=0), centre]))
    strays[rows] |= places.query(placed[rows], 2)[0][:, 1] > max(_ALONE * radius, _ALONE_METRES)
    return strays, far & ~strays

"""How the stations' layout bears on the grid: the cells that show it, and those that it reaches."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ....engine.base.data import Array, Sites
from ....engine.covariance.axes import Ground
from ..crs import Crs, Projector

_BLOCK = 16  # cells a side
_ENOUGH_BLOCKS = 200  # with stations: about half of a usual map
_SAMPLE = 20_000


def fine_enough(positions: Array, sizes: Iterator[float]) -> float:
    """The first of the falling cell `sizes` that parts neighbours, or gives the surveyed land a usual map's cells."""
    places = np.unique(positions[:: 1 + len(positions) // _SAMPLE], axis=0)
    spacing = np.median(cKDTree(places).query(places, 2)[0][:, 1]) if len(places) > 1 else np.inf
    for size in sizes:
        if size <= spacing / 2 or len(np.unique(places // (_BLOCK * size), axis=0)) >= _ENOUGH_BLOCKS:
            break
    return size


class Reach:
    """Tells which positions in `crs` are within some metres of a station, in a straight line."""

    def __init__(self, stations: Array, station_crs: Crs, metres: float, crs: Crs, projector: Projector) -> None:
        self._crs, self._working = crs, projector.working_crs(stations, station_crs)
        self._projector, self._metres = projector, metres
        positions = np.unique(projector.move(stations, station_crs, self._working), axis=0)
        self._ground = Ground.around(Sites(positions, self._working.isGeographic()))
        self._stations = cKDTree(self._ground.metres(positions))

    def holds(self, positions: Array) -> Array:
        placed = self._ground.metres(self._projector.move(positions, self._crs, self._working))
        return np.isfinite(self._stations.query(np.nan_to_num(placed, nan=1e12), distance_upper_bound=self._metres)[0])

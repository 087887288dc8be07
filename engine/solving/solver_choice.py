"""Which solver serves how many stations, and the blocks that it works on."""

from __future__ import annotations

import numpy as np

from ..base.data import Array
from ..base.progress import Progress, silent
from ..covariance.axes import HORIZONTAL
from ..covariance.kernels import Values
from ..equations.specification import Specification
from .blocks import Block, neighbour_blocks, whole

EXACT_LIMIT = 2000  # above this, predictions come from neighbours
EXACT_FIT_LIMIT = 1000  # above this, so do the hyperparameters: they need many solutions, and suffer less
_FIT_BLOCKS_PER_LEVEL = 12  # a few thousand stations tell all that matters about a handful of parameters


def is_exact(spec: Specification, limit: int = EXACT_LIMIT) -> bool:
    solver = spec.settings.solver
    return solver == "exact" or (solver == "auto" and len(spec.system) <= limit)


def nearness(spec: Specification, values: Values, coordinates: Array) -> Array:
    """Coordinates in which to look for neighbours: metres, with height and time at their equivalent in metres."""
    further = [
        coordinates[:, spec.axes.columns[axis][0]] * values["range"] / values[f"range:{axis}"]
        for axis in ("height", "time")
        if f"range:{axis}" in values
    ]
    ground = HORIZONTAL if spec.stations.sites.geographic else 2
    return np.column_stack([coordinates[:, :ground], *further])


def solving_blocks(spec: Specification, values: Values, progress: Progress = silent) -> list[Block]:
    if is_exact(spec):
        return whole(len(spec.system))
    return neighbour_blocks(nearness(spec, values, spec.system.coordinates), spec.order, None, progress)


def fitting_blocks(spec: Specification, values: Values, progress: Progress = silent) -> list[Block]:
    if is_exact(spec, EXACT_FIT_LIMIT):
        return whole(len(spec.system))
    points = nearness(spec, values, spec.system.coordinates)
    return neighbour_blocks(points, spec.order, _FIT_BLOCKS_PER_LEVEL, progress)

"""Which solver serves how many stations, and the blocks that it works on."""

from __future__ import annotations

import numpy as np

from .blocks import Block, neighbour_blocks, whole
from .data import Array
from .kernels import Values
from .layout import Layout
from .progress import Progress, silent
from .space import HORIZONTAL

EXACT_LIMIT = 2000  # above this, predictions come from neighbours
EXACT_FIT_LIMIT = 1000  # above this, so do the hyperparameters: they need many solutions, and suffer less
_FIT_BLOCKS_PER_LEVEL = 12  # a few thousand stations tell all that matters about a handful of parameters


def is_exact(layout: Layout, limit: int = EXACT_LIMIT) -> bool:
    solver = layout.settings.solver
    return solver == "exact" or (solver == "auto" and len(layout.problem) <= limit)


def nearness(layout: Layout, values: Values, coordinates: Array) -> Array:
    """Coordinates in which to look for neighbours: metres, with height and time at their equivalent in metres."""
    further = [
        coordinates[:, layout.space.columns[axis][0]] * values["range"] / values[f"range:{axis}"]
        for axis in ("height", "time")
        if f"range:{axis}" in values
    ]
    ground = HORIZONTAL if layout.stations.sites.geographic else 2
    return np.column_stack([coordinates[:, :ground], *further])


def solving_blocks(layout: Layout, values: Values, progress: Progress = silent) -> list[Block]:
    if is_exact(layout):
        return whole(len(layout.problem))
    return neighbour_blocks(nearness(layout, values, layout.problem.coordinates), layout.order, None, progress)


def fitting_blocks(layout: Layout, values: Values, progress: Progress = silent) -> list[Block]:
    if is_exact(layout, EXACT_FIT_LIMIT):
        return whole(len(layout.problem))
    points = nearness(layout, values, layout.problem.coordinates)
    return neighbour_blocks(points, layout.order, _FIT_BLOCKS_PER_LEVEL, progress)

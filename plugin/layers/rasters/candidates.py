"""Evenly spread positions in an area, or on the user's points, lines or polygons."""

from __future__ import annotations

import numpy as np

from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ....engine.base.progress import Progress
from ...text import tr
from ..crs import Crs, Projector
from ..tables.shapes import LINE, POLYGON, Mask, kind_of, read_shapes
from ..tables.sources import Source
from .grid import Grid

_MOST_CELLS = 4_000_000


def lattice(grid: Grid, count: int) -> Array:
    """The centres of about `count` unmasked cells at most, of a grid as much coarser as that takes."""
    trial = grid.coarsened(250_000)
    share = len(trial.inside(trial.whole)) / (trial.width * trial.height)
    coarse = grid.coarsened(int(min(count / max(share, 1e-9), _MOST_CELLS)))
    return coarse.centres_of(coarse.inside(coarse.whole))


def candidate_positions(source: Source, crs: Crs, projector: Projector, count: int, progress: Progress) -> Array:
    """All points, or about `count` positions along lines or within polygons."""
    kind, found = kind_of(source), []
    if kind not in (LINE, POLYGON):
        table = source.read(progress=progress)
        found = projector.move(table.positions, table.crs, crs).tolist()
    else:
        shapes = [
            part
            for _, shape in read_shapes(source, crs, projector, progress)
            for part in shape.asGeometryCollection()
            if part.length() > 0
        ]
        spacing = sum(shape.length() for shape in shapes) / count
        for shape in shapes:
            progress(1.0)
            # A plot smaller than the lattice's cells is still a candidate.
            points = (
                [shape.pointOnSurface()]
                if kind == POLYGON
                else map(
                    shape.interpolate, np.arange(min(spacing, shape.length()) / 2, shape.length(), spacing).tolist()
                )
            )
            found += [[point.asPoint().x(), point.asPoint().y()] for point in points]
        if kind == POLYGON and shapes and len(found) < count:
            mask = Mask(shapes)
            low, high = mask.bounds[:, :2].min(axis=0), mask.bounds[:, 2:].max(axis=0)
            cell = np.full(2, (high - low).max() / 2000)
            size = np.ceil((high - low) / cell).astype(int).tolist()
            found += lattice(Grid(crs, low[0], high[1], cell, size[0], size[1], mask), count - len(found)).tolist()
    positions = np.array(found, dtype=float).reshape(-1, 2)
    positions = positions[np.isfinite(positions).all(axis=1)]
    if not len(positions):
        raise InputError(
            tr("{where} has no candidates. Add some, clear its filter, or leave the layer out.", where=source.where)
        )
    return positions

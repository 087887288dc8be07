"""A background raster for a series: one band for all steps, or one for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ....engine.base.progress import Progress
from ....engine.uses.series.steps import Step
from ...text import tr
from ..crs import Crs, Projector
from ..tables.dates import parse_times
from .grid import Grid
from .raster import Raster


def _band_times(raster: Raster) -> Array | None:
    descriptions = [raster.dataset.GetRasterBand(n + 1).GetDescription() for n in range(raster.dataset.RasterCount)]
    try:
        seconds = parse_times(descriptions, raster.name).seconds
    except InputError:
        return None
    return seconds if np.isfinite(seconds).all() else None


class StepBackground:
    """Bands that are named by time are matched by it, and others by their order."""

    def __init__(self, raster: Raster, steps: Sequence[Step], grid: Grid, cells: Array, projector: Projector) -> None:
        self._raster, self._projector = raster, projector
        self._centres = grid.locate(grid.whole, cells, raster.crs, projector)
        count, times = raster.dataset.RasterCount, _band_times(raster)
        self._bands = {step.start: 1 if count == 1 else number for number, step in enumerate(steps, 1)}
        if count > 1 and times is not None:
            self._bands = {}
            for step in steps:
                within = np.flatnonzero((times >= step.start - 0.5) & (times < step.end - 0.5))
                if len(within) > 1:
                    raise InputError(
                        tr(
                            "The background '{name}' has several bands in one step. Combine them to the period first.",
                            name=raster.name,
                        )
                    )
                self._bands.update({step.start: int(within[0]) + 1} if len(within) else {})
        elif count not in (1, len(steps)):
            raise InputError(
                tr(
                    "The background '{name}' has {count} bands, but there are {steps} time steps. Give it one band, "
                    "one "
                    "for each step, or name its bands by time.",
                    name=raster.name,
                    count=count,
                    steps=len(steps),
                )
            )

    def _sample(self, step: Step, positions: Array) -> Array:
        if step.start not in self._bands:
            return np.full(len(positions), np.nan)
        return replace(self._raster, band=self._bands[step.start]).sample(positions)

    def on_grid(self, step: Step) -> Array:
        return self._sample(step, self._centres)

    def at_stations(self, step: Step, crs: Crs, threshold: float | None, progress: Progress) -> Step:
        """Without the stations at which the background is unknown or below the threshold."""
        progress(0.0)
        sites = step.stations.sites
        values = self._sample(step, self._projector.move(sites.positions, crs, self._raster.crs))
        kept = values >= (-np.inf if threshold is None else threshold)
        stations = replace(step.stations, sites=replace(sites, background=values)).take(kept)
        return replace(step, stations=stations, identity=step.identity[kept], unplaced=int((~kept).sum()))

    def stamp(self) -> str:
        """Changes when the file does."""
        path = self._raster.path
        return f"{self._raster.source} {path.stat().st_mtime_ns if path and path.exists() else ''}"

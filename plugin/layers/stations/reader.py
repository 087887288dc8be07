"""From station layers to the engine's `Stations`, with every row accounted for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....engine import Sites, Stations
from ....engine.base import limits
from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ....engine.base.progress import Progress, part
from ....engine.base.repeats import merge_repeats
from ....engine.covariance.axes import metres
from ....engine.equations.checks import check_size
from ...text import tr
from ..crs import Crs, Projector
from ..rasters.surroundings import Surroundings
from ..tables.ledger import Ledger
from ..tables.row_checks import averaged_times, leave_out_unplaced, read_times, read_values
from .columns import StationColumns, StationLayer, read_errors, read_networks, read_proxies


class StationReader:
    """Reads the layers on creation. `stations` then adds what the rasters say at each."""

    def __init__(
        self,
        layers: Sequence[StationLayer],
        columns: StationColumns,
        projector: Projector,
        progress: Progress,
        most: int | None = None,
    ) -> None:
        self._layers, self._columns, self._projector = layers, columns, projector
        everywhere = [name for name in (columns.height, columns.time, columns.station) if name]
        optional = [name for name in (columns.network, columns.error, *columns.bias, *columns.noise) if name]
        self._tables = [
            layer.source.read(
                [layer.value_field, *everywhere],
                optional,
                part(progress, index / len(layers), (index + 1) / len(layers)),
                most=most or limits.MAX_STATIONS,
            )
            for index, layer in enumerate(layers)
        ]
        for name in optional:
            if not any(table.has(name) for table in self._tables):
                raise InputError(
                    tr("No station layer has a field '{name}'. Check its spelling, or clear it.", name=name)
                )
        self.ledgers = [Ledger(table.where, table.labels) for table in self._tables]
        self.warnings = [warning for layer in layers for warning in layer.source.warnings]
        values = []
        for layer, table, ledger in zip(layers, self._tables, self.ledgers):
            progress(1.0)
            leave_out_unplaced(table, ledger)
            values.append(read_values(table, layer.value_field, ledger))
        self._values = np.concatenate(values)
        self._check_not_empty()
        first, kept = self._tables[0], self.ledgers[0].kept
        self.layer_crs: Crs = first.crs
        self.crs = projector.working_crs(first.positions[kept], first.crs)
        self.positions = self._locate(self.crs)
        self._leave_out(np.isnan(self.positions[:, 0]), tr("with a position that cannot be transformed"))
        self._check_not_empty()
        if not columns.time:
            self.warnings += [text for pair in zip(self._tables, self.ledgers) for text in averaged_times(*pair)]

    @property
    def kept(self) -> Array:
        return np.concatenate([ledger.kept for ledger in self.ledgers])

    @property
    def sites(self) -> Sites:
        return Sites(self.positions[self.kept], self.crs.isGeographic())

    def stations(self, surroundings: Surroundings, progress: Progress, merge: bool = True) -> Stations:
        columns = self._columns
        sites = surroundings.sites(self._locate, progress)
        rasters = [(surroundings.background, sites.background), (surroundings.dem, sites.terrain)]
        for raster, sampled in [(r, sites.covariates[name]) for name, r in surroundings.covariates.items()] + rasters:
            if raster is not None:
                self._leave_out(np.isnan(sampled.ravel()), tr("outside '{name}' or on its NoData", name=raster.name))
        if columns.height:
            heights = [read_values(table, columns.height, ledger) for table, ledger in zip(self._tables, self.ledgers)]
            sites = replace(sites, height=np.concatenate(heights))
        if columns.time:
            sites = replace(sites, time=self._times)
        names = [table.texts(columns.station) if columns.station else table.labels for table in self._tables]
        self._leave_out(np.concatenate(names) == "", tr("without a station name"))
        self._check_not_empty()
        progress(1.0)

        network, networks = read_networks(self._layers, self._tables, self.ledgers, columns)
        stations = Stations(
            sites,
            self._values,
            network,
            networks,
            np.concatenate(names),
            read_errors(self._layers, self._tables, columns),
            read_proxies(self._tables, columns.bias, columns.bias_rasters, columns, self._locate),
            read_proxies(self._tables, columns.noise, columns.noise_rasters, columns, self._locate),
        ).take(self.kept)
        self._check_overlap(stations)
        if not merge:
            return stations
        progress(1.0)
        merged, first_rows = merge_repeats(stations)
        layer_of = np.repeat(np.arange(len(self.ledgers)), [int(ledger.kept.sum()) for ledger in self.ledgers])
        for index, ledger in enumerate(self.ledgers):
            ledger.merged = int(ledger.kept.sum() - (layer_of[first_rows] == index).sum())
        if len(merged) < limits.MIN_STATIONS:
            raise InputError(
                tr(
                    "A map needs at least {least} stations, but there are {count}. Add stations.",
                    least=limits.MIN_STATIONS,
                    count=len(merged),
                )
                + "".join(f" {ledger.describe()}" for ledger in self.ledgers)
            )
        check_size(len(merged))
        return merged

    def leave_out_below(self, surroundings: Surroundings, threshold: float) -> None:
        if surroundings.background is not None:
            background = surroundings.background.sample(self._locate(surroundings.background.crs))
            self._leave_out(background < threshold, tr("where the background is below {value:g}", value=threshold))

    def leave_out_times(self, start: float | None, end: float | None) -> None:
        outside = (self._times < (-np.inf if start is None else start)) | (
            self._times > (np.inf if end is None else end)
        )
        self._leave_out(outside, tr("outside the time range"))
        self._check_not_empty()

    def _locate(self, crs: Crs) -> Array:
        moved = [np.where(ledger.kept[:, None], t.positions, np.nan) for t, ledger in zip(self._tables, self.ledgers)]
        return np.vstack([self._projector.move(p, table.crs, crs) for p, table in zip(moved, self._tables)])

    def _leave_out(self, rows: Array, reason: str) -> None:
        ends = np.cumsum([len(table) for table in self._tables])
        for ledger, own in zip(self.ledgers, np.split(rows, ends[:-1])):
            ledger.leave_out(own, reason)

    def _check_not_empty(self) -> None:
        for ledger in self.ledgers:
            if not ledger.kept.any():
                remedy = tr("No station is left. Check the field, the layer's CRS and the rasters' extent.")
                raise InputError(f"{ledger.describe()} {remedy}")

    def _check_overlap(self, stations: Stations) -> None:
        placed, own = metres(stations.sites), stations.network == stations.network[0]
        for index in np.unique(stations.network[~own]):
            theirs = placed[stations.network == index]
            size = np.linalg.norm(np.ptp(placed[own], axis=0)) + np.linalg.norm(np.ptp(theirs, axis=0))
            apart = np.linalg.norm(theirs.mean(axis=0) - placed[own].mean(axis=0))
            if apart > max(3 * size, 5e4):
                name = stations.networks[index].name
                self.warnings.append(
                    tr(
                        "'{name}' lies {km:,.0f} km from the other stations. Check its CRS and its coordinate columns.",
                        name=name,
                        km=apart / 1e3,
                    )
                )

    @cached_property
    def _times(self) -> Array:
        columns = self._columns
        return read_times(self._tables, columns.time, self.ledgers, self.warnings.append, columns.dated)

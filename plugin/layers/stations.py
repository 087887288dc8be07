"""From station layers to the engine's `Stations`, with every row accounted for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...engine import Network, Sites, Stations, limits
from ...engine.checks import check_size
from ...engine.data import Array
from ...engine.errors import InputError
from ...engine.progress import Progress, part
from ...engine.repeats import merge_repeats
from ...engine.space import metres
from ..text import tr
from .chunks import distinct, mapped
from .crs import Crs, Projector, name_of
from .ledger import Ledger
from .rasters import Raster
from .sources import Source
from .surroundings import Surroundings
from .table import Table

# These name the networks in model files and in fixed parameters, so they are not translated.
PARTY_NAMES = {1: "First party", 2: "Second party", 3: "Third party"}
OTHER_NAME = "Other variable"


@dataclass(frozen=True)
class StationLayer:
    source: Source
    value_field: str
    party: int
    other_variable: bool = False


@dataclass(frozen=True)
class StationColumns:
    """Further fields and rasters, by their role. A field applies to each layer that has it."""

    network: str = ""
    error: str = ""
    first_party_error: float = 0.0
    height: str = ""
    time: str = ""
    station: str = ""
    bias: tuple[str, ...] = ()
    noise: tuple[str, ...] = ()
    bias_rasters: tuple[Raster, ...] = ()
    noise_rasters: tuple[Raster, ...] = ()
    categorical: tuple[str, ...] = ()
    dated: bool = False  # times must be dates, not a count of seconds


def leave_out_unplaced(table: Table, ledger: Ledger, zero_is_missing: bool = True) -> None:
    positions = table.positions
    ledger.leave_out(~np.isfinite(positions).all(axis=1), tr("without a position"))
    if table.crs.isGeographic():
        impossible = (np.abs(positions) > [360, 90]).any(axis=1) & ledger.kept
        if impossible.sum() > ledger.kept.sum() / 2:
            x, y = positions[impossible.argmax()]
            raise InputError(
                tr(
                    "{where}: ({x:g}, {y:g}) is not a longitude and latitude, as its CRS {crs} says. Set the right "
                    "CRS, or swap the coordinate columns.",
                    where=table.where,
                    x=x,
                    y=y,
                    crs=name_of(table.crs),
                )
            )
        ledger.leave_out(impossible, tr("with an impossible position"))
    origin = (positions == 0).all(axis=1)
    others = positions[ledger.kept & ~origin]
    if zero_is_missing and origin.any() and len(others) > 1:
        reach = min(np.hypot(*np.ptp(others, axis=0)), 20 if table.crs.isGeographic() else np.inf)
        if np.hypot(*others.T).min() > reach:
            ledger.leave_out(origin, tr("at (0, 0), which stands for no position"))


def read_values(table: Table, name: str, ledger: Ledger) -> Array:
    numbers = table.numbers(name)
    if numbers.unreadable.any():
        example = table.columns[name][int(numbers.unreadable.argmax())]
        if numbers.unreadable.sum() > np.isfinite(numbers.values).sum():
            raise InputError(
                tr(
                    "{where} holds text such as '{text}'. Choose a field of plain numbers.",
                    where=table.at(name),
                    text=example,
                )
            )
        ledger.leave_out(numbers.unreadable, tr("with text such as '{text}' in '{name}'", text=example, name=name))
    ledger.leave_out(np.isnan(numbers.values), tr("without a value in '{name}'", name=name))
    return numbers.values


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

        network, networks = self._networks()
        stations = Stations(
            sites,
            self._values,
            network,
            networks,
            np.concatenate(names),
            self._errors(),
            self._proxies(columns.bias, columns.bias_rasters),
            self._proxies(columns.noise, columns.noise_rasters),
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
            if not len(ledger.kept):
                raise InputError(
                    tr(
                        "{where} is empty, or its filter or selection is. Choose a layer with stations.",
                        where=ledger.where,
                    )
                )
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
        read = [table.times(self._columns.time, not self._columns.dated) for table in self._tables]
        seconds, zoned = np.concatenate([t.seconds for t in read]), np.concatenate([t.zoned for t in read])
        self._leave_out(np.isnan(seconds), tr("without a time"))
        if len(set(zoned[self.kept])) > 1:
            self.warnings.append(tr("Only some times have a time zone. The others were taken as UTC."))
        return seconds

    def _networks(self) -> tuple[Array, tuple[Network, ...]]:
        networks: list[Network] = []
        indices = []
        for layer, table, ledger in zip(self._layers, self._tables, self.ledgers):
            name = OTHER_NAME if layer.other_variable else PARTY_NAMES[layer.party]
            split = layer.party > 1 and not layer.other_variable and table.has(self._columns.network)
            labels = table.texts(self._columns.network) if split else np.full(len(table), "", dtype=object)
            found = distinct(labels[ledger.kept], table.progress)
            # Spellings that differ only in letter case are one network.
            spellings = {label.casefold(): label for label in sorted(found, reverse=True)}
            check_size(0, networks=len(networks) + len(spellings))
            place = {key: len(networks) + index for index, key in enumerate(sorted(spellings))}
            networks += [
                Network(f"{name}: {spellings[key]}" if key else name, layer.party, layer.other_variable)
                for key in place
            ]
            numbers = {label: place[label.casefold()] for label in found}
            indices.append(np.nan_to_num(mapped(numbers.get, labels, table.progress, float)).astype(int))
        return np.concatenate(indices), tuple(networks)

    def _errors(self) -> Array | None:
        columns = self._columns
        if not columns.error and not columns.first_party_error:
            return None
        errors = []
        for layer, table in zip(self._layers, self._tables):
            stated = np.full(len(table), np.nan)
            if table.has(columns.error):
                numbers = table.numbers(columns.error)
                wrong = numbers.unreadable | (numbers.values < 0)
                if wrong.any():
                    text = table.columns[columns.error][int(wrong.argmax())]
                    raise InputError(
                        tr(
                            "{where}: '{text}' is no standard deviation. Give a number of zero or more.",
                            where=table.at(columns.error),
                            text=text,
                        )
                    )
                stated = numbers.values
            errors.append(np.nan_to_num(stated, nan=columns.first_party_error if layer.party == 1 else 0.0))
        return np.concatenate(errors)

    def _proxies(self, names: Sequence[str], rasters: Sequence[Raster]) -> dict[str, Array]:
        proxies = {}
        for name in names:
            numbers = [table.numbers(name) if table.has(name) else None for table in self._tables]
            counts = [(n.unreadable.sum(), np.isfinite(n.values).sum()) for n in numbers if n is not None]
            if name in self._columns.categorical or np.greater(*np.sum(counts, axis=0)):
                parts = [t.texts(name) if t.has(name) else np.full(len(t), "", dtype=object) for t in self._tables]
            else:
                parts = [np.full(len(t), np.nan) if n is None else n.values for t, n in zip(self._tables, numbers)]
            proxies[name] = np.concatenate(parts)
        for raster in rasters:
            values = raster.sample(self._locate(raster.crs))
            classes = ["" if np.isnan(value) else f"{value:g}" for value in values] if raster.categorical else None
            proxies[raster.name] = values if classes is None else np.array(classes, dtype=object)
        return proxies

"""The roles that layers and fields can have, and the networks, stated errors and proxies that they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ....engine import Network, Sites
from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ....engine.equations.checks import check_size
from ...text import tr
from ..chunks import distinct, mapped
from ..rasters.raster import Raster
from ..rasters.surroundings import Locate
from ..tables.detection_limits import Limits
from ..tables.ledger import Ledger
from ..tables.sources import Source
from ..tables.table import Table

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
    exclude: str = ""
    step_field: str = ""  # of which one time is mapped, or else a statistic over all
    step: float | None = None
    statistic: str = "mean"
    limits: Limits = Limits()  # noqa: RUF009 (it is frozen)
    by_time: tuple[str, ...] = ()  # a column of values for each time, in place of the value and time fields
    covariates: tuple[tuple[str, str], ...] = ()  # a covariate's name, and the field that replaces its raster


def read_networks(
    layers: Sequence[StationLayer], tables: list[Table], ledgers: list[Ledger], columns: StationColumns
) -> tuple[Array, tuple[Network, ...]]:
    networks: list[Network] = []
    indices = []
    for layer, table, ledger in zip(layers, tables, ledgers):
        name = OTHER_NAME if layer.other_variable else PARTY_NAMES[layer.party]
        split = layer.party > 1 and not layer.other_variable and table.has(columns.network)
        labels = table.texts(columns.network) if split else np.full(len(table), "", dtype=object)
        found = distinct(labels[ledger.kept], table.progress)
        # Spellings that differ only in letter case are one network.
        spellings = {label.casefold(): label for label in sorted(found, reverse=True)}
        check_size(0, networks=len(networks) + len(spellings))
        place = {key: len(networks) + index for index, key in enumerate(sorted(spellings))}
        networks += [
            Network(f"{name}: {spellings[key]}" if key else name, layer.party, layer.other_variable) for key in place
        ]
        numbers = {label: place[label.casefold()] for label in found}
        indices.append(np.nan_to_num(mapped(numbers.get, labels, table.progress, float)).astype(int))
    return np.concatenate(indices), tuple(networks)


def read_errors(layers: Sequence[StationLayer], tables: list[Table], columns: StationColumns) -> Array | None:
    if not columns.error and not columns.first_party_error:
        return None
    errors = []
    for layer, table in zip(layers, tables):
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


def with_own_covariates(
    sites: Sites, tables: Sequence[Table], fields: Sequence[tuple[str, str]], warn: Callable[[str], None]
) -> Sites:
    """With the fields' values in place of the rasters', wherever a row has one."""
    covariates = dict(sites.covariates)
    for name, field in fields:
        own = np.concatenate([_covariate_field(t, field) if t.has(field) else np.full(len(t), np.nan) for t in tables])
        sampled = covariates[name]
        both = np.isfinite(own) & np.isfinite(sampled)
        gap = np.sqrt(np.mean((own - sampled)[both] ** 2)) if both.sum() >= 5 else 0.0
        if gap and gap > 0.7 * sampled[both].std():
            text = tr(
                "The field '{field}' differs from the raster '{name}' by about {gap:.3g}. Check that they hold the "
                "same thing in the same unit.",
                field=field,
                name=name,
                gap=gap,
            )
            warn(text)
        covariates[name] = np.where(np.isfinite(own), own, sampled)
    return replace(sites, covariates=covariates)


def _covariate_field(table: Table, field: str) -> Array:
    numbers = table.numbers(field)
    if numbers.unreadable.any():
        text = table.columns[field][int(numbers.unreadable.argmax())]
        message = tr("{where}: '{text}' is no number. Correct it, or empty the cell.", where=table.at(field), text=text)
        raise InputError(message)
    return numbers.values


def read_proxies(
    tables: list[Table], names: Sequence[str], rasters: Sequence[Raster], columns: StationColumns, locate: Locate
) -> dict[str, Array]:
    proxies = {}
    for name in names:
        numbers = [table.numbers(name) if table.has(name) else None for table in tables]
        counts = [(n.unreadable.sum(), np.isfinite(n.values).sum()) for n in numbers if n is not None]
        if name in columns.categorical or np.greater(*np.sum(counts, axis=0)):
            parts = [t.texts(name) if t.has(name) else np.full(len(t), "", dtype=object) for t in tables]
        else:
            parts = [np.full(len(t), np.nan) if n is None else n.values for t, n in zip(tables, numbers)]
        proxies[name] = np.concatenate(parts)
    for raster in rasters:
        values = raster.sample(locate(raster.crs))
        classes = ["" if np.isnan(value) else f"{value:g}" for value in values] if raster.categorical else None
        proxies[raster.name] = values if classes is None else np.array(classes, dtype=object)
    return proxies

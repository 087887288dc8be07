"""One reader for every vector input: a layer with geometry, a table in QGIS, or a text file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from ...engine import limits
from ...engine.data import Array
from ...engine.errors import InputError
from ...engine.progress import Progress, silent
from ..text import tr
from . import delimited
from .columns import find_coordinates, find_field, label_field
from .crs import Crs, wgs84
from .dates import Times, parse_times
from .fields import make_fields
from .numbers import Numbers, decimal_marks, parse_numbers, without_sentinels

_PLAIN = (str, float, int, type(None), bool)


def plain(value: Any) -> Any:
    """An attribute as text, a number or None."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, (QVariant, QDate, QDateTime, QTime)) and value.isNull():
        return None
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs)
    return str(value)


def file_of(layer: Any) -> Path | None:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return Path(parts["path"]) if parts.get("path") else None


@dataclass(eq=False)
class Table:
    """A row for each point; the parts of a multipoint get one each."""

    where: str
    fields: QgsFields
    row_numbers: list[int]
    columns: dict[str, list[Any]]
    positions: Array  # NaN where there is none
    crs: Crs
    attributes: list[list[Any]] = field(default_factory=list)  # every field's, if they were asked for
    geometries: list[QgsGeometry] = field(default_factory=list)  # likewise, for a layer with geometry
    marks: set[str] = field(default_factory=set)  # the decimal marks of the coordinates

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, name: str) -> bool:
        return name in self.columns

    def at(self, name: str) -> str:
        return tr("{where}, field '{name}'", where=self.where, name=name)

    def numbers(self, name: str) -> Numbers:
        read = parse_numbers(self.columns[name], self.at(name), self.marks)
        return Numbers(without_sentinels(read.values), read.unreadable)

    def times(self, name: str, plain_seconds: bool = False) -> Times:
        return parse_times(self.columns[name], self.at(name), plain_seconds)

    def texts(self, name: str) -> Array:
        cells = self.columns[name]
        text = {
            c: "" if c is None else str(int(c) if isinstance(c, float) and c.is_integer() else c).strip()
            for c in set(cells)
        }
        return np.array([text[cell] for cell in cells], dtype=object)

    @cached_property
    def labels(self) -> Array:
        """What to call each row: its station's name if a field seems to hold one, or else its number."""
        name = label_field(self.fields.names())
        names = self.texts(name) if name in self.columns else [""] * len(self)
        row = tr("row")
        return np.array([text or f"{row} {number}" for text, number in zip(names, self.row_numbers)], dtype=object)


class Source:
    """Made on the thread that owns the layer. It can then be read on any other, even once the layer is gone."""

    def __init__(
        self,
        origin: QgsVectorLayer | Path,
        request: QgsFeatureRequest | None = None,
        default_crs: Crs | None = None,
    ) -> None:
        self.warnings: list[str] = []  # from reading
        self.path: Path | None
        self._features: Any
        self._request, self._default_crs = request or QgsFeatureRequest(), default_crs or Crs()
        if isinstance(origin, Path):
            self.name, self.path, self._text_file = origin.stem, origin, True
            self.crs, self.wkb_type, self._features, self._count = Crs(), QgsWkbTypes.Type.NoGeometry, None, 0
        else:
            self.name, self.path = origin.name(), file_of(origin)
            self.crs, self.wkb_type, self._fields = origin.crs(), origin.wkbType(), origin.fields()
            self._features, self._count = QgsVectorLayerFeatureSource(origin), origin.featureCount()
            # QGIS guesses less well at a text file's layout, so it is read afresh unless the layer adds to it.
            adds = request is not None or origin.subsetString() or origin.isModified()
            adds = adds or self._fields.count() != origin.dataProvider().fields().count()
            self._text_file = not (origin.isSpatial() or adds) and is_text_table(self.path)
            if request is not None:
                chosen = len(request.filterFids()) or request.limit()
                self._count = min(chosen, self._count) if chosen > 0 else 0
        self.where = tr("Layer '{name}'", name=self.name)

    @property
    def is_spatial(self) -> bool:
        return self.wkb_type != QgsWkbTypes.Type.NoGeometry

    @property
    def fields(self) -> QgsFields:
        return self._fields

    def features(self, progress: Progress = silent, names: Sequence[str] | None = None) -> Iterator[QgsFeature]:
        request = QgsFeatureRequest(self._request)
        if names is not None and not request.filterExpression():
            request.setSubsetOfAttributes(list(names), self._fields)
        for index, feature in enumerate(self._features.getFeatures(request)):
            if index % 1000 == 0:
                progress(min(index / max(self._count, 1), 1.0))
            yield feature

    def known_crs(self) -> Crs:
        crs = self.crs if self.crs.isValid() else self._default_crs
        if not crs.isValid():
            raise InputError(
                tr(
                    "{where} has no coordinate system. Set the layer's CRS, or give it as 'CRS of stations that "
                    "have none' (STATION_CRS).",
                    where=self.where,
                )
            )
        return crs

    def field_names(self) -> list[str]:
        return self._fields.names() if self.is_spatial else self._plain_rows(silent, header_only=True)[0]

    def read(
        self,
        required: Sequence[str] = (),
        optional: Sequence[str] = (),
        progress: Progress = silent,
        keep: bool = False,
        most: int | None = None,
    ) -> Table:
        """The named columns and the positions; with `keep` also all that is needed to write the rows out again."""
        most = most or limits.MAX_ROWS
        self._check_count(self._count, most)
        if not self.is_spatial:
            return self._read_plain(required, optional, progress, keep, most)
        if QgsWkbTypes.geometryType(self.wkb_type) in (
            QgsWkbTypes.GeometryType.LineGeometry,
            QgsWkbTypes.GeometryType.PolygonGeometry,
        ):
            raise InputError(tr("{where} holds lines or polygons. Choose a point layer or a table.", where=self.where))
        places = self._places(self._fields.names(), required, optional)
        table = Table(self.where, self._fields, [], {name: [] for name in places}, None, self.known_crs())
        positions = []
        for feature in self.features(progress, None if keep else [self._fields[i].name() for i in places.values()]):
            attributes, geometry = feature.attributes(), feature.geometry()
            parts = [geometry] if not geometry.isMultipart() or geometry.isEmpty() else geometry.asGeometryCollection()
            for part in parts:
                point = None if part.isEmpty() else part.vertexAt(0)
                positions.append((np.nan, np.nan) if point is None else (point.x(), point.y()))
                table.row_numbers.append(feature.id())
                for name, place in places.items():
                    table.columns[name].append(plain(attributes[place]))
                if keep:
                    table.attributes.append(attributes)
                    table.geometries.append(QgsGeometry() if part.isEmpty() else part)
            self._check_count(len(positions), most)
        table.positions = np.array(positions, dtype=float).reshape(-1, 2)
        return table

    def _check_count(self, count: int, most: int) -> None:
        if count > most:
            raise InputError(
                tr(
                    "{where} has more than {most:,} rows, which is the limit. Filter or split it.",
                    where=self.where,
                    most=most,
                )
            )

    def _places(self, names: list[str], required: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
        """The index of each wanted column, under the name by which it was asked for."""
        places = {}
        for wanted in filter(None, [*required, *optional, label_field(names)]):
            found = find_field(names, wanted, self.where)
            if found is not None:
                places[wanted] = names.index(found)
            elif wanted in required:
                raise InputError(
                    tr(
                        "{where} has no field '{name}'. Choose one of: {names}.",
                        where=self.where,
                        name=wanted,
                        names=", ".join(names),
                    )
                )
        return places

    def _plain_rows(self, progress: Progress, header_only: bool = False) -> tuple[list[str], Iterator[delimited.Row]]:
        found = (
            delimited.read_delimited(self.path, self.where, self.warnings, header_only)
            if self._text_file and self.path
            else None
        )
        if found is None and self._features is not None:
            # A spreadsheet with a title has its header among the rows.
            rows = ((feature.id(), feature.attributes()) for feature in self.features(progress))
            if find_coordinates(self._fields.names(), self.where):
                return self._fields.names(), rows
            found = delimited.split_header(((n, [plain(cell) for cell in cells]) for n, cells in rows), self.where)
        if found is None:
            raise InputError(
                tr(
                    "{where} has no geometry, and no columns that look like coordinates. Name them lon and lat, or "
                    "x and y, in a header row.",
                    where=self.where,
                )
            )
        return found

    def _read_plain(
        self, required: Sequence[str], optional: Sequence[str], progress: Progress, keep: bool, most: int
    ) -> Table:
        names, rows = self._plain_rows(silent)
        places, found = self._places(names, required, optional), find_coordinates(names, self.where)
        if found is None:
            raise InputError(self.where)
        own = not self._text_file and names == self._fields.names()
        fields = self._fields if own else make_fields([(name, str) for name in names])
        table = Table(self.where, fields, [], {name: [] for name in places}, None, Crs())
        axes: tuple[list[Any], list[Any]] = ([], [])
        columns = [*zip(axes, (found.x, found.y)), *((table.columns[name], place) for name, place in places.items())]
        while chunk := list(islice(rows, 2000)):
            progress(min(len(table) / max(self._count, len(table) + 50_000), 1.0))
            table.row_numbers += [number for number, _ in chunk]
            table.attributes += [cells for _, cells in chunk] if keep else []
            for column, place in columns:
                column += [plain(cells[place]) if own else cells[place] for _, cells in chunk]
            self._check_count(len(table), most)
        table.marks = decimal_marks(list(chain(*(axis[:5000] for axis in axes))))
        numbers = [parse_numbers(a, table.at(names[i]), table.marks) for a, i in zip(axes, (found.x, found.y))]
        if len(table) and all(axis.unreadable.all() for axis in numbers):
            raise InputError(
                tr(
                    "{where}: '{text}' is not a coordinate. Give plain decimal numbers.",
                    where=self.where,
                    text=axes[0][0],
                )
            )
        table.positions = np.column_stack([without_sentinels(axis.values) for axis in numbers])
        # Columns named longitude and latitude are in degrees, whatever CRS was given for the other layers.
        fits = found.degrees and not (np.abs(table.positions) > 360).any(axis=1).all()
        given = self.crs if self.crs.isValid() else self._default_crs
        table.crs = wgs84() if (fits or not len(table)) and not given.isGeographic() else self.known_crs()
        return table


def is_text_table(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in delimited.SUFFIXES and path.is_file()

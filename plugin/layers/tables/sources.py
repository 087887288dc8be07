"""One reader for every vector input: a layer with geometry, a table in QGIS, or a text file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QUrl, QUrlQuery, QVariant

from ....engine.base import limits
from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ....engine.base.progress import Progress, silent
from ...text import tr
from ..chunks import joined, mapped, objects, pieces
from ..crs import Crs, wgs84
from ..fields import make_fields
from . import delimited
from .angles import parse_angle
from .columns import find_coordinates, find_field, label_field, time_field
from .numbers import decimal_marks, parse_numbers, without_sentinels
from .table import Table

Z = "Z of the geometry"  # can be asked for like a field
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


def _encoding_of(layer: QgsVectorLayer) -> str | None:
    in_address = QUrlQuery(QUrl(layer.source())).queryItemValue("encoding")
    return delimited.stated_encoding(in_address or layer.dataProvider().encoding())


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
        # A text file's features are numbered by their line, but by GDAL from the first row after the header.
        self._counts_records = not isinstance(origin, Path) and origin.providerType() == "ogr"
        self._encoding = None if isinstance(origin, Path) else _encoding_of(origin)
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
                    "{where} has no coordinate system. Set the layer's CRS, or choose the 'CRS of stations that "
                    "have none' under Advanced. For metres on a site's own grid, tick 'Site grid' there.",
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
        places, crs = self._places(self._fields.names(), [n for n in required if n != Z], optional), self.known_crs()
        wanted = None if keep else [self._fields[place].name() for place in places.values()]
        width = self._fields.count()
        places.update({Z: width + 2} if Z in required else {})
        table, (x, y) = self._gather(
            self._point_rows(wanted, keep), self._fields, places, (width, width + 1), progress, keep, most
        )
        table.positions, table.crs = np.column_stack([x, y]).astype(float), crs
        return table

    def _point_rows(self, wanted: list[str] | None, keep: bool) -> Iterator[delimited.Row]:
        """The attributes, then x, y, z and the geometry."""
        for feature in self.features(names=wanted):
            attributes, geometry = feature.attributes(), feature.geometry()
            for part in (
                [geometry] if not geometry.isMultipart() or geometry.isEmpty() else geometry.asGeometryCollection()
            ):
                if part.isEmpty():
                    yield feature.id(), [*attributes, np.nan, np.nan, np.nan, b""]
                else:
                    point = part.vertexAt(0)
                    yield (
                        feature.id(),
                        [*attributes, point.x(), point.y(), point.z(), bytes(part.asWkb()) if keep else b""],
                    )

    def _gather(
        self,
        rows: Iterator[delimited.Row],
        fields: QgsFields,
        places: dict[str, int],
        axes: tuple[int, int],
        progress: Progress,
        keep: bool,
        most: int,
    ) -> tuple[Table, list[Array]]:
        """The table without its positions, and the cells of the two coordinates."""
        numbers, originals, count, width = [], [], 0, fields.count()
        columns: dict[int, list[Array]] = {place: [] for place in (*places.values(), *axes)}
        for piece in pieces(rows):
            count += len(piece)
            self._check_count(count, most)
            progress(count / max(self._count, count + (0 if self._count > 0 else 50_000)))
            numbers.append(np.array([number for number, _ in piece]))
            for place, column in columns.items():
                column.append(objects([plain(cells[place]) for _, cells in piece]))
            if keep:
                originals.append(objects([(tuple(c[:width]), c[-1] if self.is_spatial else b"") for _, c in piece]))
        named = {name: joined(columns[place]) for name, place in places.items()}
        table = Table(self.where, fields, lambda _: progress(1.0), joined(numbers, int), named, joined(originals))
        table.numbered = tr("feature") if self._features is not None else tr("line")
        return table, [joined(columns[place]) for place in axes]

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
        for wanted in filter(None, [*required, *optional, label_field(names), time_field(names)]):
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
            delimited.read_delimited(
                self.path, self.where, self.warnings, header_only, self._counts_records, self._encoding
            )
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
        table, axes = self._gather(rows, fields, places, (found.x, found.y), progress, keep, most)
        table.marks = decimal_marks([*axes[0][:5000], *axes[1][:5000]])
        numbers = [
            parse_numbers(a, table.at(names[i]), table.marks, table.progress) for a, i in zip(axes, (found.x, found.y))
        ]
        for axis, cells, sides in zip(numbers, axes, ("ew", "ns")):
            texts = np.flatnonzero(axis.unreadable)
            axis.values[texts] = mapped(partial(parse_angle, sides=sides), cells[texts], table.progress, float)
            axis.unreadable[texts] = np.isnan(axis.values[texts])
        in_degrees = found.degrees or any(np.isfinite(parse_angle(c, "ew")) and "°" in str(c) for c in axes[0][:20])
        if len(table) and all(axis.unreadable.all() for axis in numbers):
            raise InputError(
                tr(
                    "{where}: '{text}' is not a coordinate. Give decimal numbers, or degrees like 21°06'10.5\"S.",
                    where=self.where,
                    text=axes[0][0],
                )
            )
        table.positions = np.column_stack([without_sentinels(axis.values) for axis in numbers])
        # Columns named longitude and latitude are in degrees, whatever CRS was given for the other layers.
        fits = in_degrees and not (np.abs(table.positions) > 360).any(axis=1).all()
        given = self.crs if self.crs.isValid() else self._default_crs
        table.crs = wgs84() if (fits or not len(table)) and not given.isGeographic() else self.known_crs()
        return table


def is_text_table(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in delimited.SUFFIXES and path.is_file()

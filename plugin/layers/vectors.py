"""Vector outputs: what to write, and writing it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureSink, QgsFields, QgsGeometry, QgsPoint, QgsWkbTypes

from ...engine.data import Array
from ...engine.progress import Progress
from .crs import Crs
from .fields import make_fields
from .sources import Table

_FORMULA = re.compile(r"[=@\t\r]|[-+](?![-+\d.,eE ]*$)")


@dataclass(frozen=True, eq=False)
class Features:
    fields: QgsFields
    wkb_type: QgsWkbTypes.Type
    crs: Crs
    count: int
    rows: Iterable[tuple[QgsGeometry | None, Sequence[Any]]]


def point(position: Sequence[float]) -> QgsGeometry | None:
    x, y = position
    return QgsGeometry(QgsPoint(x, y)) if x == x and y == y else None


def cells(column: Array) -> list[Any]:
    """Plain values, with None for NaN and infinity."""
    column = np.asarray(column)
    return [v if math.isfinite(v) else None for v in column.tolist()] if column.dtype.kind == "f" else column.tolist()


def fields_for(columns: dict[str, Array], after: QgsFields | None = None) -> QgsFields:
    kinds = {"f": float, "i": int, "b": int}
    return make_fields([(name, kinds.get(np.asarray(c).dtype.kind, str)) for name, c in columns.items()], after)


def new_features(
    columns: dict[str, Array], geometries: Iterable[QgsGeometry | None], wkb_type: QgsWkbTypes.Type, crs: Crs
) -> Features:
    rows = zip(geometries, zip(*map(cells, columns.values())))
    return Features(fields_for(columns), wkb_type, crs, len(next(iter(columns.values()))), rows)


def new_points(columns: dict[str, Array], positions: Array, crs: Crs) -> Features:
    return new_features(columns, map(point, positions.tolist()), QgsWkbTypes.Type.Point, crs)


def new_table(columns: dict[str, Array]) -> Features:
    return new_features(columns, [None] * len(next(iter(columns.values()))), QgsWkbTypes.Type.NoGeometry, Crs())


def extended(table: Table, wkb_type: QgsWkbTypes.Type, columns: dict[str, Array], chosen: Array = None) -> Features:
    """The table's own rows, or the chosen ones, with more columns. A table without geometry gets points."""
    added = list(zip(*map(cells, columns.values())))
    rows = range(len(table)) if chosen is None else np.flatnonzero(chosen).tolist()
    positions, spatial = table.positions.tolist(), wkb_type != QgsWkbTypes.Type.NoGeometry
    return Features(
        fields_for(columns, table.fields),
        QgsWkbTypes.singleType(wkb_type) if spatial else QgsWkbTypes.Type.Point,
        table.crs,
        len(rows),
        ((table.geometries[r] if spatial else point(positions[r]), [*table.attributes[r], *added[r]]) for r in rows),
    )


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def write_features(sink: QgsFeatureSink, features: Features, is_csv: bool, progress: Progress) -> bool:
    rows, done = iter(features.rows), 0
    while chunk := list(islice(rows, 1000)):
        progress(done / features.count)
        batch = []
        for geometry, attributes in chunk:
            feature = QgsFeature(features.fields)
            feature.setAttributes([_inert(value) for value in attributes] if is_csv else list(attributes))
            if geometry is not None:
                feature.setGeometry(geometry)
            batch.append(feature)
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            return False
        done += len(batch)
    return True

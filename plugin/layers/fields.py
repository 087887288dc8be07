"""The one place that makes fields, because QGIS 3 and 4 spell their types differently."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime

from qgis.core import Qgis, QgsField, QgsFields
from qgis.PyQt import QtCore

_TYPE_NAMES = {
    str: ("String", "QString"),
    float: ("Double", "Double"),
    int: ("Int", "Int"),
    datetime: ("DateTime", "QDateTime"),
}


def make_fields(columns: Iterable[tuple[str, type]], after: QgsFields | None = None) -> QgsFields:
    """A name that is taken already, in any letter case, gets a number."""
    fields = QgsFields(after) if after else QgsFields()
    for name, kind in columns:
        old, new = _TYPE_NAMES[kind]
        code = getattr(QtCore.QMetaType.Type, new) if Qgis.QGIS_VERSION_INT >= 33800 else getattr(QtCore.QVariant, old)
        taken = {existing.lower() for existing in fields.names()}
        options = [name or "field", *(f"{name or 'field'}_{number}" for number in range(2, len(taken) + 3))]
        fields.append(QgsField(next(option for option in options if option.lower() not in taken), code))
    return fields

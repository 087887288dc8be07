"""The form's values, for a map of each time."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm

from ..text import tr


def series_values(
    single: QgsProcessingAlgorithm, series: QgsProcessingAlgorithm, values: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The parameters of `series`, and a warning if it has no use for some that were set for `single`."""
    own = {name: value for name, value in values.items() if series.parameterDefinition(name)}
    unused = [single.parameterDefinition(name) for name in values if name not in (*own, "STEP", "STEP_FIELD")]
    labels = [
        definition.description() for definition in unused if values[definition.name()] != definition.defaultValue()
    ]
    warning = tr("A map of all times has no use for these settings: {labels}.", labels="; ".join(labels))
    return {**own, "TIME_FIELD": values["STEP_FIELD"]}, [warning] if labels else []

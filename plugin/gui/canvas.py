"""What the dialog does on the map canvas."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDateTimeRange,
    QgsGeometry,
    QgsInterval,
    QgsMapLayer,
    QgsPointXY,
    QgsProject,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.gui import QgsMapCanvas

from .animation import band_periods

_CLOSER = 6  # times the view of all layers


def point_out(canvas: QgsMapCanvas, position: Sequence[float], wkt: str, zoom: bool) -> None:
    target = canvas.mapSettings().destinationCrs()
    transform = QgsCoordinateTransform(QgsCoordinateReferenceSystem.fromWkt(wkt), target, QgsProject.instance())
    try:
        point = transform.transform(QgsPointXY(*position))
    except QgsCsException:  # off this projection
        return
    if zoom or not canvas.extent().contains(point):
        excess = canvas.extent().height() * _CLOSER / (canvas.fullExtent().height() or float("inf"))
        canvas.zoomByFactor(1 / max(excess, 1.0) if zoom else 1.0, point)
    canvas.flashGeometries([QgsGeometry.fromPointXY(point)], target)


def animate(canvas: QgsMapCanvas, layers: Iterable[QgsMapLayer]) -> None:
    """Set the temporal controller to a series' steps."""
    controller, periods = canvas.temporalController(), next(filter(None, map(band_periods, layers)), None)
    if isinstance(controller, QgsTemporalNavigationObject) and periods:
        controller.setTemporalExtents(QgsDateTimeRange(periods[0][0], periods[-1][1]))
        seconds = min(start.secsTo(end) for start, end in periods)
        controller.setFrameDuration(QgsInterval(seconds, QgsUnitTypes.TemporalUnit.TemporalSeconds))
        controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
        controller.rewindToStart()

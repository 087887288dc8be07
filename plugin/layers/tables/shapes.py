"""Polygons and lines as inputs, and the cells that they cover."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsCsException, QgsFeature, QgsGeometry, QgsWkbTypes

from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ....engine.base.progress import Progress, silent
from ...text import tr
from ..crs import Crs, Projector, name_of, vertices
from .sources import Source

POLYGON, LINE, POINT = (getattr(QgsWkbTypes.GeometryType, f"{kind}Geometry") for kind in ("Polygon", "Line", "Point"))


def kind_of(source: Source) -> QgsWkbTypes.GeometryType:
    return QgsWkbTypes.geometryType(source.wkb_type)


def read_shapes(
    source: Source, crs: Crs, projector: Projector, progress: Progress = silent
) -> Iterator[tuple[QgsFeature, QgsGeometry]]:
    """Each feature with its geometry in `crs`: flat, straight-edged and valid. It may be empty."""
    transform = projector.transform(source.known_crs(), crs)
    for feature in source.features(progress):
        geometry = QgsGeometry(feature.geometry())
        if not geometry.isEmpty():
            geometry.convertToStraightSegment()
            geometry.get().dropZValue()
            geometry.get().dropMValue()
            if geometry.type() == POLYGON and not geometry.isGeosValid():
                geometry = geometry.makeValid()
                geometry.convertGeometryCollectionToSubclass(POLYGON)
            if transform.sourceCrs() != crs:
                # A long straight edge is a curve in another CRS.
                geometry = geometry.densifyByDistance(geometry.length() / 200) if geometry.length() > 0 else geometry
                try:
                    geometry.transform(transform)
                except QgsCsException as error:
                    message = tr(
                        "{where} cannot be transformed to {crs}. Check its CRS.", where=source.where, crs=name_of(crs)
                    )
                    raise InputError(message) from error
        yield feature, geometry


def read_polygons(source: Source, crs: Crs, projector: Projector, progress: Progress = silent) -> list[QgsGeometry]:
    shapes = [shape for _, shape in read_shapes(source, crs, projector, progress)] if source.is_spatial else []
    polygons = [shape for shape in shapes if shape.type() == POLYGON and shape.area() > 0]
    if not polygons:
        raise InputError(
            tr("{where} has no polygons. Choose a polygon layer, or clear its filter.", where=source.where)
        )
    return polygons


def read_segments(source: Source, crs: Crs, projector: Projector, progress: Progress = silent) -> Array:
    """The start and end of each straight piece of the lines, or of the polygons' outlines."""
    shapes = [shape for _, shape in read_shapes(source, crs, projector, progress)] if source.is_spatial else []
    lines = [QgsGeometry(s.constGet().boundary()) if s.type() == POLYGON else s for s in shapes if s.length() > 0]
    paths = [vertices(bytes(part.asWkb())) for line in lines for part in line.asGeometryCollection()]
    if not paths:
        raise InputError(
            tr("{where} has no lines or polygons. Choose a layer that has, or clear its filter.", where=source.where)
        )
    return np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])


def bounds(shapes: list[QgsGeometry]) -> Array:
    """West, south, east and north of each part."""
    boxes = [part.boundingBox() for shape in shapes for part in shape.asGeometryCollection()]
    return np.array([[box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()] for box in boxes])


def outer_rings(polygons: list[QgsGeometry]) -> tuple[Array, ...]:
    rings = [part.asPolygon()[0] for polygon in polygons for part in polygon.asGeometryCollection()]
    return tuple(np.array([[point.x(), point.y()] for point in ring[:-1]]) for ring in rings)


class Mask:
    """Tells which cells have their centre in some polygon."""

    def __init__(self, polygons: list[QgsGeometry], geographic: bool = False) -> None:
        self._turns = (0, -360, 360) if geographic else (0,)
        self.bounds = bounds(polygons)
        driver = gdal.GetDriverByName("Memory" if int(gdal.VersionInfo()) < 3110000 else "MEM")
        self._store = driver.Create("", 0, 0, 0, gdal.GDT_Unknown)
        self._layer = self._store.CreateLayer("mask")
        for polygon in polygons:
            feature = ogr.Feature(self._layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkb(bytes(polygon.asWkb())))
            self._layer.CreateFeature(feature)

    def inside(self, west: float, north: float, cell: Array, width: int, height: int) -> Array:
        """A flag per cell, row by row from the north."""
        inside = np.zeros(width * height, dtype=bool)
        for turn in self._turns:
            box = (west + turn, north - cell[1] * height, west + turn + cell[0] * width, north)
            if ((self.bounds[:, :2] < box[2:]) & (self.bounds[:, 2:] > box[:2])).all(axis=1).any():
                canvas = gdal.GetDriverByName("MEM").Create("", width, height, 1, gdal.GDT_Byte)
                canvas.SetGeoTransform((box[0], cell[0], 0, north, 0, -cell[1]))
                self._layer.SetSpatialFilterRect(*box)
                gdal.PushErrorHandler("CPLQuietErrorHandler")  # it warns that neither side has a CRS
                try:
                    gdal.RasterizeLayer(canvas, [1], self._layer, burn_values=[1])
                finally:
                    gdal.PopErrorHandler()
                inside |= np.frombuffer(canvas.ReadRaster(), dtype=np.uint8) > 0
        return inside

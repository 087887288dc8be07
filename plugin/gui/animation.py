"""Turn the bands of a series as the temporal controller moves. From QGIS 3.38 on, QGIS does that itself."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

from osgeo import gdal
from qgis.core import Qgis, QgsProject, QgsRasterLayer, QgsSingleBandPseudoColorRenderer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QDateTime, Qt


@lru_cache(maxsize=32)
def _band_ends(path: Path, modified: int) -> list[QDateTime]:
    """Empty unless the plugin wrote this file as a series."""
    dataset = gdal.Open(str(path))
    if dataset is None or dataset.GetMetadataItem("TIFFTAG_SOFTWARE") != "Kriging-LE":
        return []
    ends = [dataset.GetRasterBand(number + 1).GetMetadataItem("END") for number in range(dataset.RasterCount)]
    return [QDateTime.fromString(end, Qt.DateFormat.ISODate) for end in ends] if all(ends) else []


class Animator:
    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas, self._active = canvas, Qgis.QGIS_VERSION_INT < 33800
        if self._active:
            canvas.temporalRangeChanged.connect(self._turn)

    def stop(self) -> None:
        if self._active:
            self._canvas.temporalRangeChanged.disconnect(self._turn)

    def _turn(self) -> None:
        now = self._canvas.temporalRange().begin()
        for layer in QgsProject.instance().mapLayers().values() if now.isValid() else ():
            if isinstance(layer, QgsRasterLayer) and layer.temporalProperties().isActive():
                path, renderer = Path(layer.source()), layer.renderer()
                if (
                    layer.isValid()
                    and isinstance(renderer, QgsSingleBandPseudoColorRenderer)
                    and path.suffix.lower() in (".tif", ".tiff")
                    and path.is_file()
                ):
                    band = next(
                        (n for n, end in enumerate(_band_ends(path, path.stat().st_mtime_ns), 1) if now < end), None
                    )
                    if band and band != renderer.band():
                        renderer.setBand(band)
                        layer.triggerRepaint()

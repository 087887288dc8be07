"""A raster as QGIS shows it: with its layer's band, NoData, open options and CRS."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from osgeo import gdal
from qgis.core import Qgis, QgsProviderRegistry, QgsRasterLayer
from qgis.PyQt.QtCore import QFileInfo

from ....engine.base.errors import InputError
from ...text import tr
from ..crs import Crs, wgs84
from ..tables.sources import file_of
from .raster import NoData, Raster

_AXIS = re.compile(r"lat(itudes?)?|lon(gitudes?)?|.*_(bnds|bounds)", re.IGNORECASE)
_CF_DEGREES = [re.compile(rf"degrees?_?{side}", re.IGNORECASE) for side in ("e(ast)?", "n(orth)?")]


def variable_layer(address: str) -> QgsRasterLayer | None:
    """Of NETCDF:"file":variable, or of a file with one variable beside its coordinates. Processing opens neither."""
    if QFileInfo(address).isFile():
        try:
            parts = [name for name, _ in gdal.Open(address).GetSubDatasets()]
        except (RuntimeError, AttributeError):
            return None
        parts = [part for part in parts if not _AXIS.fullmatch(part.rpartition(":")[2])]
        if len(parts) > 1:
            message = tr(
                "'{path}' holds several variables: {names}. Add it to the project, and choose one of them.",
                path=address,
                names=", ".join(part.rpartition(":")[2] for part in parts[:20]),
            )
            raise InputError(message)
        address = "".join(parts)
    found = re.fullmatch(r'(?:NETCDF|HDF5):"(.+)":(.+)', address)
    return QgsRasterLayer(address, f"{Path(found[1]).stem} {found[2]}", "gdal") if found else None


def raster_of(layer: QgsRasterLayer, default_crs: Crs | None = None) -> Raster:
    """On the thread that owns the layer."""
    provider, name = layer.dataProvider(), layer.name() or "raster"
    is_picture = provider.dataType(1) in (Qgis.DataType.ARGB32, Qgis.DataType.ARGB32_Premultiplied)
    if is_picture or not provider.xSize():
        raise InputError(tr("The raster '{name}' is a map service. Export it to a GeoTIFF first.", name=name))
    nodata = tuple(
        NoData(
            provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
            tuple((item.min(), item.max()) for item in provider.userNoDataValues(band)),
        )
        for band in range(1, layer.bandCount() + 1)
    )
    shown = layer.renderer().usesBands() if layer.renderer() else []
    raster = Raster(name, layer.source(), layer.crs(), band=shown[0] if len(shown) == 1 else 1, nodata=nodata)
    if layer.providerType() != "gdal":
        raster = replace(raster, provider=provider.clone())
    else:
        registry = QgsProviderRegistry.instance()
        parts = registry.decodeUri("gdal", layer.source())
        options = tuple(parts.pop("openOptions", None) or ())
        source = registry.encodeUri("gdal", parts) if options else layer.source()
        raster = replace(raster, source=source, path=file_of(layer), options=options)
    return raster if raster.crs.isValid() else replace(raster, crs=_implied_crs(raster, default_crs))


def _implied_crs(raster: Raster, default: Crs | None) -> Crs:
    """Of a NetCDF file that GDAL finds none in."""
    about = raster.dataset.GetMetadata()
    units = [value for key, value in about.items() if key.endswith("#units")]
    if all(any(map(axis.fullmatch, units)) for axis in _CF_DEGREES) and (abs(raster.corners()) <= [720, 95]).all():
        return wgs84()
    for key, value in about.items():
        if key.startswith("NC_GLOBAL#") and value.startswith("+proj=") and Crs.fromProj(value).isValid():
            return Crs.fromProj(value)
    if default is None:
        raise InputError(tr("The raster '{name}' has no coordinate system. Set the layer's CRS.", name=raster.name))
    return default

"""Rasters, sampled at any positions and read a window at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsRasterDataProvider, QgsRectangle

from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ...text import tr
from ..crs import Crs

_WINDOW_CELLS = 4_000_000
_ON_CENTRE = 1e-6  # of a cell


@dataclass(frozen=True)
class NoData:
    """As set in a layer's properties."""

    own: bool = True  # whether the file's value counts
    ranges: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Raster:
    """Holds no QGIS layer. It opens the file on first use, and belongs to the thread that does so."""

    name: str
    source: str
    crs: Crs
    path: Path | None = None
    band: int = 1
    categorical: bool = False
    nodata: tuple[NoData, ...] = ()  # for each band
    options: tuple[str, ...] = ()  # GDAL's, to open it with
    provider: QgsRasterDataProvider | None = None  # a copy, for what GDAL cannot open, such as a calculated layer

    def _unreadable(self) -> InputError:
        cause = gdal.GetLastErrorMsg().rstrip(".")
        return InputError(
            tr("The raster '{name}' cannot be read: {cause}. Check the file.", name=self.name, cause=cause)
        )

    @cached_property
    def dataset(self) -> gdal.Dataset:
        if self.provider is not None:  # an empty one, for its grid
            width, height, box = self.provider.xSize(), self.provider.ySize(), self.provider.extent()
            grid = gdal.GetDriverByName("VRT").Create("", width, height, self.provider.bandCount())
            grid.SetGeoTransform((box.xMinimum(), box.width() / width, 0, box.yMaximum(), 0, -box.height() / height))
            return grid
        try:
            dataset = gdal.OpenEx(self.source, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=list(self.options))
        except RuntimeError as error:
            raise self._unreadable() from error
        if dataset is None or dataset.RasterCount < self.band:
            raise self._unreadable()
        if dataset.GetGeoTransform(can_return_null=True) is None:
            raise InputError(tr("The raster '{name}' has no regular grid. Warp it to one first.", name=self.name))
        return dataset

    @property
    def size(self) -> Array:
        return np.array([self.dataset.RasterXSize, self.dataset.RasterYSize])

    def corners(self) -> Array:
        matrix = np.array(self.dataset.GetGeoTransform()).reshape(2, 3)
        return matrix[:, 0] + (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self.size) @ matrix[:, 1:].T

    def cell_size(self) -> Array:
        _, a, b, _, c, d = self.dataset.GetGeoTransform()
        return np.array([abs(a), abs(d)]) if b == c == 0 else np.full(2, abs(a * d - b * c) ** 0.5)

    def read(self, left: int, top: int, width: int, height: int) -> Array:
        """In the raster's own units, after its scale and offset; NaN for NoData."""
        window = int(left), int(top), int(width), int(height)
        nodata = self.nodata[self.band - 1] if self.nodata else NoData()
        values = self._read_file(window, nodata.own) if self.provider is None else self._read_provider(*window)
        for low, high in nodata.ranges:
            values[~(values < low) & ~(values > high)] = np.nan
        return values

    def _read_provider(self, left: int, top: int, width: int, height: int) -> Array:
        west, across, _, north, _, down = self.dataset.GetGeoTransform()
        box = QgsRectangle(
            west + left * across, north + (top + height) * down, west + (left + width) * across, north + top * down
        )
        block = self.provider.block(self.band, box, width, height) if self.provider else None
        if block is None or not block.isValid() or not block.convert(Qgis.DataType.Float64):
            raise InputError(tr("The raster '{name}' cannot be read. Export it to a GeoTIFF first.", name=self.name))
        values = np.frombuffer(bytes(block.data()), dtype=float).reshape(height, width)
        blank = values == block.noDataValue() if block.hasNoDataValue() else False
        return np.where((np.abs(values) < 1e30) & ~np.asarray(blank), values, np.nan)

    def _read_file(self, window: tuple[int, int, int, int], own_nodata: bool) -> Array:
        band = self.dataset.GetRasterBand(self.band)
        unmasked = band.GetMaskFlags() in (gdal.GMF_ALL_VALID, None if own_nodata else gdal.GMF_NODATA)
        try:
            # ReadRaster, because ReadAsArray breaks wherever GDAL was built against another numpy.
            raw = band.ReadRaster(*window, buf_type=gdal.GDT_Float64)
            valid = None if unmasked else band.GetMaskBand().ReadRaster(*window)
        except RuntimeError as error:
            raise self._unreadable() from error
        if raw is None:
            raise self._unreadable()
        values = np.frombuffer(raw, dtype=float).reshape(window[3], window[2])
        values = np.where(np.abs(values) < 1e30, values, np.nan)
        if valid is not None:
            values[np.frombuffer(valid, dtype=np.uint8).reshape(values.shape) == 0] = np.nan
        # GDAL would otherwise keep what it has read, up to a twentieth of the machine's memory.
        self.dataset.FlushCache()
        return values * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)

    def sample(self, positions: Array) -> Array:
        """At positions in the raster's CRS: bilinear, or the cell's own class. NaN if that cell is NoData."""
        x, y = positions.T
        if self.crs.isGeographic():
            west = self.corners()[:, 0].min() - 1e-9
            x = np.where((x < west) | (x >= west + 360), west + (x - west) % 360, x)
        inverse = gdal.InvGeoTransform(self.dataset.GetGeoTransform())
        cells = np.array([inverse[0] + inverse[1] * x + inverse[2] * y, inverse[3] + inverse[4] * x + inverse[5] * y])
        inside = ((cells >= -_ON_CENTRE) & (cells <= self.size[:, None] + _ON_CENTRE)).all(axis=0)
        values = np.full(len(positions), np.nan)
        centred = np.clip(cells - 0.5, 0, self.size[:, None] - 1)
        for rows, corner, size in self._windows(centred, np.flatnonzero(inside)):
            values[rows] = self._interpolate(self.read(*corner, *size), centred[:, rows] - corner[:, None])
        return values

    def _windows(self, cells: Array, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        if not len(rows):
            return
        chosen = cells[:, rows]
        corner = chosen.min(axis=1).astype(int)
        size = np.minimum(chosen.max(axis=1).astype(int) + 2, self.size) - corner
        # A few stations on a huge raster need only their own cells.
        if size.prod(dtype=float) <= min(_WINDOW_CELLS, 250_000 * len(rows)):
            yield rows, corner, size
            return
        axis = size.argmax()
        first = chosen[axis] < corner[axis] + size[axis] // 2
        yield from self._windows(cells, rows[first])
        yield from self._windows(cells, rows[~first])

    def _interpolate(self, window: Array, cells: Array) -> Array:
        nearest = np.floor(cells + 0.5).astype(np.intp)
        own = window[nearest[1], nearest[0]]
        if self.categorical or np.abs(cells - nearest).max() < _ON_CENTRE:
            return own
        low = cells.astype(np.intp)
        high, share = np.minimum(low + 1, np.array(window.shape)[::-1, None] - 1), cells - low
        total, weight = np.zeros(len(own)), np.zeros(len(own))
        for column, across in ((low[0], 1 - share[0]), (high[0], share[0])):
            for row, down in ((low[1], 1 - share[1]), (high[1], share[1])):
                neighbour = window[row, column]
                counts = np.where(np.isnan(neighbour), 0.0, across * down)
                total += counts * np.nan_to_num(neighbour)
                weight += counts
        return np.where(np.isnan(own), np.nan, total / np.maximum(weight, 1e-12))

"""Build small inputs, run algorithms and read their outputs."""

import json
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from osgeo import gdal, osr
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, Qt
from qgis.PyQt.QtTest import QTest

from kriging_le.plugin.layers.crs import Projector
from kriging_le.plugin.layers.tables.sources import plain

ROOT = Path(__file__).parents[1]
RELEASES = sorted((ROOT / "tests" / "fixtures" / "releases").iterdir())
_random = np.random.default_rng(4)
POSITIONS = np.round([4.0, 51.3] + _random.random((30, 2)) * [2.5, 1.8], 4)


def field(positions):
    return 7 + 1.5 * np.sin(2.2 * positions[:, 0]) + np.cos(3 * positions[:, 1])


VALUES = np.round(field(POSITIONS) + 0.1 * _random.normal(size=30), 2)
ROWS = [[f"s{row}", x, y, value] for row, ((x, y), value) in enumerate(zip(POSITIONS.tolist(), VALUES.tolist()))]
HEADER = ["station", "lon", "lat", "temp"]
GRID = {"EXTENT": "4,6.5,51.3,53.1 [EPSG:4326]", "CELL_SIZE": 0.1, "TARGET_CRS": "EPSG:4326"}


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__(False)
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.lines.append(text)
        self.warnings.append(text)


class Runner:
    def __init__(self, folder):
        self.folder = folder

    def __call__(self, algorithm, feedback=None, **parameters):
        import processing

        name = algorithm if ":" in algorithm else f"krigingle:{algorithm}"
        for definition in QgsApplication.processingRegistry().algorithmById(name).destinationParameterDefinitions():
            value = parameters.get(definition.name())
            if isinstance(value, str) and value not in ("", "TEMPORARY_OUTPUT", "memory:"):
                parameters[definition.name()] = str(self.folder / value)
        self.feedback, context = feedback or Feedback(), QgsProcessingContext()
        context.setProject(QgsProject.instance())
        return processing.run(name, parameters, feedback=self.feedback, context=context)

    @property
    def log(self):
        return "\n".join(self.feedback.lines)

    def krige(self, stations, field="temp", **parameters):
        """The mean and the uncertainty."""
        outputs = {"MEAN": "mean.tif", "UNCERTAINTY": "sd.tif"}
        self.results = self("krige", **{"FIRST_PARTY": stations, "FIRST_PARTY_FIELD": field, **outputs, **parameters})
        self.summary = json.loads(self.results["SUMMARY"])
        return np.array([read_raster(self.results[name]) for name in outputs])

    def table(self, rows=ROWS, header=HEADER, name="stations.csv", separator=",", encoding="utf-8", title=""):
        lines = [separator.join(map(str, row)) for row in [header, *rows]]
        (self.folder / name).write_bytes((title + "\n".join(lines) + "\n").encode(encoding))
        return str(self.folder / name)

    def raster(
        self, name, function, crs="EPSG:4326", transform=(3.5, 0.02, 0, 53.5, 0, -0.02), size=(175, 130), nodata=-9999
    ):
        """`function` gets the cells' centres as longitude and latitude, and gives one band or several."""
        columns, rows = np.meshgrid(np.arange(size[0]) + 0.5, np.arange(size[1]) + 0.5)
        centres = np.column_stack([np.ones(rows.size), columns.ravel(), rows.ravel()]) @ np.reshape(transform, (2, 3)).T
        bands = np.atleast_2d(function(move(centres, crs, "EPSG:4326"))).astype(float)
        dataset = gdal.GetDriverByName("GTiff").Create(str(self.folder / name), *size, len(bands), gdal.GDT_Float64)
        dataset.SetGeoTransform(transform)
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        dataset.SetProjection(reference.ExportToWkt())
        for number, band in enumerate(bands, 1):
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
            dataset.GetRasterBand(number).WriteRaster(0, 0, *size, band.tobytes())
        return str(self.folder / name)


def move(positions, source, target):
    return Projector().move(positions, QgsCoordinateReferenceSystem(source), QgsCoordinateReferenceSystem(target))


def layer(shapes, columns=None, crs="EPSG:4326", kind="Point", name="stations"):
    """A memory layer from positions or WKT."""
    columns = {key: list(np.asarray(column).tolist()) for key, column in (columns or {}).items()}
    types = "".join(
        f"&field={key}:{'string' if isinstance(column[0], str) else 'double'}" for key, column in columns.items()
    )
    made = QgsVectorLayer(f"{kind}?crs=EPSG:4326{types}", name, "memory")
    made.setCrs(QgsCoordinateReferenceSystem(crs))
    features = []
    for row, shape in enumerate(shapes):
        features.append(QgsFeature(made.fields()))
        features[-1].setGeometry(
            QgsGeometry.fromWkt(shape if isinstance(shape, str) else f"Point ({shape[0]} {shape[1]})")
        )
        features[-1].setAttributes([column[row] for column in columns.values()])
    assert made.dataProvider().addFeatures(features)[0]
    return made


def box(west, south, east, north):
    return f"(({west} {south}, {east} {south}, {east} {north}, {west} {north}, {west} {south}))"


def read_raster(path):
    dataset = gdal.Open(str(path))
    values = np.frombuffer(dataset.ReadRaster(buf_type=gdal.GDT_Float64))
    values = np.where(values == dataset.GetRasterBand(1).GetNoDataValue(), np.nan, values)
    shape = (dataset.RasterYSize, dataset.RasterXSize)
    return values.reshape(shape if dataset.RasterCount == 1 else (-1, *shape))


def cell_centres(path):
    dataset = gdal.Open(str(path))
    west, width, _, north, _, height = dataset.GetGeoTransform()
    x, y = np.meshgrid(np.arange(dataset.RasterXSize) + 0.5, np.arange(dataset.RasterYSize) + 0.5)
    return np.column_stack([west + width * x.ravel(), north + height * y.ravel()])


def read_vector(source):
    """Columns by name, with NaN for a missing number, and the geometries under that name."""
    source = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(str(source))
    features, columns = list(source.getFeatures()), {}
    for item in source.fields():
        columns[item.name()] = np.array(
            [plain(f[item.name()]) for f in features], dtype=float if item.isNumeric() else object
        )
    return {**columns, "geometry": [feature.geometry() for feature in features]}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        QCoreApplication.processEvents()
        time.sleep(0.005)


def says(dialog, words):
    with suppress(AssertionError):
        wait_for(lambda: words in dialog.status.text() or "failed" in dialog.status.text(), 40)
    assert words in dialog.status.text(), dialog.outcome.text.toPlainText()


def click(button):
    assert button.isEnabled()
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)

"""Run the main job on the synthetic sample. Usage: demo.py FOLDER"""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import headless


def render(layers: list[list[Any]], path: Path) -> None:
    """Side by side, one panel for each list of layers."""
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings
    from qgis.PyQt.QtCore import QSize
    from qgis.PyQt.QtGui import QImage, QPainter

    side = 700
    image = QImage(side * len(layers), side, QImage.Format.Format_RGB32)
    painter = QPainter(image)
    for index, panel in enumerate(layers):
        settings = QgsMapSettings()
        settings.setLayers(panel)
        settings.setDestinationCrs(panel[-1].crs())
        settings.setOutputSize(QSize(side, side))
        settings.setExtent(panel[-1].extent())
        job = QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        painter.drawImage(index * side, 0, job.renderedImage())
    painter.end()
    image.save(str(path))


def main(folder: Path) -> None:
    run = headless.start()
    from qgis.core import QgsProject, QgsRasterLayer, QgsReferencedRectangle, QgsVectorLayer

    folder.mkdir(parents=True, exist_ok=True)
    sample = run("krigingle:sampledata", {"OUTPUT": str(folder)})
    parameters: dict[str, Any] = {"COVARIATES": [sample["ELEVATION"], sample["URBAN_DENSITY"]]}
    for party in ("FIRST_PARTY", "SECOND_PARTY", "THIRD_PARTY"):
        parameters |= {party: sample[party], f"{party}_FIELD": "temperature"}
    files = {
        "MEAN": "mean.tif",
        "UNCERTAINTY": "uncertainty.tif",
        "STATIONS": "stations.gpkg",
        "REPORT": "report.html",
        "MODEL": "model.json",
    }
    results = run("krigingle:krige", parameters | {name: str(folder / file) for name, file in files.items()})

    uncertainty = QgsRasterLayer(results["UNCERTAINTY"], "synthetic temperature uncertainty")
    mean = QgsRasterLayer(results["MEAN"], "synthetic temperature mean")
    stations = QgsVectorLayer(results["STATIONS"], "synthetic stations")
    project = QgsProject.instance()
    project.setCrs(mean.crs())
    for layer in (uncertainty, mean, stations):
        project.addMapLayer(layer, False)
        project.layerTreeRoot().insertLayer(0, layer)
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(mean.extent(), mean.crs()))
    project.write(str(folder / "demo.qgz"))
    render([[mean], [stations, uncertainty]], folder / "demo.png")
    for network in json.loads(results["SUMMARY"])["networks"]:
        print(f"{network['name']}: bias {network['bias']['value']:.2f}, noise {network['noise']['value']:.2f}")
    print(f"Error over the map: {results['MAP_RMSE']:.2f}\nSee demo.png, demo.qgz and report.html in {folder}")
    headless.leave()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

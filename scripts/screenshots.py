"""Runs inside desktop QGIS (see screenshots.sh), and clicks through the tutorial."""

from __future__ import annotations

import os
import shutil
import time
import traceback
from typing import Callable

import qgis.utils
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import QCoreApplication, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QWidget


def wait_for(condition: Callable[[], bool], settle: float = 1.0) -> None:
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        QCoreApplication.processEvents()
    deadline = time.monotonic() + settle
    while time.monotonic() < deadline:
        QCoreApplication.processEvents()


def shoot(name: str, widget: QWidget | None = None) -> None:
    wait_for(lambda: not qgis.utils.iface.mapCanvas().isDrawing())
    picture = widget.grab() if widget else QApplication.primaryScreen().grabWindow(0)
    picture.save(f"{os.environ['SCREENSHOTS']}/{name}.png")


def tutorial() -> None:
    iface, plugin, project = qgis.utils.iface, qgis.utils.plugins["kriging_le"], QgsProject.instance()
    iface.mainWindow().showMaximized()
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    iface.newProject()
    iface.messageBar().clearWidgets()
    plugin.action.trigger()
    dialog = plugin.dialog
    dialog.sample_button.click()
    wait_for(lambda: "Ready" in dialog.status.text())
    shoot("dialog", dialog)
    dialog.run_button.click()
    wait_for(lambda: "Done" in dialog.status.text())
    shutil.copy(dialog.task.results["REPORT"], os.environ["REPORT"])
    for name in ("synthetic elevation", "synthetic urban density"):
        project.layerTreeRoot().findLayer(project.mapLayersByName(name)[0]).setExpanded(False)
    iface.messageBar().clearWidgets()
    dialog.resize(560, 520)
    dialog.move(1366 - dialog.width() - 4, 150)
    extent = project.mapLayersByName("temperature mean")[0].extent()
    extent.setXMaximum(extent.xMaximum() + 1.42 * extent.width())
    iface.mapCanvas().setExtent(extent)
    iface.mapCanvas().refresh()
    shoot("result")
    dialog.close()
    project.layerTreeRoot().findLayer(project.mapLayersByName("temperature mean")[0]).setItemVisibilityChecked(False)
    iface.layerTreeView().expandAll()
    iface.zoomFull()
    shoot("uncertainty")


def batch() -> None:
    """Fill in and run two rows of Processing's batch dialog."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    window = BatchAlgorithmDialog(QgsApplication.processingRegistry().createAlgorithmById("krigingle:krige"))
    panel, context = window.mainWidget(), QgsProcessingContext()
    context.setProject(QgsProject.instance())
    panel.addRow()
    outputs = [QgsProcessingUtils.generateTempFilename(f"mean{row}.tif") for row in range(2)]
    for row, name in enumerate(("synthetic official stations", "synthetic roadside stations")):
        wrappers = {wrapper.parameterDefinition().name(): wrapper for wrapper in panel.wrappers[row] if wrapper}
        wrappers["FIRST_PARTY"].setParameterValue(QgsProject.instance().mapLayersByName(name)[0], context)
        wrappers["FIRST_PARTY_FIELD"].setParameterValue("temperature", context)
        panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["MEAN"]).setValue(outputs[row])
    panel.tblParameters.setColumnWidth(0, 290)
    window.resize(1000, 300)
    window.show()
    shoot("batch", window)
    window.runAlgorithm()
    if not all(map(os.path.exists, outputs)):
        raise RuntimeError("the batch made no maps")


def main() -> None:
    try:
        tutorial()
        batch()
    except Exception:
        os.write(2, traceback.format_exc().encode())
        os._exit(1)
    os._exit(0)


QTimer.singleShot(1000, main)

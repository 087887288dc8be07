"""Runs inside desktop QGIS (see screenshots.sh), and clicks through the tutorial."""

from __future__ import annotations

import faulthandler
import os
import shutil
import time
import traceback
from pathlib import Path
from typing import Any, Callable

import qgis.utils
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProcessingContext, QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import QCoreApplication, QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QDockWidget, QFileDialog, QTabWidget, QWidget

DATA = Path(os.environ["KRIGING_LE_DATA"])


def wait_for(condition: Callable[[], bool], settle: float = 1.0) -> None:
    deadline = time.monotonic() + 90
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(qgis.utils.plugins["kriging_le"].dialog.status.text())
        QCoreApplication.processEvents()
        time.sleep(0.01)
    deadline = time.monotonic() + settle
    while time.monotonic() < deadline:
        QCoreApplication.processEvents()
        time.sleep(0.01)


def shoot(name: str, widget: QWidget | None = None) -> None:
    wait_for(lambda: not qgis.utils.iface.mapCanvas().isDrawing())
    picture = widget.grab() if widget else QApplication.primaryScreen().grabWindow(0)
    picture.save(f"{os.environ['SCREENSHOTS']}/{name}.png")


def click(widget: QWidget, place: QPoint | None = None) -> None:
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton, pos=place or widget.rect().center())


def choose(box: QComboBox, text: str) -> None:
    click(box)
    wait_for(box.view().isVisible, 0.6)  # a list ignores a click that comes at once
    item = box.model().index(box.findText(text), 0)
    box.view().scrollTo(item)
    click(box.view().viewport(), box.view().visualRect(item).center())
    wait_for(lambda: box.currentText() == text, 0)


def turn_to(tabs: QTabWidget, index: int) -> None:
    click(tabs.tabBar(), tabs.tabBar().tabRect(index).center())


def run(dialog: Any) -> None:
    wait_for(lambda: True, 0.4)
    wait_for(lambda: "Ready" in dialog.status.text(), 0.6)
    click(dialog.run_button)
    wait_for(lambda: "Done" in dialog.status.text(), 0.3)
    qgis.utils.iface.messageBar().clearWidgets()


def beside_the_map(dialog: Any, name: str) -> None:
    canvas, layer = qgis.utils.iface.mapCanvas(), dialog.task.layers["MEAN"]
    extent = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
    width = max(extent.width(), extent.height() * 0.56)
    extent.setXMaximum(extent.xMinimum() + 3.5 * width)
    canvas.setExtent(extent)
    canvas.refresh()
    dialog.resize(700, 570)
    dialog.move(1366 - dialog.width() - 4, 130)
    shoot(name)


def sample(dialog: Any) -> None:
    click(dialog.sample_button)
    wait_for(lambda: "Ready" in dialog.status.text())
    shoot("dialog", dialog)
    run(dialog)
    shutil.copy(dialog.task.results["REPORT"], os.environ["REPORT"])
    beside_the_map(dialog, "result")


def start(dialog: Any, *tables: tuple[int, str, str]) -> None:
    QgsProject.instance().setDirty(False)
    qgis.utils.iface.newProject()
    turn_to(dialog.tabs, 0)
    dialog.tabs.widget(0).verticalScrollBar().setValue(0)
    for row, path, field in tables:
        dialog.form.rows[row].open(str(DATA / path))
        choose(dialog.form.rows[row].field, field)


def meuse(dialog: Any) -> None:
    start(dialog, (0, "meuse/samples.csv", "zinc"))
    dialog.form.rows[0].layer.currentLayer().setCrs(QgsCoordinateReferenceSystem("EPSG:28992"))
    dialog.form.set_value("MAX_DISTANCE", 250)
    dialog.form.advanced.setCollapsed(False)
    turn_to(dialog.form.sections, 2)
    for kernel in ("Spherical", "Matérn 3/2"):
        turn_to(dialog.tabs, 0)
        dialog.tabs.widget(0).ensureWidgetVisible(dialog.form.sections)
        choose(dialog.form.wrappers["KERNEL"], kernel)
        shoot("advanced", dialog)
        run(dialog)
    turn_to(dialog.tabs, 0)
    dialog.form.advanced.setCollapsed(True)
    turn_to(dialog.tabs, 3)
    beside_the_map(dialog, "compare")


def amsterdam(dialog: Any) -> None:
    start(dialog, (0, "amsterdam/reference.csv", "rain_mm"), (2, "amsterdam/personal.csv", "rain_mm"))
    wait_for(lambda: "Ready" in dialog.status.text() and dialog.form.time.isVisible())
    choose(dialog.form.time.step, "2017-07-24")
    run(dialog)
    turn_to(dialog.tabs, 2)
    table = dialog.suspects.table
    for row in range(table.rowCount()):
        if "dead" in table.item(row, 1).text():
            table.scrollToItem(table.item(row, 2))
            box = table.visualItemRect(table.item(row, 2))
            click(table.viewport(), QPoint(box.left() + 10, box.center().y()))
    dialog.form.set_value("THRESHOLDS", "10")
    run(dialog)
    wait_for(lambda: "excluded by you" in dialog.outcome.text.toPlainText(), 0)
    turn_to(dialog.tabs, 2)
    beside_the_map(dialog, "suspects")


def knmi(dialog: Any) -> None:
    start(dialog, (0, "knmi/official_hourly.csv", "avg_temp"))
    run(dialog)
    turn_to(dialog.tabs, 0)
    dialog.form.set_value("CELL_SIZE", 0.05)
    choose(dialog.form.time.mode, "All times, animated")
    run(dialog)
    folder = Path(os.environ["REPORT"]).parent
    QFileDialog.getExistingDirectory = lambda *_: str(folder)
    click(dialog.keep_button)
    QgsProject.instance().write(str(folder / "knmi.qgz"))
    start(dialog)
    qgis.utils.iface.addProject(str(folder / "knmi.qgz"))
    wait_for(lambda: "Ready" in dialog.status.text() and len(dialog.runs.runs) == 2)
    dialog.task.layers["MEAN"] = QgsProject.instance().mapLayersByName("avg_temp mean")[0]
    beside_the_map(dialog, "times")


def tutorial() -> None:
    iface, plugin = qgis.utils.iface, qgis.utils.plugins["kriging_le"]
    iface.mainWindow().showMaximized()
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    iface.newProject()
    iface.messageBar().clearWidgets()
    plugin.action.trigger()
    for lesson in (meuse, amsterdam, knmi) if DATA.is_dir() else ():
        lesson(plugin.dialog)
    start(plugin.dialog)
    plugin.dialog.resize(780, 650)
    sample(plugin.dialog)
    plugin.dialog.close()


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
    wait_for(lambda: all(map(os.path.exists, outputs)), 0)  # a newer QGIS runs it in the background


def main() -> None:
    faulthandler.enable(2)
    try:
        tutorial()
        batch()
    except Exception:
        os.write(2, traceback.format_exc().encode())
        os._exit(1)
    os._exit(0)


QTimer.singleShot(1000, main)

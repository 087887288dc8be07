"""The main dialog. It fills in `krige`'s parameters and runs it, so it cannot disagree with the toolbox."""

from __future__ import annotations

import json
from typing import Any, Callable

from qgis.core import QgsProcessing
from qgis.gui import QgsScrollArea
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QIcon
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFrame,
    QLabel,
    QProgressBar,
    QPushButton,
    QTabWidget,
    QTextBrowser,
    QVBoxLayout,
)

from ..environment import ICON
from ..processing import provider
from ..report import charts
from ..report.html import paragraph
from ..text import tr
from . import outcome, saved_settings
from .form import Form
from .preflight import Preflight
from .task import Task

_SETTLE_MS = 250


class KrigingDialog(QDialog):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self.setWindowTitle(tr("Kriging-LE: Make a Map from Stations"))
        self.setWindowIcon(QIcon(ICON))
        self._canvas, self._algorithm = iface.mapCanvas(), provider.register().algorithm("krige").create()
        self.task: Task | None = None
        self._report = ""
        charts.prepare()  # now, so that pressing Run does not have to wait for it
        self.form, self.outcome, self.tabs = Form(self._algorithm, self._canvas, self), QTextBrowser(), QTabWidget()
        self.status, self.bar = QLabel(), QProgressBar()
        self._lay_out()

        self._preflight, self._timer = Preflight(self._algorithm, self), QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._check)
        self._preflight.checked.connect(self._show_status)
        self.form.changed.connect(lambda: self._timer.start(_SETTLE_MS))
        try:
            self.form.restore(saved_settings.load())
        except (TypeError, AttributeError):  # someone edited the stored values
            self.form.restore({})
        self._check()

    def _lay_out(self) -> None:
        scroll = QgsScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(self.form)
        self.tabs.addTab(scroll, tr("&Settings"))
        self.tabs.addTab(self.outcome, tr("R&esult"))
        self.outcome.setOpenLinks(False)
        self.outcome.setPlaceholderText(
            tr("Each network's bias and noise, and the map's error, appear here after a run.")
        )
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.bar.hide()

        buttons, roles = QDialogButtonBox(QDialogButtonBox.StandardButton.Close), QDialogButtonBox.ButtonRole
        buttons.rejected.connect(self.close)
        self.sample_button = buttons.addButton(tr("&Load sample data"), roles.ResetRole)
        self.sample_button.setToolTip(tr("Add synthetic stations and rasters to the project, and fill in this form."))
        self.reset_button = buttons.addButton(tr("Reset"), roles.ResetRole)
        self.report_button = buttons.addButton(tr("Open re&port"), roles.ActionRole)
        self.cancel_button = buttons.addButton(tr("Cancel"), roles.ActionRole)
        self.run_button = buttons.addButton(tr("&Run"), roles.AcceptRole)
        self.sample_button.clicked.connect(self._load_sample)
        self.reset_button.clicked.connect(lambda: self.form.restore({}))
        self.report_button.clicked.connect(lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(self._report)))
        self.cancel_button.clicked.connect(self._cancel)
        self.run_button.clicked.connect(self._run)
        self._set_busy(False)

        layout = QVBoxLayout(self)
        for widget in (self.tabs, self.status, self.bar, buttons):
            layout.addWidget(widget)
        for button in self.findChildren(QPushButton):
            button.setAutoDefault(False)
        self.run_button.setDefault(True)
        self.resize(760, 630)

    @property
    def busy(self) -> bool:
        return self.task is not None and self.task.running

    def _set_busy(self, busy: bool) -> None:
        for widget in (self.form, self.run_button, self.sample_button, self.reset_button):
            widget.setEnabled(not busy)
        self.cancel_button.setEnabled(busy)
        self.report_button.setEnabled(bool(self._report) and not busy)
        self.bar.setVisible(busy)

    def _check(self) -> None:
        if not self.busy:
            self._preflight.check(self.form.values())

    def _show_status(self, ready: bool, text: str) -> None:
        self.status.setText(text)
        self.run_button.setEnabled(ready)

    def _start(self, algorithm: Any, values: dict[str, Any], on_success: Callable[[Task], None]) -> None:
        self._preflight.stop(wait=False)
        self.task = task = Task(algorithm, values)
        task.feedback.progressChanged.connect(self._show_progress)
        task.feedback.phase_started.connect(self.status.setText)
        task.ended.connect(lambda: self._end(task, on_success))
        self.bar.setValue(0)
        self._set_busy(True)
        self.cancel_button.setFocus()
        task.start()

    def _show_progress(self, percent: float) -> None:
        self.bar.setValue(int(percent))

    def _cancel(self) -> None:
        if self.task is not None:
            self.task.cancel()

    def _end(self, task: Task, on_success: Callable[[Task], None]) -> None:
        self._set_busy(False)
        self.run_button.setFocus()
        if task.succeeded:
            on_success(task)
        elif task.feedback.isCanceled():
            self.status.setText(tr("Cancelled. No file was changed."))
        else:
            self.status.setText(tr("The run failed."))
            self.outcome.setHtml("".join(map(paragraph, task.feedback.errors)))
            self.tabs.setCurrentWidget(self.outcome)

    def _run(self) -> None:
        saved_settings.save(self.form.state())
        self._start(self._algorithm, self.form.values(), self._show_result)

    def _show_result(self, task: Task) -> None:
        self._report = task.results.get("REPORT", "")
        self._set_busy(False)
        self._timer.stop()
        self.outcome.setHtml(outcome.describe(json.loads(task.results["SUMMARY"])))
        self.tabs.setCurrentWidget(self.outcome)
        self.status.setText(tr("Done. The maps are in the project."))

    def _load_sample(self) -> None:
        self._start(
            provider.register().algorithm("sampledata"), {"OUTPUT": QgsProcessing.TEMPORARY_OUTPUT}, self._use_sample
        )

    def _use_sample(self, task: Task) -> None:
        state: dict[str, Any] = {
            row.name: {"layer": task.layers[row.name].id(), "field": "temperature"} for row in self.form.rows
        }
        self.form.restore({**state, "COVARIATES": [task.layers[name].id() for name in ("ELEVATION", "URBAN_DENSITY")]})
        self.tabs.setCurrentIndex(0)
        self.run_button.setFocus()
        elevation = task.layers["ELEVATION"]
        self._canvas.setExtent(self._canvas.mapSettings().layerExtentToOutputExtent(elevation, elevation.extent()))
        self._canvas.refresh()

    def hideEvent(self, event: Any) -> None:
        """A run goes on behind a closed dialog, and its maps still load."""
        saved_settings.save(self.form.state())
        super().hideEvent(event)

    def shut_down(self) -> None:
        """Before the plugin unloads."""
        self._cancel()
        provider.wait_until(lambda: not self.busy)
        self._timer.timeout.disconnect()
        self._preflight.stop(wait=True)
        self.close()
        # At once, because Processing's widgets call back into Python objects that are about to go.
        sip.delete(self)

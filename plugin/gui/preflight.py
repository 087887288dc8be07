"""What the dialog says before a run: what is missing, or how large the grid is."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingOutputLayerDefinition
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal

from ...engine.base.errors import Cancelled, InputError
from ..processing.fit_job import FitJob
from ..processing.inputs import Inputs
from ..processing.maps import read_grid
from ..text import tr
from .form import new_context


class _Reading(QThread):
    """Reads the stations as the run will, off the interface's thread."""

    def __init__(self, given: Inputs, parent: QObject) -> None:
        self._job, self._grid = FitJob(given), read_grid(given)
        super().__init__(parent)
        self.outcome: tuple[bool, str] = (True, "")

    def _progress(self, _: float) -> None:
        if self.isInterruptionRequested():
            raise Cancelled

    def run(self) -> None:
        try:
            reader = self._job.read_layers(self._progress)
            grid = self._job.grid(self._grid, reader, self._progress)
            self.outcome = (
                True,
                tr(
                    "Ready: {count:,} readings, and a grid of {grid}.",
                    count=int(reader.kept.sum()),
                    grid=grid.describe(),
                )
                + "".join(f" {warning}" for warning in reader.warnings),
            )
        except (InputError, Cancelled) as error:
            self.outcome = False, str(error)
        finally:
            del self._job, self._grid


def _replaced(algorithm: QgsProcessingAlgorithm, values: dict[str, Any]) -> str:
    outputs = [values.get(definition.name(), "") for definition in algorithm.destinationParameterDefinitions()]
    paths = [Path(o.sink.staticValue() if isinstance(o, QgsProcessingOutputLayerDefinition) else o) for o in outputs]
    existing = [path.name for path in paths if path.is_file()]
    return " " + tr("This will replace {files}.", files=", ".join(existing)) if existing else ""


class Preflight(QObject):
    checked = pyqtSignal(bool, str)  # whether a run can start, and what to say

    def __init__(self, algorithm: QgsProcessingAlgorithm, parent: QObject) -> None:
        super().__init__(parent)
        self._algorithm, self._note = algorithm, ""
        self._current: _Reading | None = None

    def check(self, values: dict[str, Any]) -> None:
        self.stop(wait=False)
        try:
            reading = _Reading(Inputs(self._algorithm, values, new_context()), self)
        except InputError as error:
            self.checked.emit(False, str(error))
            return
        self._current, self._note = reading, _replaced(self._algorithm, values)
        self.checked.emit(True, tr("Checking the layers…"))
        reading.finished.connect(self._finished)
        reading.start()

    def _finished(self) -> None:
        reading = self.sender()
        if reading is self._current and self._current is not None:
            ready, text = self._current.outcome
            self._current = None
            self.checked.emit(ready, text + self._note * ready)
        if reading is not None:
            reading.deleteLater()

    def stop(self, wait: bool) -> None:
        self._current = None
        for reading in self.findChildren(_Reading):
            reading.requestInterruption()
            if wait:
                reading.wait()

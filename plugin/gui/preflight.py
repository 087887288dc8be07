"""What the dialog says before a run: what is missing, or how large the grid is."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingOutputLayerDefinition
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal

from ...engine.base.errors import Cancelled, InputError
from ...engine.equations.checks import refuse_beyond_bounds, usable_stations
from ..processing.fit_job import FitJob
from ..processing.inputs import Inputs
from ..processing.maps import read_grid
from ..processing.model_job import at_level
from ..text import spoken, tr
from .form import new_context


class _Reading(QThread):
    """Reads and checks the inputs as the run will, off the interface's thread."""

    def __init__(self, given: Inputs, parent: QObject) -> None:
        self._job, self._grid = FitJob(given), read_grid(given)
        self._level = given.number("HEIGHT"), given.time("TIME")
        super().__init__(parent)
        self.outcome: tuple[bool, str] = (True, "")
        self.repeats: Any = None
        self.has_read = False
        self._warnings: list[str] = []

    def say(self, text: str) -> None:
        """Only warnings are shown."""

    def warn(self, text: str) -> None:
        self._warnings.append(text)

    def _progress(self, _: float) -> None:
        if self.isInterruptionRequested():
            raise Cancelled

    def run(self) -> None:
        job = self._job
        try:
            reader = job.read_layers(self._progress)
            self.repeats, self.has_read = reader.repeats(), True
            grid = job.grid(self._grid, reader, self._progress)
            stations, surroundings = job.gather(self, reader, self._progress)
            at_level(stations.sites, surroundings, *self._level)
            stations, warnings = usable_stations(stations, job.settings)
            refuse_beyond_bounds([stations], job.settings)
            ready = tr("Ready: {count:,} readings, and a grid of {grid}.", count=len(stations), grid=grid.describe())
            self.outcome = True, " ".join([ready, *self._warnings, *warnings])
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
    times_found = pyqtSignal(object)  # `StationReader.repeats`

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
            self.checked.emit(ready, spoken(text) + self._note * ready)
            if isinstance(reading, _Reading) and reading.has_read:
                self.times_found.emit(reading.repeats)
        if reading is not None:
            reading.deleteLater()

    def stop(self, wait: bool) -> None:
        self._current = None
        for reading in self.findChildren(_Reading):
            reading.requestInterruption()
            if wait:
                reading.wait()

"""What to map of a layer that has several rows per station."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QWidget

from ...engine.base.data import Array
from ...engine.uses.series.steps import STATISTICS
from ..layers.tables.dates import format_time
from ..text import tr
from .editors import Choice, Name

_MOST_LISTED = 20_000


class TimeRow(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._field, self._count = "", 0
        self.mode, self.step, self.statistic, self._about = Choice(), Name(), Choice(STATISTICS), QLabel()
        for label, mode in (
            (tr("One time"), "one"),
            (tr("All times, animated"), "all"),
            (tr("A summary over time"), "summary"),
        ):
            self.mode.addItem(label, mode)
        self.step.setMinimumContentsLength(17)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget, name in ((self.mode, tr("Times to map")), (self.step, tr("Time")), (self.statistic, tr("Summary"))):
            widget.setAccessibleName(name)
            widget.widgetValueHasChanged.connect(self._update)
        for own in (self._about, self.mode, self.step, self.statistic):
            layout.addWidget(own)
        layout.addStretch()
        self.restore({})

    @property
    def is_series(self) -> bool:
        return bool(self._field) and self.mode.currentData() == "all"

    def _update(self) -> None:
        self.setVisible(bool(self._field))
        self._about.setText(tr("Times in '{field}' ({count:,}):", field=self._field, count=self._count))
        self.step.setVisible(self.mode.currentData() == "one")
        self.statistic.setVisible(self.mode.currentData() == "summary")
        self.changed.emit()

    def offer(self, repeats: tuple[str, Array] | None) -> bool:
        """Whether that changes what would be mapped."""
        before, (field, seconds) = self.values(), repeats or ("", [])
        times = [format_time(time).replace("T", " ").removesuffix("Z") for time in seconds[:_MOST_LISTED]]
        times = [time[:10] for time in times] if all(time.endswith("00:00:00") for time in times) else times
        self.blockSignals(True)
        self._field, self._count = field, len(seconds)
        if self.step.currentData() not in times:
            self.step.setParameterValue(times[0] if times else "")
        self.step.offer(times)
        self._update()
        self.blockSignals(False)
        return self.values() != before

    def values(self) -> dict[str, Any]:
        """For one map. A series is checked by one of its times."""
        if not self._field:
            return {}
        if self.mode.currentData() == "summary":
            return {"STEP_FIELD": self._field, "STATISTIC": self.statistic.currentData()}
        return {"STEP_FIELD": self._field, "STEP": self.step.currentData()}

    def state(self) -> dict[str, Any]:
        chosen = {name: getattr(self, name).currentData() for name in ("mode", "step", "statistic")}
        return {"field": self._field, **chosen}

    def restore(self, state: dict[str, Any]) -> None:
        self._field = str(state.get("field", ""))
        for name in ("mode", "step", "statistic"):
            getattr(self, name).setParameterValue(state.get(name))
        self._update()

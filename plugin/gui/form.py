"""The widgets for `krige`'s parameters. Apart from the stations and covariates they are Processing's own."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
)
from qgis.gui import (
    QgsCollapsibleGroupBoxBasic,
    QgsGui,
    QgsMapCanvas,
    QgsProcessingContextGenerator,
    QgsProcessingGui,
    QgsProcessingParameterWidgetContext,
)
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QDialog,
    QFormLayout,
    QGridLayout,
    QGroupBox,
    QHBoxLayout,
    QLabel,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..layers.tables.sources import plain
from ..processing.fit_parameters import PARTIES
from ..text import tr
from .raster_list import RasterList
from .station_row import StationRow

_LAYER_TYPES = ("source", "raster", "multilayer")


def new_context() -> QgsProcessingContext:
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context


class _Contexts(QgsProcessingContextGenerator):
    def __init__(self) -> None:
        super().__init__()
        self.context = new_context()

    def processingContext(self) -> QgsProcessingContext:
        return self.context


def _storable(value: Any) -> Any:
    if isinstance(value, list):
        return [_storable(item) for item in value]
    if isinstance(value, QgsCoordinateReferenceSystem):
        return (value.authid() or value.toWkt()) if value.isValid() else None
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        return plain(value.sink.staticValue())
    return plain(value.source.staticValue() if isinstance(value, QgsProcessingFeatureSourceDefinition) else value)


class Form(QWidget):
    changed = pyqtSignal()

    def __init__(self, algorithm: QgsProcessingAlgorithm, canvas: QgsMapCanvas, dialog: QDialog) -> None:
        super().__init__()
        self._dialog = dialog
        self._algorithm, self._contexts, self._widget_context = (
            algorithm,
            _Contexts(),
            QgsProcessingParameterWidgetContext(),
        )
        self._widget_context.setProject(QgsProject.instance())
        self._widget_context.setMapCanvas(canvas)
        self.wrappers: dict[str, Any] = {}
        layout = QVBoxLayout(self)
        layout.addWidget(self._stations())

        self.covariates = RasterList()
        self.covariates.setToolTip(algorithm.parameterDefinition("COVARIATES").help())
        self.covariates.itemChanged.connect(self.changed)
        rasters = self._section(QGroupBox(tr("Rasters (optional)")), layout)
        rasters.addRow(tr("Co&variates"), self.covariates)
        self._add(rasters, "BACKGROUND")
        side_by_side = QHBoxLayout()
        layout.addLayout(side_by_side)
        self._add(self._section(QGroupBox(tr("Grid (optional)")), side_by_side), "MASK", "EXTENT", "CELL_SIZE")
        self._add(self._section(QGroupBox(tr("Outputs")), side_by_side), "MEAN", "UNCERTAINTY", "REPORT")
        self.advanced = QgsCollapsibleGroupBoxBasic(tr("Advanced"))
        shown = {*self.wrappers, "COVARIATES", *(name for row in self.rows for name in row.values())}
        self._add(
            self._section(self.advanced, layout),
            *(d.name() for d in algorithm.parameterDefinitions() if d.name() not in shown),
        )
        self._hidden = [name for name in self.wrappers if name not in shown]
        self.advanced.setCollapsed(True)
        layout.addStretch()
        for wrapper in self.wrappers.values():
            wrapper.postInitialize(list(self.wrappers.values()))
        self.restore({})
        self._defaults = self.state()
        self.changed.connect(self._count_changes)

    def _stations(self) -> QGroupBox:
        box = QGroupBox(tr("Stations"))
        grid = QGridLayout(box)
        grid.addWidget(QLabel(tr("Layer or table")), 0, 1)
        grid.addWidget(QLabel(tr("Value field")), 0, 3)
        grid.setColumnStretch(1, 3)
        grid.setColumnStretch(3, 2)
        labels = (tr("&Official"), tr("&Trusted"), tr("Cro&wdsourced"))
        self.rows = [
            StationRow(n, label, self._algorithm.parameterDefinition(n).help(), grid)
            for n, label in zip(PARTIES.values(), labels)
        ]
        for row in self.rows:
            row.changed.connect(self.changed)
        return box

    @staticmethod
    def _section(box: QGroupBox, layout: QBoxLayout) -> QFormLayout:
        layout.addWidget(box)
        form = QFormLayout(box)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.setVerticalSpacing(4)
        return form

    def _add(self, form: QFormLayout, *names: str) -> None:
        for name in names:
            definition = self._algorithm.parameterDefinition(name)
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
                definition, QgsProcessingGui.WidgetType.Standard
            )
            wrapper.setParent(self)
            wrapper.setWidgetContext(self._widget_context)
            wrapper.registerProcessingContextGenerator(self._contexts)
            widget = wrapper.createWrappedWidget(self._contexts.context)
            widget.setToolTip(definition.help())
            widget.setAccessibleName(definition.description())
            # Results always load, so "Open output file after running" has no use here.
            for box in widget.findChildren(QCheckBox) if definition.isDestination() else ():
                box.hide()
            # Nor have iterating over features and the geometry checks, the first two buttons.
            for button in widget.findChildren(QToolButton)[:2] if definition.type() == "source" else ():
                button.hide()
            for combo in widget.findChildren(QComboBox):
                combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
                combo.setMinimumContentsLength(10)
            wrapper.setDialog(self._dialog)
            form.addRow("" if definition.type() == "boolean" else definition.description(), widget)
            wrapper.widgetValueHasChanged.connect(self.changed)
            self.wrappers[name] = wrapper

    def _count_changes(self) -> None:
        """Remembered settings must not act unseen."""
        state = self.state()
        count = sum(state[name] != self._defaults[name] for name in self._hidden)
        self.advanced.setTitle(tr("Advanced ({count} changed)", count=count) if count else tr("Advanced"))

    def set_value(self, name: str, value: Any) -> None:
        self.wrappers[name].setParameterValue(value, self._contexts.context)

    def values(self) -> dict[str, Any]:
        values = {name: value for row in self.rows for name, value in row.values().items()}
        values["COVARIATES"] = self.covariates.ticked()
        values.update({name: wrapper.parameterValue() for name, wrapper in self.wrappers.items()})
        for definition in self._algorithm.destinationParameterDefinitions():
            path = _storable(values[definition.name()])
            is_layer = path and definition.type() != "fileDestination"
            values[definition.name()] = (
                QgsProcessingOutputLayerDefinition(path, QgsProject.instance()) if is_layer else path
            )
        return {name: value for name, value in values.items() if _storable(value) not in (None, "", [])}

    def state(self) -> dict[str, Any]:
        others = {name: _storable(wrapper.parameterValue()) for name, wrapper in self.wrappers.items()}
        return {**{row.name: row.state() for row in self.rows}, "COVARIATES": self.covariates.ticked(), **others}

    def restore(self, state: dict[str, Any]) -> None:
        """What the state lacks gets its default, and so does a layer that is no longer in the project."""
        for row in self.rows:
            row.restore(state.get(row.name) or {})
        self.covariates.tick(state.get("COVARIATES") or [])
        for name, wrapper in self.wrappers.items():
            definition = wrapper.parameterDefinition()
            default = (
                QgsProcessing.TEMPORARY_OUTPUT
                if name in ("MEAN", "UNCERTAINTY", "REPORT")
                else definition.defaultValue()
            )
            value = state.get(name, default)
            if (
                definition.type() in _LAYER_TYPES
                and plain(value)
                and not definition.checkValueIsAcceptable(value, self._contexts.context)
            ):
                value = None
            self.set_value(name, value)
        self.changed.emit()

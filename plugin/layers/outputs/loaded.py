"""Project layers that show an output's file. On Windows a file cannot be replaced while one of them holds it open."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject
from qgis.PyQt.QtXml import QDomDocument

from ..main_thread import on_main_thread
from ..tables.sources import file_of
from .datasets import same_file


def _showing(paths: Iterable[Path]) -> list[tuple[QgsMapLayer, Path]]:
    layers = [layer for layer in QgsProject.instance().mapLayers().values() if layer.isValid() and file_of(layer)]
    return [(layer, path) for path in paths for layer in layers if same_file(path, file_of(layer) or Path())]


def shown_files(paths: list[Path]) -> set[Path]:
    found: set[Path] = set()
    if paths:
        on_main_thread(lambda: found.update(path for _, path in _showing(paths)))
    return found


@contextmanager
def released(paths: list[Path]) -> Iterator[None]:
    """Close these files' layers meanwhile. They keep their place, name and id; and their style unless the file comes
    with a new one, as the old legend would not suit the new values.
    """
    closed: list[tuple[str, str, QDomDocument]] = []

    def close() -> None:
        for layer, _ in _showing(paths):
            style = QDomDocument()
            layer.exportNamedStyle(style)
            closed.append((layer.id(), layer.source(), style))
            layer.dataProvider().reloadData()  # which closes the pooled connections of a vector layer's readers
            layer.setDataSource("", layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions())

    def reopen(is_new: bool) -> None:
        for layer_id, source, style in closed:
            if layer := QgsProject.instance().mapLayer(layer_id):
                layer.setDataSource(source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions())
                layer.importNamedStyle(style)
                if is_new:
                    layer.loadDefaultStyle()
                layer.triggerRepaint()

    if paths:
        on_main_thread(close)
    replaced = False
    try:
        yield
        replaced = True
    finally:
        if closed:
            on_main_thread(lambda: reopen(replaced))

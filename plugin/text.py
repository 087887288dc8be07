"""Translation of everything that the plugin says."""

from __future__ import annotations

from qgis.PyQt.QtCore import QCoreApplication

CONTEXT = "@default"  # where Qt's tools file the strings of a plain function called tr


def tr(text: str, /, **fields: object) -> str:
    """The translated text, with its {fields} filled in."""
    translated = QCoreApplication.translate(CONTEXT, text)
    return translated.format(**fields) if fields else translated

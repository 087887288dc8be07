"""What the dialog remembers between sessions of QGIS: JSON with a format version, keyed by parameter name."""

from __future__ import annotations

import json
from typing import Any

from qgis.core import QgsSettings

KEY = "kriging_le/dialog"
_VERSION = 1


def save(state: dict[str, Any]) -> None:
    QgsSettings().setValue(KEY, json.dumps({"version": _VERSION, "values": state}))


def load() -> dict[str, Any]:
    """Settings that are damaged or from a newer release give the defaults."""
    try:
        stored = json.loads(QgsSettings().value(KEY, ""))
        return dict(stored["values"]) if stored["version"] == _VERSION else {}
    except (ValueError, TypeError, LookupError):
        return {}

"""What is installed, and where the plugin's own files are."""

from __future__ import annotations

import configparser
import importlib
from pathlib import Path

from .text import tr

ROOT = Path(__file__).parents[1]
RESOURCES = ROOT / "resources"
ICON = str(RESOURCES / "icon.svg")


def version() -> str:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def missing_requirement() -> str:
    """What the user must install before anything can run; empty if nothing."""
    try:
        importlib.import_module("scipy.linalg")
    except ImportError:
        return tr(
            "Kriging-LE needs the Python package scipy, which this QGIS lacks. Install it, then restart QGIS.\n"
            "Windows: add python3-scipy in the OSGeo4W setup.\n"
            "Debian and Ubuntu: sudo apt install python3-scipy\n"
            "Flatpak: flatpak run --command=pip3 org.qgis.qgis install --user scipy\n"
            "macOS: run QGIS's own python3 with -m pip install --user scipy"
        )
    return ""

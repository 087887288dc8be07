"""The algorithms that are at work now, so that unloading the plugin can stop them."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback

RUNNING: list[QgsProcessingFeedback] = []

"""Kriging-LE: maps from station networks of mixed quality.

Nothing here imports QGIS until it is called, so that `kriging_le.engine` works without it.
"""

from __future__ import annotations

from typing import Any

__all__ = ["classFactory", "register_provider"]


def classFactory(iface: Any) -> Any:
    """QGIS's entry point."""
    from .plugin.lifecycle import Plugin

    return Plugin(iface)


def register_provider() -> Any:
    """Add the `krigingle` algorithms to Processing, in a script that has started QGIS. Returns the provider."""
    from .plugin.processing.provider import register

    return register()

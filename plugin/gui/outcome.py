"""What the dialog shows after a run."""

from __future__ import annotations

from html import escape
from typing import Any

from ..report.html import bullets, figure, paragraph, station_count, table
from ..text import tr


def describe(summary: dict[str, Any]) -> str:
    """Rich text for a `SUMMARY` output."""
    headline, *rest = summary["verdict"]
    rows = [
        [
            n["name"],
            station_count(n["places"], n["count"]),
            figure(n["bias"]["value"]),
            figure(n["noise"]["value"]),
            n["flagged"],
        ]
        for n in summary["networks"]
    ]
    networks = table([tr("Network"), tr("Stations"), tr("Bias"), tr("Noise"), tr("Flagged")], rows)
    effects = table(
        [tr("Covariate"), tr("Effect per unit")], [[n, figure(e["value"])] for n, e in summary["effects"].items()]
    )
    # Qt's rich text knows little CSS.
    tables = "<br>".join(filter(None, [networks, effects])).replace(
        "<table>", '<table cellpadding="5" border="1" cellspacing="0" style="border-collapse: collapse">'
    )
    kernel = paragraph(
        tr("Kernel: {kernel}. Transform: {transform}.", kernel=summary["kernel"], transform=summary["transform"])
    )
    return f"<h3>{escape(headline)}</h3>{bullets(rest)}{bullets(summary['warnings'])}{tables}{kernel}"

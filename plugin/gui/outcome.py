"""What the dialog shows after a run."""

from __future__ import annotations

from html import escape
from typing import Any

from ..report.html import bullets, figure, paragraph, table
from ..text import tr


def describe(summary: dict[str, Any]) -> str:
    """Rich text for a `SUMMARY` output."""
    error = tr("Cross-validated error: {rmse}", rmse=figure(summary["rmse"]))
    meaning = tr(
        "This is how far off the map was at each official station when that station was left out. {share:.0%} of them "
        "fell within their 95% interval.",
        share=summary["coverage"] or 0.0,
    )
    rows = [
        [n["name"], n["count"], figure(n["bias"]["value"]), figure(n["noise"]["value"]), n["flagged"]]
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
    kernel = paragraph(tr("Kernel: {kernel}.", kernel=summary["kernel"]))
    return f"<h3>{escape(error)}</h3>{paragraph(meaning)}{tables}{kernel}{bullets(summary['warnings'])}"

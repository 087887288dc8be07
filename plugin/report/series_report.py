"""The report of `krigeseries`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from ...engine.base.data import Array
from ...engine.uses.series.verdict import SCORES, SeriesVerdict
from ..text import tr
from .charts import BLUE, chart, literal
from .html import bullets, figure, heading, page, paragraph, table
from .model_report import MOST_LISTED, Provenance, record
from .verdict import headline, intervals

_MOST_ROWS = 2000


def series_verdict(found: SeriesVerdict, scores: Array, times: Sequence[str], quantity: str) -> list[str]:
    if not found.judges:
        return [tr("With official readings at one place only, nothing can be checked.")]
    steps = dict(zip(SCORES, scores.T))
    worst = int(np.nanargmax(steps["map_rmse"]))
    spread = tr(
        "That is over all {count:,} steps. The middle one has {middle}, and the worst, at {time}, {worst}.",
        count=len(scores),
        middle=figure(float(np.nanmedian(steps["map_rmse"]))),
        time=times[worst],
        worst=figure(float(steps["map_rmse"][worst])),
    )
    return [headline(found.map_rmse, quantity), spread, intervals(found.hits, found.judges, int(steps["groups"].max()))]


def _by_step(steps: dict[str, Array], starts: Sequence[float], quantity: str) -> str:
    def draw(axes: Any) -> None:
        when = [datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=start) for start in starts]
        axes.fill_between(when, steps["low"], steps["high"], color="#d5d9e0", label=tr("95% interval"))
        axes.plot(when, steps["map_rmse"], ".-", color=BLUE, label=tr("Error over the map"))
        top = 1.6 * np.nanmax(steps["map_rmse"]) or 1.0
        axes.set(xlabel=tr("Time (UTC)"), ylabel=literal(tr("Error ({unit})", unit=quantity)), ylim=(0, top))
        axes.tick_params(axis="x", labelrotation=30)
        axes.legend(frameon=False, ncol=2)

    return chart(tr("The error by step"), draw, 1, 3.8)


def _suspects(times: Sequence[str], suspects: Sequence[Array]) -> list[str]:
    by_station: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for time, rows in zip(times, suspects):
        for station, network, reason in rows.tolist():
            by_station.setdefault((station, network), []).append((time, reason))
    if not by_station:
        return [heading(tr("Suspect readings")), paragraph(tr("There are none."))]
    ranked = sorted(by_station.items(), key=lambda item: -len(item[1]))
    counts = [[*key, len(own), own[0][0], own[-1][0]] for key, own in ranked[:MOST_LISTED]]
    readings = [[*key, time, reason] for key, own in ranked for time, reason in own]
    cut = tr("These are the first {most:,} of {count:,}.", most=_MOST_ROWS, count=len(readings))
    return [
        heading(tr("Suspect stations")),
        table([tr("Station"), tr("Network"), tr("Steps flagged"), tr("First"), tr("Last")], counts),
        heading(tr("Suspect readings")),
        table([tr("Station"), tr("Network"), tr("Time"), tr("Why")], readings[:_MOST_ROWS], "words"),
        paragraph(cut if len(readings) > _MOST_ROWS else "", "note"),
    ]


def series_report(
    verdict: Sequence[str],
    times: dict[str, float],
    scores: Array,
    suspects: Sequence[Array],
    model: str,
    provenance: Provenance,
) -> str:
    """`times` has each mapped step's start, by its name."""
    steps = dict(zip(SCORES, scores.T))
    rows = [
        [time, int(own["stations"]), own["map_rmse"], own["rmse"], f"{own['hits']:.0f} / {own['judges']:.0f}"]
        for time, own in zip(times, (dict(zip(SCORES, row)) for row in scores.tolist()))
    ]
    header = [tr("Time"), tr("Stations"), tr("Error over the map"), tr("With one left out"), tr("Within the interval")]
    method = tr(
        "In each step, official stations were held out with all stations around them, so that they are as far from the "
        "rest as the map's cells are. The parameters were not refitted per fold, so the errors are a little optimistic."
    )
    parts = [
        bullets(verdict, "verdict"),
        bullets(provenance.warnings, "warnings"),
        _by_step(steps, list(times.values()), provenance.quantity) if steps["judges"].any() else "",
        paragraph(model),
        *_suspects(list(times), suspects),
        heading(tr("The error by step")),
        paragraph(method, "note"),
        table(header, rows),
        *record(provenance),
    ]
    return page(tr("Can the maps of {quantity} be trusted?", quantity=provenance.quantity), parts)

"""The report of `variogram`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.assessment.variogram import DIRECTIONS, Analysis, by_direction
from ...engine.covariance.families import TITLES
from ..text import tr
from .charts import BLUE, GREY, ORANGE, chart
from .html import bullets, figure, heading, page, paragraph, table


def _plot(axes: Any, analysis: Analysis, name: str, label: str, unit: float = 1.0) -> None:
    found = analysis.variograms[name]
    axes.plot(found.distance / unit, found.classical, "o", color=BLUE, label=tr("Classical"))
    axes.plot(found.distance / unit, found.robust, "x", color=GREY, label=tr("Robust"))
    if name in analysis.curves:
        lags = np.linspace(0, found.upper[-1], 200)
        axes.plot(lags / unit, analysis.curves[name](lags), color=ORANGE, label=TITLES[analysis.curves[name].family])
    axes.set(xlabel=label, ylabel=tr("Semivariance (unit²)"), xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False, loc="lower right")


def variogram_report(title: str, analysis: Analysis, warnings: Sequence[str]) -> str:
    unit, distance = (
        (1000.0, tr("Distance (km)")) if analysis.variograms["all"].upper[-1] > 5000 else (1.0, tr("Distance (m)"))
    )
    further = {
        name: label
        for name, label in (("height", tr("Height (m)")), ("time", tr("Time (s)")))
        if name in analysis.variograms
    }

    def horizontal(everywhere: Any, directions: Any) -> None:
        _plot(everywhere, analysis, "all", distance, unit)
        for name in (f"{direction}°" for direction in DIRECTIONS):
            directions.plot(
                analysis.variograms[name].distance / unit,
                analysis.variograms[name].classical,
                "o-",
                markersize=3,
                label=name,
            )
        directions.set(xlabel=distance, ylabel=tr("Semivariance (unit²)"), xlim=(0, None), ylim=(0, None))
        directions.legend(frameon=False, title=tr("From north"))

    def along_axes(*panels: Any) -> None:
        for axes, (name, label) in zip(panels, further.items()):
            _plot(axes, analysis, name, label)

    best = analysis.ranking[0]
    summary = tr(
        "The {family} kernel fits best, with a range of {range} m, a sill of {sill} and a nugget of {nugget}. "
        "{points:,} points were used.",
        family=TITLES[best.family],
        range=figure(best.range),
        sill=figure(best.sill),
        nugget=figure(best.nugget),
        points=analysis.points,
    )
    header = [tr("Nugget"), tr("Sill"), tr("Range (m, or s in time)")]
    ranked = [
        [TITLES[c.family], c.nugget, c.sill, c.range, c.smoothness if c.family == "matern" else "–", c.misfit]
        for c in analysis.ranking
    ]
    parts = [
        bullets([summary], "verdict"),
        bullets(warnings, "warnings"),
        chart(tr("Variograms in all directions and by direction"), horizontal, 2),
        chart(tr("Variograms along height and time"), along_axes, len(further)) if further else "",
        heading(tr("The kernels, best first")),
        table([tr("Kernel"), *header, tr("Smoothness"), tr("Misfit")], ranked),
        paragraph(
            tr(
                "Weighted least squares. The free Matérn has a parameter more, so it must fit a sixth better to rank "
                "higher."
            ),
            "note",
        ),
        heading(tr("The best kernel, fitted to each variogram")),
        table(
            [tr("Variogram"), *header],
            [[name, c.nugget, c.sill, c.range] for name, c in analysis.curves.items() if "°" not in name],
        ),
        heading(tr("By direction from north")) if (directions := by_direction(analysis)) else "",
        table(
            [tr("Direction"), tr("Nugget"), tr("Sill at the cutoff"), tr("Range to half the sill (m)")],
            [[name, *measures] for name, measures in directions.items()],
        ),
    ]
    return page(tr("Variogram of {title}", title=title), parts)

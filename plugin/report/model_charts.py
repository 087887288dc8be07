"""The charts of a model's report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...engine.assessment.validation import Validation
from ...engine.base.data import Array
from ...engine.model.model import Tradeoff
from ..text import tr
from .charts import BLUE, GREY, ORANGE, chart


@dataclass(frozen=True, eq=False)
class Preview:
    mean: Array
    sd: Array
    box: tuple[float, float, float, float]  # west, east, south, north
    geographic: bool
    stations: Array


def maps(preview: Preview, reference: Array) -> str:
    west, east, south, north = preview.box
    aspect = 1 / max(np.cos(np.radians((south + north) / 2)), 0.1) if preview.geographic else 1.0

    def draw(left: Any, right: Any) -> None:
        for axes, values, colours, title in (
            (left, preview.mean, "viridis", tr("Mean")),
            (right, preview.sd, "RdPu", tr("Uncertainty")),
        ):
            axes.figure.colorbar(
                axes.imshow(values, extent=preview.box, cmap=colours, aspect=aspect), ax=axes, shrink=0.8
            )
            axes.set(title=title, xticks=[], yticks=[], xlim=(west, east), ylim=(south, north))
        if len(reference) <= 5000:
            right.scatter(*preview.stations[~reference].T, s=2, color="#333333", linewidths=0)
            right.scatter(
                *preview.stations[reference].T,
                s=16 if reference.sum() < 300 else 3,
                color=BLUE,
                edgecolors="white",
                linewidths=0.5,
            )

    return chart(
        tr("Maps of the mean and the uncertainty"),
        draw,
        2,
        float(np.clip(3.9 * aspect * (north - south) / (east - west) + 0.4, 2, 5.5)),
    )


def errors(validation: Validation) -> str:
    def draw(ranks: Any, quantiles: Any, pivoted: Any) -> None:
        counts, z = validation.rank_histogram()[0], np.sort(validation.z)
        ranks.bar(np.arange(1, len(counts) + 1), counts, color=BLUE)
        ranks.axhline(counts.mean(), color=GREY, linestyle="--")
        ranks.set(title=tr("Rank histogram"), xlabel=tr("Tenth of the predicted distribution"), ylabel=tr("Stations"))
        expected = special.ndtri((np.arange(len(z)) + 0.5) / len(z))
        quantiles.plot(expected, expected, "--", color=GREY)
        quantiles.plot(expected, z, "o", color=BLUE, markersize=3)
        quantiles.set(title=tr("QQ plot"), xlabel=tr("Normal quantile"), ylabel=tr("Left-out z-score"))
        joint = validation.joint.errors if validation.joint else []
        pivoted.axhspan(-2, 2, color="#eeeeee")
        pivoted.plot(np.arange(1, len(joint) + 1), joint, "o", color=BLUE, markersize=4)
        pivoted.set(title=tr("Pivoted Cholesky errors"), xlabel=tr("Pivot order"))

    return chart(tr("Rank histogram, QQ plot and pivoted Cholesky errors"), draw, 3, 3.0)


def variograms(validation: Validation) -> str:
    def draw(*panels: Any) -> None:
        for axes, (name, found) in zip(panels, validation.variograms.items()):
            lag = found.distance / 1000 if name == "distance" else found.distance
            axes.plot(lag, found.classical, "o", color=BLUE, label=tr("Empirical"))
            axes.plot(lag, found.expected, color=ORANGE, label=tr("Fitted"))
            label = (
                tr("Distance (km)") if name == "distance" else tr("Difference in the background's value (intensity)")
            )
            axes.set(
                xlabel=label,
                ylabel=tr("Semivariance"),
                xlim=(0, None),
                ylim=(0, 1.15 * max(*found.classical, *found.expected, 1e-300)),
            )
            axes.legend(frameon=False, loc="lower right")

    return chart(tr("Empirical against fitted variogram"), draw, len(validation.variograms))


def front(points: Sequence[Tradeoff]) -> str:
    def draw(axes: Any) -> None:
        axes.plot(
            [point.rmse for point in points], [point.miscalibration for point in points], "o-", color=BLUE, markersize=3
        )
        chosen = next(point for point in points if point.chosen)
        axes.plot(chosen.rmse, chosen.miscalibration, "o", color=ORANGE, markersize=9, label=tr("Chosen"))
        axes.set(xlabel=tr("Leave-one-out RMSE"), ylabel=tr("Miscalibration"))
        axes.legend(frameon=False)

    return chart(tr("Pareto front of error and calibration"), draw)

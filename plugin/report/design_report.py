"""The report of `designnetwork`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...engine.base.data import Array
from ..text import tr
from .charts import BLUE, ORANGE, chart
from .html import bullets, figure, page, paragraph, table

_ROWS = 100


@dataclass(frozen=True, eq=False)
class Curve:
    """The root-mean-square uncertainty over the area, from the present network on."""

    effort_name: str
    effort: Array
    uncertainty: Array
    chosen: int

    def verdict(self) -> str:
        before, after = self.uncertainty[0], self.uncertainty[self.chosen]
        return tr(
            "{name}: {effort:,g}. The uncertainty over the area goes from {before} to {after} ({change:+.1%}).",
            name=self.effort_name,
            effort=self.effort[self.chosen],
            before=figure(before),
            after=figure(after),
            change=after / before - 1,
        )


def design_report(title: str, curve: Curve, columns: Mapping[str, Array], warnings: Sequence[str]) -> str:
    def draw(axes: Any) -> None:
        # The last few stations to go would dwarf the rest.
        shown = curve.uncertainty <= 2 * max(curve.uncertainty[0], curve.uncertainty[curve.chosen])
        axes.plot(curve.effort[shown], curve.uncertainty[shown], ".-", color=BLUE)
        axes.plot(curve.effort[curve.chosen], curve.uncertainty[curve.chosen], "o", color=ORANGE, markersize=9)
        axes.set(xlabel=curve.effort_name, ylabel=tr("Root-mean-square uncertainty"))

    note = tr(
        "Gains and losses are in the weighted mean variance, at the model's fitted parameters. The first {rows} rows "
        "are shown.",
        rows=_ROWS,
    )
    parts = [
        bullets([curve.verdict()], "verdict"),
        bullets(warnings, "warnings"),
        chart(tr("Uncertainty against cost"), draw),
        table(list(columns), zip(*(column[:_ROWS].tolist() for column in columns.values()))),
        paragraph(note, "note"),
    ]
    return page(tr("Network design: {title}", title=title), parts)

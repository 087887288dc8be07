"""The few plain sentences with which a report and the dialog's result open."""

from __future__ import annotations

from collections.abc import Sequence

from scipy import special

from ...engine import Estimate
from ...engine.assessment import added_value
from ...engine.assessment.added_value import Comparison
from ...engine.assessment.map_error import MapError
from ..text import tr
from .html import figure

_FEW = 15  # places, below which coverage says little
_FAR = 2.25  # the map's variance over the judges', beyond which the figure rests more on the model than on them


def subject(comparison: Comparison) -> str:
    return {
        added_value.NETWORK: f"'{comparison.name}'",
        added_value.BACKGROUND: tr("the background"),
        added_value.COVARIATES: tr("the covariates"),
        added_value.KRIGING: tr("ordinary kriging of the official stations"),
        added_value.INVERSE_DISTANCE: tr("inverse distance weighting of the official stations"),
        added_value.BACKGROUND_ALONE: tr("the background alone"),
    }[comparison.kind]


def is_input(comparison: Comparison) -> bool:
    return comparison.kind in (added_value.NETWORK, added_value.BACKGROUND, added_value.COVARIATES)


def headline(error: Estimate, quantity: str) -> str:
    return tr(
        "Expect an error of about {rmse} over the map, in the unit of {quantity}. It could be {low} to {high}.",
        rmse=figure(error.value),
        quantity=quantity,
        low=figure(error.low),
        high=figure(error.high),
    )


def intervals(hits: int, count: int, places: int) -> str:
    """Of `count` held-out readings, at so many `places` that err apart."""
    facts = tr(
        "{hits:,} of {count:,} held-out official readings fell within their 95% interval.", hits=hits, count=count
    )
    if special.bdtr(hits, count, 0.95) < 0.025 and hits < 0.92 * count:
        return tr(
            "The intervals are too narrow: {facts} Expect larger errors than the uncertainty map shows.", facts=facts
        )
    if places < _FEW:
        return tr("There are too few separate places to tell whether the intervals hold: {facts}", facts=facts)
    if special.bdtrc(hits - 1, count, 0.95) < 0.025 and hits > 0.98 * count:
        return tr("The intervals are on the safe side: {facts}", facts=facts)
    return tr("The intervals hold: {facts}", facts=facts)


def _compared(comparison: Comparison, ours: float) -> str:
    if is_input(comparison):
        sentence = {
            1: tr("Adding {what} helped: the error went from {theirs} to {ours}."),
            0: tr("Adding {what} made no clear difference: {theirs} without and {ours} with, which could be chance."),
            -1: tr("Adding {what} did harm: the error went from {theirs} to {ours}. Consider leaving it out."),
        }
    else:
        sentence = {
            1: tr("This map is better than {what}, whose error is {theirs}."),
            0: tr("This map is not clearly better than {what}, whose error is {theirs}."),
            -1: tr("This map is worse than {what}, whose error is {theirs}."),
        }
    return sentence[comparison.outcome].format(
        what=subject(comparison), theirs=figure(comparison.rmse.value), ours=figure(ours)
    )


def verdict(check: MapError | None, comparisons: Sequence[Comparison], quantity: str) -> list[str]:
    if check is None:
        return [
            tr("With official readings at one place only, nothing can be checked. Add more before you trust this map.")
        ]
    sentences = [headline(check.rmse, quantity)]
    if check.held_out.bridge > _FAR:
        sentences.append(
            tr("Much of the map is harder to predict than any station, so that leans on the model's own estimate.")
        )
    sentences.append(intervals(int(check.hits.sum()), len(check.hits), check.folds.groups.max() + 1))
    return sentences + [_compared(comparison, check.rmse.value) for comparison in comparisons]

"""The few plain sentences with which a model's report opens."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...engine import Model
from ...engine.assessment.added_value import AddedValue
from ...engine.assessment.validation import Scores, Validation
from ..text import tr
from .html import figure

_FEW = 15  # reference stations, below which coverage says little


def party_names(parties: tuple[int, ...]) -> str:
    names = {0: tr("the other variable"), 2: tr("the second party"), 3: tr("the third party")}
    return tr(" and ").join(names[party] for party in parties)


def background_error(model: Model) -> float | None:
    background, reference = model.stations.sites.background, model.spec.reference
    return None if background is None else float(np.sqrt(np.mean((background - model.stations.values)[reference] ** 2)))


def _intervals(scores: Scores) -> str:
    hits = round(scores.coverage * scores.count)
    facts = tr(
        "{hits} of {count} left-out reference stations fell within their 95% interval.", hits=hits, count=scores.count
    )
    if special.bdtr(hits, scores.count, 0.95) < 0.025 and scores.coverage < 0.92:
        return tr(
            "The intervals are too narrow: {facts} Expect larger errors than the uncertainty map shows.", facts=facts
        )
    if scores.count < _FEW:
        return tr("There are too few stations to tell whether the intervals hold: {facts}", facts=facts)
    if special.bdtrc(hits - 1, scores.count, 0.95) < 0.025 and scores.coverage > 0.98:
        return tr("The intervals are on the safe side: {facts}", facts=facts)
    return tr("The intervals hold: {facts}", facts=facts)


def _added_value(added: AddedValue, alone: float) -> str:
    if added.change.high < 0:
        sentence = tr("Adding {who} helped: the error went from {before} to {after}.")
    elif added.change.low > 0:
        sentence = tr("Adding {who} did harm: the error went from {before} to {after}. Consider leaving it out.")
    else:
        sentence = tr(
            "Adding {who} made no clear difference: the error went from {before} to {after}, which could be chance."
        )
    return sentence.format(who=party_names(added.parties), before=figure(alone), after=figure(added.rmse))


def verdict(model: Model, validation: Validation, quantity: str) -> list[str]:
    if not validation.scores:
        return [tr("With one reference station nothing can be checked. Add more before you trust this map.")]
    scores, gaps = validation.scores["leave-one-out"], validation.scores["spatial blocks"]
    sentences = [
        tr(
            "Expect an error of about {rmse} in the unit of {quantity}, and about {gaps} in large gaps between the "
            "stations.",
            rmse=figure(scores.rmse),
            quantity=quantity,
            gaps=figure(gaps.rmse),
        ),
        _intervals(scores),
    ]
    if (error := background_error(model)) is not None:
        sentences.append(
            tr(
                "The background alone is off by {before}; corrected, by {after}.",
                before=figure(error),
                after=figure(scores.rmse),
            )
        )
    if not validation.added_values and not model.spec.reference.all():
        sentences.append(tr("The reference stations are too few to tell whether the other networks helped."))
    return sentences + [_added_value(added, validation.added_values[0].rmse) for added in validation.added_values[1:]]

"""The report that says whether to trust a map."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...engine import Model, Summary
from ...engine.assessment.validation import Validation
from ..text import tr
from . import model_charts
from .html import bullets, code, figure, heading, interval, page, paragraph, table
from .model_charts import Preview
from .verdict import background_error, verdict


@dataclass(frozen=True)
class Provenance:
    quantity: str
    accounts: Sequence[str]  # of each layer's rows
    warnings: Sequence[str]
    terrain: str
    parameters: Mapping[str, Any]  # of the algorithm
    version: str


def _networks(summary: Summary) -> list[str]:
    header = [tr("Network"), tr("Stations"), tr("Bias"), tr("Noise"), tr("Gain"), tr("Flagged")]
    rows = [
        [n.name, n.count, interval(n.bias), interval(n.noise), interval(n.gain), n.flagged] for n in summary.networks
    ]
    note = tr(
        "With 95% intervals, in the unit of the readings. Bias is how much higher a network reads at its typical "
        "value, "
        "noise the standard deviation of a sound station, and gain the change in reading per unit of true change."
    )
    return [heading(tr("Bias and noise of each network")), table(header, rows), paragraph(note, "note")]


def _effects(summary: Summary, model: Model) -> list[str]:
    if not summary.effects:
        return []
    note = tr("The change in the value per unit of each term, with its 95% interval.")
    if model.spec.transform.power is not None:
        note += " " + tr("Under the transform, it is the change at the median reading.")
    rows = [[name, interval(effect)] for name, effect in summary.effects.items()]
    return [heading(tr("Effects")), table([tr("Term"), tr("Effect")], rows), paragraph(note, "note")]


def _added_values(validation: Validation, model: Model) -> list[str]:
    if not validation.added_values:
        return []
    reference = model.stations.party[model.spec.reference][0]
    labels = [
        "+".join(str(party or tr("other variable")) for party in (reference, *b.parties))
        for b in validation.added_values
    ]
    rows = [
        [label, b.rmse, interval(b.change) if b.parties else "–"] for label, b in zip(labels, validation.added_values)
    ]
    note = tr(
        "Leave-one-out at the reference stations. Each combination was fitted afresh, but its hyperparameters were not "
        "refitted per fold. The 95% interval comes from resampling the stations. It cannot show a gain in places "
        "unlike "
        "those of the reference stations, such as towns."
    )
    return [
        heading(tr("Did the cheaper stations help?")),
        table([tr("Parties"), "RMSE", tr("Change")], rows),
        paragraph(note, "note"),
    ]


def _checks(validation: Validation, model: Model) -> list[str]:
    if not validation.scores:
        return []
    rows: list[list[Any]] = [
        [name, s.count, s.rmse, s.mae, s.crps, f"{s.coverage:.0%}"] for name, s in validation.scores.items()
    ]
    if (error := background_error(model)) is not None:
        rows.append([tr("the background alone"), int(model.spec.reference.sum()), error, "–", "–", "–"])
    note = tr(
        "At the reference stations. Drift and biases were refitted in each fold. The hyperparameters were not refitted "
        "per fold, so the errors are a little optimistic. A spatial block holds out every network in a fifth of the "
        "region."
    )
    if validation.stations < len(model.stations):
        note += " " + tr("The checks use a sample of {count:,} stations.", count=validation.stations)
    shape = tr(
        "The rank histogram's flatness is {flatness:.2f}, where 0 is flat and 1 is a single bar.",
        flatness=validation.rank_histogram()[1],
    )
    if joint := validation.joint:
        outcome = (
            tr("Their covariance agrees with the model.")
            if joint.p_value >= 0.05
            else tr("Their covariance does not agree with the model.")
        )
        shape += " " + tr(
            "For {count} stations held out together the Mahalanobis distance is {distance}, where about {count} is "
            "expected (p = {p:.2f}). {outcome}",
            count=len(joint.errors),
            distance=figure(joint.distance),
            p=joint.p_value,
            outcome=outcome,
        )
    else:
        shape += " " + tr("There are too few reference stations for the Mahalanobis test.")
    header = [tr("Scheme"), tr("Stations"), "RMSE", "MAE", "CRPS", tr("95% coverage")]
    parts = [heading(tr("Cross-validation")), table(header, rows), paragraph(note, "note")]
    return [*parts, heading(tr("Do the errors look as promised?")), model_charts.errors(validation), paragraph(shape)]


def _model(summary: Summary, validation: Validation, model: Model, provenance: Provenance) -> list[str]:
    parts = [
        heading(tr("The model")),
        paragraph(tr("Kernel: {kernel}. Transform: {transform}.", kernel=summary.kernel, transform=summary.transform)),
        paragraph(provenance.terrain),
        model_charts.variograms(validation) if validation.variograms else "",
        paragraph(
            tr("The variogram is of what drift and biases leave, with noise included, under the leading kernel."),
            "note",
        ),
        table([tr("Parameter"), tr("Value")], summary.parameters.items()),
    ]
    if front := model.fitted.front:
        chosen = next(point for point in front if point.chosen)
        text = tr(
            "Of {count} settings on the Pareto front, the one at its knee was chosen: RMSE {rmse}, miscalibration "
            "{gap}.",
            count=len(front),
            rmse=figure(chosen.rmse),
            gap=figure(chosen.miscalibration),
        )
        parts += [heading(tr("Error against calibration")), model_charts.front(front), paragraph(text)]
    return parts


def model_report(
    model: Model, summary: Summary, validation: Validation, preview: Preview | None, provenance: Provenance
) -> str:
    repeat = tr(
        "These parameters give the same result in Kriging-LE {version}, with processing.run or qgis_process.",
        version=provenance.version,
    )
    parts = [
        bullets(verdict(model, validation, provenance.quantity), "verdict"),
        bullets(provenance.warnings, "warnings"),
        model_charts.maps(preview, model.spec.reference) if preview else "",
        *_networks(summary),
        *_effects(summary, model),
        *_added_values(validation, model),
        *_checks(validation, model),
        *_model(summary, validation, model, provenance),
        heading(tr("The rows that were read")),
        bullets(provenance.accounts),
        heading(tr("Settings to reproduce it")),
        paragraph(repeat),
        code(json.dumps(provenance.parameters, indent=1, ensure_ascii=False, default=str)),
    ]
    return page(tr("Can the map of {quantity} be trusted?", quantity=provenance.quantity), parts)

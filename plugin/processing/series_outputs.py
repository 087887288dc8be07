"""What `krigeseries` says about its steps."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.base.data import Array
from ...engine.base.errors import InputError
from ...engine.uses.series.checkpoints import Checkpoints
from ...engine.uses.series.steps import Step
from ...engine.uses.series.verdict import judge_series
from ..layers.crs import Crs, to_wkt
from ..layers.tables.dates import format_time
from ..report.model_report import Provenance
from ..report.series_report import series_report, series_verdict
from ..text import spoken, tr
from .details import MOST_SUSPECTS, described
from .model_outputs import without_nan
from .run import Run

_MOST_WARNINGS = 50


def _by_warning(steps: list[Step], warnings: list[list[str]]) -> list[str]:
    """Each of the steps' warnings once, with the times to which it applies."""
    times: dict[str, list[str]] = {}
    for step, own in zip(steps, warnings):
        for text in own:
            times.setdefault(text, []).append(format_time(step.start))
    return [
        tr("At {time}: {text}", time=when[0], text=text)
        if len(when) == 1
        else tr("In {count:,} steps, first at {time}: {text}", count=len(when), time=when[0], text=text)
        for text, when in times.items()
    ]


def report_steps(run: Run, steps: list[Step], store: Checkpoints) -> list[int]:
    messages = [store.messages(index) for index in range(len(steps))]
    problems = {index: problem for index, (problem, _) in enumerate(messages) if problem}
    skipped = [
        tr("The step {time} was skipped. {cause}", time=format_time(steps[i].start), cause=cause)
        for i, cause in problems.items()
    ]
    if len(problems) == len(steps):
        store.remove()
        raise InputError(tr("No step can be mapped.") + " " + skipped[0])
    for index, text in enumerate(skipped + _by_warning(steps, [warnings for _, warnings in messages])):
        (run.warn if index < _MOST_WARNINGS else run.say)(text)
    if incomplete := sum(step.incomplete for index, step in enumerate(steps) if index not in problems):
        run.warn(
            tr("{count:,} times a station was left out of a period, for lack of readings in it.", count=incomplete)
        )
    if unplaced := sum(step.unplaced for index, step in enumerate(steps) if index not in problems):
        run.warn(
            tr(
                "{count:,} times a station was left out of a step, as the background was unknown or too low there.",
                count=unplaced,
            )
        )
    run.results.update(MAPPED_STEPS=len(steps) - len(problems), SKIPPED_STEPS=len(problems))
    return [index for index in range(len(steps)) if index not in problems]


def _suspects(steps: list[Step], flagged: Sequence[Array]) -> list[dict[str, Any]]:
    """Each station once, those flagged most often first."""
    counts = Counter((name, network) for rows in flagged for name, network, _ in rows.tolist())
    found = {}
    for step, rows in zip(steps, flagged):
        stations = step.stations
        for name, network, reason in rows.tolist():
            if (name, network) not in found:
                index = [own.name for own in stations.networks].index(network)
                row = int(((stations.names == name) & (stations.network == index)).argmax())
                text = tr(
                    "in {count:,} of {steps:,} steps; at {time} it {reason}",
                    count=counts[name, network],
                    steps=len(steps),
                    time=format_time(step.start),
                    reason=reason,
                )
                found[name, network] = {**described(stations, row), "reason": text}
    return [found[key] for key, _ in counts.most_common(MOST_SUSPECTS)]


def write_verdict(
    run: Run, steps: dict[int, Step], store: Checkpoints, model: str, provenance: Provenance, crs: Crs
) -> None:
    """`steps` are those that were mapped, by their index."""
    rows, suspects = zip(*map(store.verdict, steps))
    scores, times = np.array(rows), {format_time(step.start): step.start for step in steps.values()}
    found = judge_series(scores)
    sentences = series_verdict(found, scores, list(times), provenance.quantity)
    for sentence in sentences:
        run.say(sentence)
    run.results.update(RMSE=without_nan(found.rmse), MAP_RMSE=without_nan(found.map_rmse.value))
    summary = {
        "quantity": provenance.quantity,
        "verdict": sentences,
        "warnings": list(map(spoken, run.warnings)),
        "map_rmse": found.map_rmse.value,
        "held_out_coverage": found.hits / found.judges if found.judges else None,
        "model": model,
        "crs": to_wkt(crs),
        "suspects": _suspects(list(steps.values()), suspects),
    }
    run.results["SUMMARY"] = json.dumps(without_nan(summary))
    if run.wants("REPORT"):
        run.write_text("REPORT", series_report(sentences, times, scores, suspects, model, provenance))

"""What `krigeseries` says about its steps."""

from __future__ import annotations

import numpy as np

from ...engine.base.errors import InputError
from ...engine.uses.series.checkpoints import Checkpoints
from ...engine.uses.series.steps import Step
from ...engine.uses.series.verdict import judge_series
from ..layers.tables.dates import format_time
from ..report.model_report import Provenance
from ..report.series_report import series_report, series_verdict
from ..text import tr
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


def write_verdict(run: Run, steps: dict[int, Step], store: Checkpoints, model: str, provenance: Provenance) -> None:
    """`steps` are those that were mapped, by their index."""
    rows, suspects = zip(*map(store.verdict, steps))
    scores, times = np.array(rows), {format_time(step.start): step.start for step in steps.values()}
    found = judge_series(scores)
    sentences = series_verdict(found, scores, list(times), provenance.quantity)
    for sentence in sentences:
        run.say(sentence)
    run.results.update(RMSE=without_nan(found.rmse), MAP_RMSE=without_nan(found.map_rmse.value))
    if run.wants("REPORT"):
        run.write_text("REPORT", series_report(sentences, times, scores, suspects, model, provenance))

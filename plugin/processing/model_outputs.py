"""What `krige` and `fit` say and write about the model itself."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...engine import Model, Summary, save_model, station_table, summarise
from ...engine.assessment.validation import validate
from ...engine.base.progress import Progress
from ..environment import version
from ..layers.crs import to_wkt
from ..layers.outputs import styles
from ..layers.outputs.vectors import new_points
from ..layers.rasters.grid import Grid
from ..layers.rasters.surroundings import Surroundings
from ..layers.stations.reader import StationReader
from ..report.html import figure
from ..report.model_report import Preview, Provenance, model_report
from ..text import tr
from .fit_job import FitJob, describe_repair
from .run import Run

_PREVIEW_CELLS = 30_000


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def announce(run: Run, model: Model, job: FitJob, reader: StationReader, surroundings: Surroundings) -> Summary:
    """Log what was learnt, and note on the model what later algorithms need to know."""
    summary = summarise(model)
    run.say(tr("Kernel: {kernel}. Transform: {transform}.", kernel=summary.kernel, transform=summary.transform))
    run.say(
        tr(
            "Parameters: {values}.",
            values="; ".join(f"{name}={value:.4g}" for name, value in summary.parameters.items()),
        )
    )
    for network in summary.networks:
        run.say(
            tr(
                "{name}: {count:,} stations, bias {bias}, noise {noise}.",
                name=network.name,
                count=network.count,
                bias=figure(network.bias.value),
                noise=figure(network.noise.value),
            )
        )
    for name, effect in summary.effects.items():
        run.say(tr("Effect of {name}: {value} per unit.", name=name, value=figure(effect.value)))
    run.say(tr("Cross-validated error at the reference stations: {rmse}.", rmse=figure(summary.rmse)))
    for warning in summary.warnings:
        run.warn(warning)
    # The model's own come first in the report and the dialog: a gross reading matters more than a skipped row.
    run.warnings.sort(key=lambda warning: warning not in summary.warnings)
    stored = _without_nan(asdict(summary))
    model.notes = {
        "layer_crs": to_wkt(reader.layer_crs),
        **surroundings.notes(),
        "quantity": job.quantity,
        "summary": stored,
        "written_by": version(),
    }
    return summary


def write_model_outputs(
    run: Run,
    model: Model,
    summary: Summary,
    job: FitJob,
    reader: StationReader,
    surroundings: Surroundings,
    grid: Grid | None,
    progress: Progress,
) -> None:
    if run.wants("MODEL"):
        save_model(model, run.draft("MODEL"))
    if run.wants("STATIONS"):
        stations, table = model.stations, station_table(model)
        names = [network.name for network in stations.networks]
        columns = {
            "station": stations.names,
            "network": np.array(names, dtype=object)[stations.network],
            "value": stations.values,
        }
        columns.update(vars(table))
        positions = job.projector.move(stations.sites.positions, reader.crs, reader.layer_crs)
        run.write_features("STATIONS", new_points(columns, positions, reader.layer_crs), progress)
        run.present(
            "STATIONS",
            tr("{quantity} stations", quantity=job.quantity),
            styles.class_style("point", "network", names, "flag"),
        )
    if run.wants("REPORT"):
        accounts = [ledger.describe() for ledger in reader.ledgers]
        notes = [warning for warning in run.warnings if warning not in accounts]
        provenance = Provenance(job.quantity, accounts, notes, describe_repair(surroundings), job.record, version())
        preview = _preview(model, surroundings, grid, progress) if grid else None
        run.write_text("REPORT", model_report(model, summary, validate(model, progress), preview, provenance))
    run.results["SUMMARY"] = json.dumps({**model.notes["summary"], "warnings": run.warnings})
    run.results["RMSE"] = _without_nan(summary.rmse)


def _preview(model: Model, surroundings: Surroundings, grid: Grid, progress: Progress) -> Preview:
    grid, sites = grid.coarsened(_PREVIEW_CELLS), model.stations.sites
    cells, maps = grid.inside(grid.whole), np.full((2, grid.height * grid.width), np.nan)
    prediction = model.predict(surroundings.sites_in(grid, grid.whole, cells), lambda _: progress(0.0))
    maps[:, cells] = prediction.mean, prediction.sd
    box = (grid.west, grid.west + grid.width * grid.cell[0], grid.north - grid.height * grid.cell[1], grid.north)
    positions = surroundings.projector.move(sites.positions, surroundings.crs, grid.crs).copy()
    if grid.crs.isGeographic():
        positions[:, 0] = box[0] - 90 + (positions[:, 0] - box[0] + 90) % 360
    mean, sd = maps.reshape(2, grid.height, grid.width)
    return Preview(mean, sd, box, grid.crs.isGeographic(), positions)

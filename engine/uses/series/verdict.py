"""How good each step's map is, and all of them together."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...assessment.estimate import Estimate
from ...assessment.map_error import around, log_reach, map_error, shares_of
from ...assessment.stations import station_table
from ...assessment.summary import summary_of
from ...base.data import Array, Sites
from ...base.progress import Progress
from ...model.model import Model

_JUDGES = 60  # of a step; the steps together have plenty
SCORES = ("stations", "rmse", "map_rmse", "low", "high", "hits", "judges", "groups")


@dataclass(frozen=True)
class SeriesVerdict:
    rmse: float  # with each reading left out of its step
    map_rmse: Estimate
    hits: int  # of the judges, within their 95% interval
    judges: int


def judge_step(model: Model, cells: Sites, progress: Progress) -> tuple[list[str], Array, Array]:
    """Its warnings, its `SCORES`, and a row for each suspect station."""
    check = map_error(model, cells, progress, _JUDGES)
    summary, table, stations = summary_of(model, check), station_table(model), model.stations
    scores = [len(stations), summary.rmse, *[math.nan] * 3, 0, 0, 0]
    if check:
        scores[2:] = [*vars(check.rmse).values(), check.hits.sum(), len(check.hits), check.folds.groups.max() + 1]
    flagged = np.flatnonzero(table.flag != "")
    rows = flagged[np.argsort(-np.abs(table.z[flagged]), kind="stable")]
    suspects = [[stations.label(row), stations.networks[stations.network[row]].name, table.reason[row]] for row in rows]
    return list(summary.warnings), np.array(scores, dtype=float), np.array(suspects, dtype=str).reshape(-1, 3)


def judge_series(scores: Array) -> SeriesVerdict:
    """From a row of `SCORES` for each step."""
    steps = dict(zip(SCORES, scores.T))
    single, squares = (steps[name][np.isfinite(steps[name])] ** 2 for name in ("rmse", "map_rmse"))
    overall = Estimate(math.nan, math.nan, math.nan)
    if len(squares):
        # The same stations judge every step, so more steps do not make up for few places.
        places = (2 * steps["groups"].max()) ** -0.5
        reach = log_reach(shares_of(squares), np.arange(len(squares))) if len(squares) > 2 else 0.0
        overall = around(math.sqrt(squares.mean()), math.hypot(reach, 1.96 * places))
    rmse = math.sqrt(single.mean()) if len(single) else math.nan
    return SeriesVerdict(rmse, overall, int(steps["hits"].sum()), int(steps["judges"].sum()))

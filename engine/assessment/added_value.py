"""Whether the cheaper networks lower the error at the reference stations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..base.data import Array
from ..base.errors import InputError
from ..base.progress import Progress, part
from ..fitting.pipeline import fit
from ..model.model import Model
from .estimate import Estimate
from .stations import station_table


@dataclass(frozen=True)
class AddedValue:
    """Of some classes of stations beside the reference. `change` is their RMSE less that of the reference alone."""

    parties: tuple[int, ...]  # 0 stands for another variable
    rmse: float
    change: Estimate


def added_values(model: Model, rows: Array, progress: Progress) -> tuple[AddedValue, ...]:
    """Each combination is fitted afresh, so that the reference alone does not profit from what the others taught."""
    stations, reference = model.stations.take(rows), model.spec.reference[rows]
    party = np.where(model.spec.other[rows], 0, stations.party)
    others = sorted(set(party[~reference].tolist()), key=lambda number: number or 9)
    choices = [choice for size in range(len(others) + 1) for choice in combinations(others, size)]
    squares = []
    for index, choice in enumerate(choices if others else []):
        chosen = reference | np.isin(party, choice)
        absent = {stations.networks[i].name for i in set(stations.network[~chosen]) - set(stations.network[chosen])}
        kept: dict[str, Any] = {
            role: {
                n: v
                for n, v in getattr(model.settings, role).items()
                if n.partition(":")[2] not in absent and n != "wander"
            }
            for role in ("fixed", "start", "prior")
        }
        step = part(progress, index / len(choices), (index + 1) / len(choices))
        try:
            whole = chosen.all() and len(rows) == len(model.system)
            left_out = station_table(
                model if whole else fit(stations.take(chosen), replace(model.settings, **kept), step)
            ).left_out
        except InputError:  # too few reference stations to stand alone
            return ()
        left_out = left_out[rows] if whole else left_out
        squares.append((left_out[reference[chosen]] - stations.values[reference]) ** 2)
    if not squares or not np.isfinite(squares).all():
        return ()
    draws = np.random.default_rng(0).integers(reference.sum(), size=(2000, reference.sum()))
    resampled = [np.sqrt(own[draws].mean(axis=1)) for own in squares]
    rmse = np.sqrt(np.mean(squares, axis=1)).tolist()
    return tuple(
        AddedValue(
            choice, error, Estimate(error - rmse[0], *np.percentile(spread - resampled[0], [2.5, 97.5]).tolist())
        )
        for choice, error, spread in zip(choices, rmse, resampled)
    )

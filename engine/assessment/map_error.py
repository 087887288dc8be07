"""The error to expect over the map, from reference stations held out at the map's own distances."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..base.data import Array, Sites
from ..base.progress import Progress, silent
from ..base.threads import on_large_stack
from ..equations.prediction import Prediction
from ..model.model import Model
from .estimate import Estimate
from .folds import MOST_JUDGES, Folds, plan_folds
from .holdout import HeldOut, Moments, hold_out, kernel_moments

_LEVELS = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True, eq=False)
class MapError:
    rmse: Estimate  # in the readings' units
    folds: Folds
    measured: Array  # at the judges
    held_out: HeldOut
    moments: list[tuple[Moments, Moments]]  # of each kernel

    @property
    def hits(self) -> Array:
        return within_interval(self.held_out.judges, self.measured)

    @property
    def crps(self) -> float:
        """At the judges: twice the mean quantile loss, which holds under any transform."""
        misses = self.measured - np.array([self.held_out.judges.quantile(level) for level in _LEVELS])
        return float(2 * np.maximum(_LEVELS[:, None] * misses, (_LEVELS[:, None] - 1) * misses).mean())


def within_interval(prediction: Prediction, values: Array) -> Array:
    """Whether each lies within the 95% interval, by the distribution's own quantiles."""
    rounding = 1e-9 * np.abs(values)
    return (prediction.quantile(0.025) <= values + rounding) & (values - rounding <= prediction.quantile(0.975))


def log_reach(shares: Array, groups: Array, least: float = 0.0) -> float:
    """Half the 95% interval of a root mean square's logarithm, from each judge's share in its deviation."""
    count = groups.max() + 1
    if count < 2:
        return math.inf
    spread = math.sqrt(np.sum(np.bincount(groups, shares) ** 2) * count / (count - 1)) / 2
    return float(special.stdtrit(count - 1, 0.975) * max(spread, least))


def shares_of(squares: Array) -> Array:
    return (squares / max(squares.mean(), 1e-300) - 1) / len(squares)


def around(value: float, reach: float) -> Estimate:
    reach = min(reach, 7.0)
    return Estimate(value, value * math.exp(-reach), value * math.exp(reach))


@on_large_stack
def map_error(
    model: Model, cells: Sites | None = None, progress: Progress = silent, most: int = MOST_JUDGES
) -> MapError | None:
    """Over `cells`, or the stations' hull. None if there are no two reference places to check against each other."""
    folds = plan_folds(model, cells, most)
    if not len(folds.judges):
        return None
    moments, measured = kernel_moments(model, folds, progress), model.stations.values[folds.judges]
    held_out = hold_out(model, folds, moments, progress)
    squares = (measured - held_out.judges.mean) ** 2
    # A few errors can agree by chance, so they get at least the spread that normal ones would have.
    reach = log_reach(shares_of(squares), folds.groups, (2 * len(squares)) ** -0.5)
    # The map's own errors are as much a matter of chance, and the bridge is as uncertain as it is long.
    reach = math.hypot(math.sqrt(2) * reach, math.log(max(held_out.bridge, 1e-6)) / 2)
    return MapError(around(math.sqrt(squares.mean() * held_out.bridge), reach), folds, measured, held_out, moments)

"""Each station against all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..base.data import Array
from ..base.linalg import product
from ..equations.transforms import Prediction
from ..model.model import Model
from .estimate import positive_parameter

_OUTLIER_WEIGHT, _OUTLIER_SCORE = 0.25, 4.0


@dataclass(frozen=True, eq=False)
class StationTable:
    """A row for each of `Model.stations`, in the readings' units."""

    bias: Array
    noise: Array
    weight: Array  # 1 for a sound station, near 0 for a broken one
    left_out: Array  # the field there, predicted from all other stations
    left_out_sd: Array
    z: Array  # the reading's surprise, given its network's bias and noise
    flag: Array  # "", "suspect" (a reference station, kept) or "outlier" (has lost its weight)


def _gains(model: Model) -> tuple[Array, Array]:
    """Each station's gain, and the value about which it turns."""
    gains, pivots = np.ones(len(model.system)), np.zeros(len(model.system))
    for name, gain in model.system.gains.items():
        gains[gain.member], pivots[gain.member] = positive_parameter(model, name)[0], gain.pivot
    return gains, pivots


def in_reading_units(model: Model, level: Array, change: Array, rows: Array) -> Array:
    """A change on the transformed scale, starting from `level`, as a change of the reading."""
    transform = model.spec.transform
    own = np.where(model.spec.other[rows], 0.0, level)
    return np.where(model.spec.other[rows], change, transform.backward(own + change) - transform.backward(own))


def station_table(model: Model) -> StationTable:
    """Each station against all the others, with the hyperparameters not refitted."""
    spec, system, left_outs = model.spec, model.system, model.left_outs()
    field, field_variance = model.mix([(s.field, s.field_variance) for s in left_outs])
    residual, variance = model.mix([(s.residual, s.residual_variance) for s in left_outs])
    budget = sum(weight * system.budget(m.values) for weight, m in zip(model.weights, model.fitted.members))
    factor = model.fitted.variance_factor
    z = residual / np.sqrt(np.maximum(variance - factor * (system.inflation - 1) * budget, 1e-300))
    # Against a sound station in the same place: the factor on its noise alone overstates a precise network's loss.
    weight = np.where(
        system.inflation > 1, np.nan_to_num(1 - factor * (system.inflation - 1) * budget / variance, nan=1.0), 1
    )

    gains, pivots = _gains(model)
    coefficients: Array = sum(weight * m.coefficients.mean for weight, m in zip(model.weights, model.fitted.members))
    offset = system.fixed_bias + product(system.design[:, system.drift_count :], coefficients[system.drift_count :])
    level = np.where(np.isfinite(field), field, system.values - offset)
    change = pivots + gains * (level + offset - pivots) - level
    noise = np.sqrt(system.stated + gains**2 * budget)
    everyone = slice(None)
    left_out = Prediction(np.where(spec.other, np.nan, field), np.sqrt(field_variance), spec.transform)

    # Chance alone would flag a reference station in one map out of twenty.
    suspect = np.abs(np.nan_to_num(z)) > max(3.0, -special.ndtri(0.025 / spec.reference.sum()))
    flag = np.full(len(system), "", dtype=object)
    flag[~spec.noisy & suspect] = "suspect"
    flag[spec.noisy & (weight < _OUTLIER_WEIGHT) & (np.abs(np.nan_to_num(z)) > _OUTLIER_SCORE)] = "outlier"
    return StationTable(
        bias=np.where(spec.other, np.nan, in_reading_units(model, level, change, everyone)),
        noise=in_reading_units(model, level + change - noise / 2, noise, everyone),
        weight=weight,
        left_out=left_out.mean,
        left_out_sd=left_out.sd,
        z=z,
        flag=flag,
    )

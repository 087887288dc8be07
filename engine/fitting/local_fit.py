"""Learn the peaks and the dispersion of a model from its left-out errors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..base.data import Array
from ..model.local import Dispersion, Peaks, local_mean
from ..model.model import Model
from ..solving.scores import forgiving_log_density, truncated

_DEGREES = (math.inf, 20.0, 10.0, 7.0, 5.0)  # with fewer, a sample of scenarios has no steady spread
_NEIGHBOURS, _PRIORS = (12, 30, 80), (2.0, 6.0, 18.0)
_LARGEST_SQUARE, _ABSURD = 25.0, 40.0
_KERNELS_WORTH = 6.0  # stations: the weight of the kernel's own variance against the errors seen
_CLEAR = 3.0  # the lead in log score that a varying factor needs
_SAMPLE = 5000


def find_peaks(model: Model, gross: Array) -> Peaks:
    if not gross.any():
        return Peaks()
    points, reference = model.station_points, model.spec.reference
    heard = points[(model.system.weights.excess == 0) | gross]
    radii = cKDTree(heard).query(points[gross], 2)[0][:, 1]
    places = np.unique(points[reference], axis=0)
    spacing = np.median(cKDTree(places).query(places, 2)[0][:, 1])
    miss, variance = (own[gross] for own in model.mix([(s.miss, s.variance) for s in model.left_outs()]))
    excess = model.system.weights.excess[gross]
    heights = np.nan_to_num(miss * excess / (excess + variance))
    return Peaks(np.flatnonzero(gross), heights, np.maximum(np.minimum(radii, 2 * spacing), 1e-9))


def _score(z: Array, censored: Array, factor: Array, degrees: float) -> float:
    density = forgiving_log_density(z / np.sqrt(factor), censored, degrees, 0.002)
    return float(np.sum(density - 0.5 * np.log(factor) * (censored == 0)))


def _squares(z: Array, censored: Array, factor: Array) -> Array:
    mean, variance = truncated(z / np.sqrt(factor), censored)
    return np.minimum(mean**2 + variance, _LARGEST_SQUARE)


def _by_level(level: Array, squares: Array) -> tuple[Array, Array, Array]:
    """Knots, a factor at each, and each station's factor as the others give it."""
    knots = np.unique(np.quantile(level, np.linspace(0.02, 0.98, int(np.clip(len(level) ** 0.33, 2, 9)))))
    weights = np.array([np.interp(level, knots, unit) for unit in np.eye(len(knots))])
    totals, counts = (weights * squares).sum(axis=1) + 5, weights.sum(axis=1) + 5
    others = (weights * (totals[:, None] - weights * squares) / (counts[:, None] - weights)).sum(axis=0)
    return knots, totals / counts, others


def find_dispersion(model: Model) -> Dispersion:
    """Each refinement has to predict the size of the reference stations' errors better than the one before."""
    miss, variance = model.mix([(s.miss, s.variance) for s in model.left_outs()])
    rows = model.spec.order[(model.spec.reference & np.isfinite(miss) & (variance > 0))[model.spec.order]]
    # Left-out errors do not show the hyperparameters' uncertainty, which so comes on top.
    z = miss[rows] / np.sqrt(variance[rows] / model.fitted.variance_factor)
    # A few large errors tell that more may come. A typing error tells nothing.
    rows, z = rows[np.abs(z) < _ABSURD], z[np.abs(z) < _ABSURD]
    if len(rows) < 5:
        return Dispersion()
    censored, level = model.system.censored[rows], model.system.values[rows] - miss[rows]
    overall = 1.0
    for _ in range(3):
        # The posterior mean of a variance, which few stations leave above its most likely value.
        overall = (_KERNELS_WORTH + overall * _squares(z, censored, overall).sum()) / (_KERNELS_WORTH + len(z) - 2)
    # The hyperparameters were fitted to these very errors, so small ones are no reason to promise more.
    overall = max(overall, 1.0)
    found, factor = Dispersion(overall, reach=float(np.quantile(variance[rows], 0.9))), np.full(len(z), overall)

    if len(z) >= 30:
        knots, factors, others = _by_level(level, _squares(z, censored, factor))
        if _score(z, censored, factor * others, 6.0) > _score(z, censored, factor, 6.0) + _CLEAR:
            found, factor = replace(found, levels=knots, by_level=factors), factor * others

    points, squares = model.station_points[rows], _squares(z, censored, factor)
    tree, some = cKDTree(points), slice(_SAMPLE)
    best, chosen = _score(z[some], censored[some], factor[some], 6.0) + _CLEAR, np.ones(len(z[some]))
    for neighbours in (count for count in _NEIGHBOURS if 3 * count <= len(z)):
        # A station's own error shows in its nearest neighbours' too, which would flatter a narrow window.
        total, weight = local_mean(tree, squares, points[some], neighbours, skip=3)
        for prior in _PRIORS:
            local = (prior + total) / (prior + weight)
            if (score := _score(z[some], censored[some], factor[some] * local, 6.0)) > best:
                best, chosen = score, local
                found = replace(found, rows=rows, squares=squares, neighbours=neighbours, prior=prior)

    if model.spec.transform.needs_positive:
        return found  # Student's t would have no variance in the readings' units
    scores = [_score(z[some], censored[some], factor[some] * chosen, degrees) - 4 / degrees for degrees in _DEGREES]
    # A variance that few readings tell is uncertain itself, which makes for heavier tails.
    return replace(
        found, degrees=float(min(_DEGREES[int(np.argmax(scores))], max(np.sum(censored == 0) - 2, _DEGREES[-1])))
    )

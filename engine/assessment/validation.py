"""Checks of a fitted model against its reference stations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.data import Array
from ..base.linalg import product
from ..base.ordering import clusters
from ..base.progress import Progress, silent
from ..covariance.axes import HORIZONTAL
from ..equations.prediction import Prediction
from ..model.model import Model
from ..solving.posterior import Posterior
from ..solving.predictor import Predictor
from ..solving.projection import Projection
from ..solving.scores import truncated
from .added_value import AddedValue, added_values
from .estimate import Z95
from .variogram import Empirical, binned

MOST_STATIONS = 1200  # the checks are dense algebra, so a larger model is checked on a sample
FOLDS = 5


@dataclass(frozen=True)
class Scores:
    count: int
    rmse: float
    mae: float
    crps: float
    coverage: float


@dataclass(frozen=True, eq=False)
class Joint:
    """Some reference stations, held out together (Bastos and O'Hagan 2009)."""

    errors: Array  # uncorrelated by a pivoted Cholesky factor; standard normal if the model is right
    distance: float  # Mahalanobis's, whose expectation is about the number of errors
    p_value: float  # two-sided, from the F distribution


@dataclass(frozen=True, eq=False)
class Validation:
    stations: int  # that were used
    scores: Mapping[str, Scores]  # by scheme
    z: Array  # of leave-one-out
    added_values: tuple[AddedValue, ...]
    joint: Joint | None
    variograms: Mapping[str, Empirical]  # of the residuals: by distance, and along the background if there is one

    def rank_histogram(self, bins: int = 10) -> tuple[Array, float]:
        """The counts, and their standard deviation over the worst possible one: 0 is flat, 1 is a single bin."""
        counts = np.histogram(special.ndtr(self.z), bins, (0, 1))[0]
        return counts, float(counts.std() / (len(self.z) * np.eye(bins)[0]).std())


def score(prediction: Prediction, truth: Array, z: Array) -> Scores:
    # The CRPS is twice the mean quantile loss, which holds under any transform.
    levels = (np.arange(200) + 0.5) / 200
    misses = truth - np.array([prediction.quantile(level) for level in levels])
    crps = 2 * np.maximum(levels[:, None] * misses, (levels[:, None] - 1) * misses).mean()
    errors = np.abs(truth - prediction.mean)
    return Scores(
        len(truth),
        float(np.sqrt(np.mean(errors**2))),
        float(errors.mean()),
        float(crps),
        float(np.mean(np.abs(z) < Z95)),
    )


def _sample(model: Model) -> Array:
    """All stations, or some reference stations and the stations nearest to those."""
    spec = model.spec
    if len(model.system) <= MOST_STATIONS:
        return spec.order
    ground = model.system.coordinates[:, :HORIZONTAL]
    anchors = spec.order[spec.reference[spec.order]][: MOST_STATIONS // 6]
    distance = cKDTree(ground[anchors]).query(ground[spec.order])[0]
    return spec.order[np.sort(np.argsort(distance, kind="stable")[:MOST_STATIONS])]


def _projection(predictor: Predictor, rows: Array) -> Projection:
    system, values = predictor.system.take(rows), predictor.values
    # A hint of a prior keeps the answer defined when a whole network is held out.
    vague = 1e4 * np.sqrt(np.median(predictor.kernel.variance(values, system.coordinates) + system.independent(values)))
    spreads = tuple(vague if spread == np.inf else spread for spread in system.spreads)
    return Posterior(replace(system, spreads=spreads), predictor.kernel, values).projection()


def _folds(model: Model, rows: Array) -> dict[str, list[Array]]:
    own = np.flatnonzero(model.spec.reference[rows])
    ground = model.system.coordinates[rows, :HORIZONTAL]
    groups = list(clusters(ground, own, -(-len(own) // FOLDS)))
    # A block takes all networks with it, so it shows how well the map fills a real gap.
    block = np.concatenate([np.full(len(group), index) for index, group in enumerate(groups)])
    block = block[cKDTree(ground[np.concatenate(groups)]).query(ground)[1]]
    return {
        "leave-one-out": [own[[index]] for index in range(len(own))],
        f"{min(FOLDS, len(own))}-fold": [own[start::FOLDS] for start in range(min(FOLDS, len(own)))],
        "spatial blocks": [np.flatnonzero(block == index) for index in np.unique(block)],
    }


def _joint(model: Model, held_out: Projection, rows: Array) -> Joint | None:
    fold = np.flatnonzero(model.spec.reference[rows])[::3][:60]
    freedom = len(rows) - len(fold) - model.system.flat_count()
    if len(fold) < 3 or freedom < 3:
        return None
    errors, covariance = held_out.held_out(fold)
    covariance, pivoted = covariance * model.fitted.variance_factor, []
    for _ in fold:
        pivot = covariance.diagonal().argmax()
        column = covariance[:, pivot] / np.sqrt(covariance[pivot, pivot])
        pivoted.append(errors[pivot] / column[pivot])
        errors, covariance = errors - column * pivoted[-1], covariance - np.outer(column, column)
    distance = float(np.sum(np.square(pivoted)))
    below = special.fdtr(len(fold), freedom, distance / len(fold))
    return Joint(np.array(pivoted), distance, float(2 * min(below, 1 - below)))


def _variograms(model: Model, rows: Array) -> dict[str, Empirical]:
    """With the model's own expectation for the same pairs, which is fair to noise, anisotropy and further axes."""
    weights = model.system.weights.take(rows)
    rows = rows[
        (weights.inflation < 4) & (weights.excess == 0) & (model.system.censored[rows] == 0) & ~model.spec.other[rows]
    ]
    if len(rows) < 3:
        return {}
    predictor, system = model.predictors[0], model.system.take(rows)
    values = predictor.values
    residuals = system.targets(values) - product(system.design, predictor.coefficients.mean)
    covariance = predictor.kernel.covariance(values, system.coordinates, system.coordinates)
    variance = covariance.diagonal() + system.independent(values)
    expected = (variance[:, None] + variance) / 2 - covariance
    lags = {"distance": cdist(system.coordinates[:, :HORIZONTAL], system.coordinates[:, :HORIZONTAL])}
    if "background" in model.spec.axes.columns:
        column = system.coordinates[:, model.spec.axes.columns["background"][0]]
        # Only among near pairs does the background's value show apart from the distance.
        near = lags["distance"] <= np.quantile(lags["distance"], 0.15)
        lags["background"] = np.where(near, np.abs(column[:, None] - column), np.nan)
    return {
        name: binned(
            residuals,
            lag.__getitem__,
            np.linspace(0, np.nanquantile(lag, 0.7 if name == "distance" else 0.97), 13)[1:],
            expected.__getitem__,
        )
        for name, lag in lags.items()
        if np.nanmax(lag) > 0
    }


def validate(model: Model, progress: Progress = silent) -> Validation:
    """Cross-validation at the reference stations. Within a scheme the hyperparameters are not refitted per fold."""
    rows = _sample(model)
    reference, system = model.spec.reference[rows], model.system.take(rows)
    held_out = []
    for predictor in model.predictors:
        progress(0.0)
        held_out.append(_projection(predictor, rows))
    scores, all_z, stand_in = {}, [], (system.weights.excess + system.weights.latent_variance) * reference
    for scheme, folds in _folds(model, rows).items() if reference.sum() > 1 else ():
        moments = np.zeros((len(held_out), 2, len(rows)))
        for member, own in zip(held_out, moments):
            for fold in folds:
                progress(0.0)
                errors, covariance = member.held_out(fold)
                own[:, fold] = errors, np.maximum(covariance.diagonal() - stand_in[fold], 1e-300)
        error, variance = model.mix(list(moments[:, :, reference]))
        centre = system.readings[reference] - error
        variance = variance * model.local_factor(system.coordinates[reference], centre, skip=1)
        z = (system.values[reference] - centre) / np.sqrt(variance)
        all_z.append(truncated(z, system.censored[reference])[0])
        scores[scheme] = score(model.distribution(centre, variance), model.stations.values[rows][reference], all_z[-1])
    z = all_z[0] if all_z else np.empty(0)
    return Validation(
        len(rows),
        scores,
        z,
        added_values(model, rows, progress),
        _joint(model, held_out[0], rows),
        _variograms(model, rows),
    )

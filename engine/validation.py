"""Checks of a fitted model against its reference stations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from .benefits import Benefit, benefits
from .blocks import clusters
from .data import Array
from .linalg import product
from .model import Model
from .predictor import Predictor
from .progress import Progress, silent
from .solve import factorise
from .space import HORIZONTAL
from .summary import Z95
from .transforms import Prediction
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
    benefits: tuple[Benefit, ...]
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
    layout = model.layout
    if len(model.problem) <= MOST_STATIONS:
        return layout.order
    ground = model.problem.coordinates[:, :HORIZONTAL]
    anchors = layout.order[layout.reference[layout.order]][: MOST_STATIONS // 6]
    distance = cKDTree(ground[anchors]).query(ground[layout.order])[0]
    return layout.order[np.sort(np.argsort(distance, kind="stable")[:MOST_STATIONS])]


class _HeldOut:
    """Any set of stations predicted from the rest, drift and biases refitted, from one inverse."""

    def __init__(self, predictor: Predictor, rows: Array) -> None:
        problem, values = predictor.problem.take(rows), predictor.values
        covariance = predictor.kernel.covariance(values, problem.coordinates, problem.coordinates)
        factor = factorise(covariance, problem.independent(values))
        inverse = linalg.cho_solve((factor, True), np.eye(len(rows)))
        weighted = product(inverse, problem.design)
        # A hint of a prior keeps the answer defined when a whole network is held out.
        precision = np.maximum(problem.prior_precision(values), 1e-8 / np.median(covariance.diagonal()))
        normal = product(problem.design.T, weighted) + np.diag(precision)
        self._projection = inverse - product(weighted, np.linalg.solve(normal, weighted.T))
        self._precision = inverse.diagonal()
        self._weights = product(self._projection, problem.targets(values))

    def errors(self, fold: Array) -> tuple[Array, Array]:
        own = self._projection[np.ix_(fold, fold)]
        covariance = linalg.inv(own + np.diag(1e-12 * self._precision[fold]))
        return product(covariance, self._weights[fold]), covariance


def _folds(model: Model, rows: Array) -> dict[str, list[Array]]:
    own = np.flatnonzero(model.layout.reference[rows])
    ground = model.problem.coordinates[rows, :HORIZONTAL]
    groups = list(clusters(ground, own, -(-len(own) // FOLDS)))
    # A block takes all networks with it, so it shows how well the map fills a real gap.
    block = np.concatenate([np.full(len(group), index) for index, group in enumerate(groups)])
    block = block[cKDTree(ground[np.concatenate(groups)]).query(ground)[1]]
    return {
        "leave-one-out": [own[[index]] for index in range(len(own))],
        f"{min(FOLDS, len(own))}-fold": [own[start::FOLDS] for start in range(min(FOLDS, len(own)))],
        "spatial blocks": [np.flatnonzero(block == index) for index in np.unique(block)],
    }


def _joint(model: Model, held_out: _HeldOut, rows: Array) -> Joint | None:
    fold = np.flatnonzero(model.layout.reference[rows])[::3][:60]
    freedom = len(rows) - len(fold) - model.problem.flat_count()
    if len(fold) < 3 or freedom < 3:
        return None
    errors, covariance = held_out.errors(fold)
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
    rows = rows[(model.problem.tails[rows] < 4) & ~model.layout.other[rows]]
    predictor, problem = model.predictors[0], model.problem.take(rows)
    values = predictor.values
    residuals = problem.targets(values) - product(problem.design, predictor.coefficients.mean)
    covariance = predictor.kernel.covariance(values, problem.coordinates, problem.coordinates)
    variance = covariance.diagonal() + problem.independent(values)
    expected = (variance[:, None] + variance) / 2 - covariance
    lags = {"distance": cdist(problem.coordinates[:, :HORIZONTAL], problem.coordinates[:, :HORIZONTAL])}
    if "background" in model.layout.space.columns:
        column = problem.coordinates[:, model.layout.space.columns["background"][0]]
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
    reference, problem = model.layout.reference[rows], model.problem.take(rows)
    held_out = []
    for predictor in model.predictors:
        progress(0.0)
        held_out.append(_HeldOut(predictor, rows))
    scores, all_z = {}, []
    for scheme, folds in _folds(model, rows).items() if reference.sum() > 1 else ():
        moments = np.zeros((len(held_out), 2, len(rows)))
        for member, own in zip(held_out, moments):
            for fold in folds:
                progress(0.0)
                errors, covariance = member.errors(fold)
                own[:, fold] = errors, covariance.diagonal()
        error, variance = model.mix(list(moments[:, :, reference]))
        prediction = Prediction(problem.values[reference] - error, np.sqrt(variance), model.layout.transform)
        all_z.append(error / np.sqrt(variance))
        scores[scheme] = score(prediction, model.stations.values[rows][reference], all_z[-1])
    z = all_z[0] if all_z else np.empty(0)
    return Validation(
        len(rows),
        scores,
        z,
        benefits(model, rows, progress),
        _joint(model, held_out[0], rows),
        _variograms(model, rows),
    )

"""The mean of the field over an area, and the uncertainty of that mean."""

from __future__ import annotations

import numpy as np

from ..base.data import Array, Sites
from ..base.errors import InputError
from ..base.linalg import inner, product
from ..base.progress import Progress, part, silent
from ..equations.specification import Targets
from ..equations.transforms import Prediction
from ..model.model import Model
from ..solving.posterior import Posterior

_ROWS = 256


def _sum_moments(posterior: Posterior, targets: Targets, weights: Array, progress: Progress) -> tuple[float, float]:
    """The mean and variance of a weighted sum of the field. The weights go in first, so nothing large is solved."""
    prior, to_stations = 0.0, np.zeros(len(posterior.system))
    for start in range(0, len(targets), _ROWS):
        progress(start / len(targets))
        rows = slice(start, start + _ROWS)
        among = posterior.kernel.covariance(posterior.values, targets.coordinates[rows], targets.coordinates)
        prior += inner(weights[rows], product(among, weights))
        to_stations += product(posterior.covariances(targets.coordinates[rows]), weights[rows])
    terms = posterior.terms(posterior.whiten(to_stations[:, None]), product(targets.design.T, weights)[None])
    return float(terms.mean[0]), max(
        prior - float(np.sum(terms.explained**2) - np.sum(terms.coefficient_error**2)), 0.0
    )


def predict_area(
    model: Model, sites: Sites, lattice: Sites | None = None, cells: float | None = None, progress: Progress = silent
) -> Prediction:
    """The average over `sites`, which should cover the area evenly, as a prediction with one entry.

    Its variance comes from the full posterior covariance among them, or among a coarser `lattice`: a few thousand
    sites are enough for that. Micro-scale variation averages out over `cells`, by default as many as there are sites.
    Under a transform the variance is that of the back-transform's best linear stand-in.
    """
    sites = model.spec.needed(sites)
    sites = sites.take(sites.complete())
    if not len(sites):
        raise InputError("The area has no site at which all covariates are known. Check their extent.")
    prediction = model.predict(sites, part(progress, 0, 0.5))
    lattice = sites if lattice is None else model.spec.needed(lattice)
    lattice = lattice.take(lattice.complete()) if lattice.complete().any() else sites.take(slice(2500))
    slopes = np.ones(len(lattice)) if model.spec.transform.is_identity else model.predict(lattice).stretch
    targets, moments = model.spec.targets(lattice), []
    for index, predictor in enumerate(model.predictors):
        step = part(progress, 0.5 + index / len(model.predictors) / 2, 0.5 + (index + 1) / len(model.predictors) / 2)
        mean, variance = _sum_moments(predictor.joint(targets).posterior, targets, slopes / len(lattice), step)
        moments.append(
            (mean, variance + predictor.values["nugget"] * np.mean(slopes**2) / max(cells or len(sites), 1.0))
        )
    return Prediction(np.array([prediction.mean.mean()]), np.sqrt([model.mix(moments)[1]]))

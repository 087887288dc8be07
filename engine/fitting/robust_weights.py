"""Heavy-tailed errors, as a factor on each station's noise variance."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ..base.data import Array
from ..base.progress import Progress
from ..base.robust import robust_spread

# Student's t is a normal whose variance has a random factor. These factors stand for that continuum.
_FACTORS = np.exp(np.arange(-3.0, 30.0, 0.5))
_DEGREES_OF_FREEDOM = (2.0, 3.0, 5.0, 10.0, 30.0)
_SCALES = np.exp(np.linspace(-1.5, 1.0, 11))
_CHUNK = 20_000
_SAMPLE = 2000  # stations that suffice to tell a network's tail weight


def first_inflation(points: Array, residuals: Array, network: Array, noisy: Array, progress: Progress) -> Array:
    """From each station's distance to its neighbours' median. It needs no fit, which one gross error could wreck."""
    tree, surprise = cKDTree(points, balanced_tree=False), np.empty(len(points))
    for start in range(0, len(points), _CHUNK):
        progress(0.0)
        rows = slice(start, start + _CHUNK)
        neighbours = tree.query(points[rows], k=min(9, len(points)))[1][:, 1:]
        surprise[rows] = residuals[rows] - np.median(residuals[neighbours], axis=1)
    inflation = np.ones(len(points))
    for index in np.unique(network[noisy]):
        member = network == index
        spread = robust_spread(surprise[member if member.sum() >= 5 else slice(None)])
        if spread > 0:
            score = np.abs(surprise[member]) / spread
            inflation[member] = 1 + score**2 * special.expit(3 * (score - 3))
    return inflation


def _mixture(degrees: float, residual: Array, rest: Array, noise: Array) -> tuple[Array, Array]:
    """For each station and factor: the joint log density with the residual, and the residual's variance."""
    prior = -0.5 * degrees * (np.log(_FACTORS) + 1 / _FACTORS)
    variance = rest[:, None] + noise[:, None] * _FACTORS
    return prior - special.logsumexp(prior) - 0.5 * (np.log(variance) + residual[:, None] ** 2 / variance), variance


def _network_inflation(residual: Array, rest: Array, noise: Array, progress: Progress) -> Array:
    sample = np.argsort(residual)[:: -(-len(residual) // _SAMPLE)]
    options = [(degrees, scale) for degrees in _DEGREES_OF_FREEDOM for scale in _SCALES]
    fits = []
    for degrees, scale in options:
        density = _mixture(degrees, residual[sample], rest[sample], scale * noise[sample])[0]
        highest = density.max(axis=1)
        fits.append(np.sum(highest + np.log(np.exp(density - highest[:, None]).sum(axis=1))) - np.log(scale) ** 2 / 2)
    degrees, scale = options[int(np.argmax(fits))]
    inflation = np.empty(len(residual))
    for start in range(0, len(residual), _CHUNK):
        progress(start / len(residual))
        rows = slice(start, start + _CHUNK)
        density, variance = _mixture(degrees, residual[rows], rest[rows], scale * noise[rows])
        # The normal error that would move the field's mean as far as the mixture does.
        matched = 1 / (special.softmax(density, axis=1) / variance).sum(axis=1)
        inflation[rows] = np.maximum((matched - rest[rows]) / noise[rows], _FACTORS[0] * scale)
    return np.maximum(inflation / np.median(inflation), 1e-2)


def updated_inflation(
    residual: Array, variance: Array, noise: Array, inflation: Array, network: Array, progress: Progress
) -> Array:
    """From left-out residuals and their variances, which hold `inflation` times the sound stations' `noise` variance.

    Each network's degrees of freedom are the likeliest for its residuals, so that a clean one loses next to nothing.
    """
    updated = inflation.copy()
    usable = np.isfinite(residual) & (noise > 0)
    rest = np.maximum(variance - inflation * noise, 1e-6 * noise)
    for index in np.unique(network[usable]):
        member = usable & (network == index)
        updated[member] = _network_inflation(residual[member], rest[member], noise[member], progress)
    return updated

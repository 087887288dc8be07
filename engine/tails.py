"""Heavy-tailed errors, as a factor on each station's noise variance."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from .data import Array
from .progress import Progress

# Student's t is a normal whose variance has a random factor. These factors stand for that continuum.
_FACTORS = np.exp(np.arange(-3.0, 30.0, 0.5))
_DEGREES_OF_FREEDOM = (2.0, 3.0, 5.0, 10.0, 30.0)
_SCALES = np.exp(np.linspace(-1.5, 1.0, 11))
_CHUNK = 20_000
_SAMPLE = 2000  # stations that suffice to tell a network's tail weight


def robust_spread(values: Array) -> float:
    """A standard deviation that ignores gross errors, unless most values are equal."""
    deviation = np.abs(values - np.median(values))
    typical = 1.4826 * np.median(deviation)
    if typical <= 1e-9 * deviation.max():
        return float(np.sqrt(np.mean(deviation**2)))
    return float(np.sqrt(np.mean(np.minimum(deviation, 3 * typical) ** 2)))


def first_tails(points: Array, residuals: Array, network: Array, noisy: Array, progress: Progress) -> Array:
    """From each station's distance to its neighbours' median. It needs no fit, which one gross error could wreck."""
    tree, surprise = cKDTree(points, balanced_tree=False), np.empty(len(points))
    for start in range(0, len(points), _CHUNK):
        progress(0.0)
        rows = slice(start, start + _CHUNK)
        neighbours = tree.query(points[rows], k=min(9, len(points)))[1][:, 1:]
        surprise[rows] = residuals[rows] - np.median(residuals[neighbours], axis=1)
    tails = np.ones(len(points))
    for index in np.unique(network[noisy]):
        member = network == index
        spread = robust_spread(surprise[member if member.sum() >= 5 else slice(None)])
        if spread > 0:
            score = np.abs(surprise[member]) / spread
            tails[member] = 1 + score**2 * special.expit(3 * (score - 3))
    return tails


def _mixture(degrees: float, residual: Array, rest: Array, noise: Array) -> tuple[Array, Array]:
    """For each station and factor: the joint log density with the residual, and the residual's variance."""
    prior = -0.5 * degrees * (np.log(_FACTORS) + 1 / _FACTORS)
    variance = rest[:, None] + noise[:, None] * _FACTORS
    return prior - special.logsumexp(prior) - 0.5 * (np.log(variance) + residual[:, None] ** 2 / variance), variance


def _network_tails(residual: Array, rest: Array, noise: Array, progress: Progress) -> Array:
    sample = np.argsort(residual)[:: -(-len(residual) // _SAMPLE)]
    options = [(degrees, scale) for degrees in _DEGREES_OF_FREEDOM for scale in _SCALES]
    fits = []
    for degrees, scale in options:
        density = _mixture(degrees, residual[sample], rest[sample], scale * noise[sample])[0]
        highest = density.max(axis=1)
        fits.append(np.sum(highest + np.log(np.exp(density - highest[:, None]).sum(axis=1))) - np.log(scale) ** 2 / 2)
    degrees, scale = options[int(np.argmax(fits))]
    tails = np.empty(len(residual))
    for start in range(0, len(residual), _CHUNK):
        progress(start / len(residual))
        rows = slice(start, start + _CHUNK)
        density, variance = _mixture(degrees, residual[rows], rest[rows], scale * noise[rows])
        # The normal error that would move the field's mean as far as the mixture does.
        matched = 1 / (special.softmax(density, axis=1) / variance).sum(axis=1)
        tails[rows] = np.maximum((matched - rest[rows]) / noise[rows], _FACTORS[0] * scale)
    return np.maximum(tails / np.median(tails), 1e-2)


def updated_tails(
    residual: Array, variance: Array, noise: Array, tails: Array, network: Array, progress: Progress
) -> Array:
    """From left-out residuals and their variances, which hold `tails` times the sound stations' `noise` variance.

    Each network's degrees of freedom are the likeliest for its residuals, so that a clean one loses next to nothing.
    """
    updated = tails.copy()
    usable = np.isfinite(residual) & (noise > 0)
    rest = np.maximum(variance - tails * noise, 1e-6 * noise)
    for index in np.unique(network[usable]):
        member = usable & (network == index)
        updated[member] = _network_tails(residual[member], rest[member], noise[member], progress)
    return updated

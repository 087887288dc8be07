"""Less weight for readings that look wrong.

A cheaper network's errors are heavy-tailed, which becomes a factor on each station's noise variance. An official
reading is trusted unless it is gross and stands alone. It then gets an excess variance, which keeps it out of the
parameters and of distant cells.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ..base.data import Array
from ..base.linalg import product
from ..base.progress import Progress
from ..base.robust import robust_spread
from ..solving.scores import gross_log_density, log_density

# Student's t is a normal whose variance has a random factor. These factors stand for that continuum.
_FACTORS = np.exp(np.concatenate([np.arange(-3.0, 6.0, 0.5), np.arange(6.0, 30.0, 1.5)]))
_DEGREES_OF_FREEDOM = (2.0, 3.0, 5.0, 10.0, 30.0)
_SCALES = np.exp(np.linspace(-1.5, 1.0, 6))
_BROKEN_SHARES = (1e-6, 0.02, 0.1)
_GROSS_SHARE = 0.01  # of official readings
_SUPPORT = 0.25  # of a surprise: so much of it at a neighbour makes it real
_CHUNK = 20_000
_SAMPLE = 2000  # stations that suffice to tell a network's tail weight


@dataclass(frozen=True, eq=False)
class Screening:
    """Each station against its neighbours' median. It needs no fit, which one gross error could wreck."""

    surprise: Array
    score: Array  # the surprise over its network's usual one, without the sign
    alone: Array  # True where the nearest stations show no sign of it, as they would of a real hot spot

    @property
    def inflation(self) -> Array:
        return 1 + self.score**2 * special.expit(3 * (self.score - 3))

    @property
    def gross(self) -> Array:
        return self.alone & (self.score > 5)


def screen(points: Array, residuals: Array, network: Array, noisy: Array, progress: Progress) -> Screening:
    tree = cKDTree(points, balanced_tree=False)
    surprise, score, support = np.zeros((3, len(points)))
    for start in range(0, len(points), _CHUNK):
        progress(0.0)
        rows = np.arange(start, min(start + _CHUNK, len(points)))
        found = tree.query(points[rows], k=min(9, len(points)))[1]
        # Among stations at one position, a station need not be its own nearest.
        found = np.take_along_axis(found, np.argsort(found != rows[:, None], axis=1, kind="stable")[:, 1:], axis=1)
        usual = np.median(residuals[found], axis=1)
        surprise[rows] = residuals[rows] - usual
        alike = (residuals[found[:, :3]] - usual[:, None]) * np.sign(surprise[rows, None])
        support[rows] = np.maximum(np.median(alike, axis=1), (alike * ~noisy[found[:, :3]]).max(axis=1))
    for index in np.unique(network):
        member = network == index
        spread = robust_spread(surprise[member if member.sum() >= 5 else slice(None)])
        score[member] = np.abs(surprise[member]) / spread if spread > 0 else 0.0
    return Screening(surprise, score, support < _SUPPORT * np.abs(surprise))


@lru_cache
def _factor_priors() -> tuple[Array, Array]:
    """A column of the factors' probabilities for each kind of network, and the log prior of that kind.

    Broken stations have their own share, so that a few of them do not pass for heavy tails of all the others.
    """
    widths = np.gradient(np.log(_FACTORS))
    broken = widths * (np.log(_FACTORS) > 2.5) / np.log(_FACTORS).clip(1)
    columns, priors = [], []
    for degrees, scale, share in itertools.product(_DEGREES_OF_FREEDOM, _SCALES, _BROKEN_SHARES):
        sound = widths * special.softmax(-0.5 * degrees * (np.log(_FACTORS / scale) + scale / _FACTORS))
        columns.append((1 - share) * sound / sound.sum() + share * broken / broken.sum())
        priors.append(-0.5 * np.log(scale) ** 2)
    return np.array(columns).T, np.array(priors)


def network_inflation(miss: Array, censored: Array, rest: Array, noise: Array, progress: Progress) -> Array:
    """From left-out misses, whose variance is the `rest` plus a sound station's `noise`.

    The tails are those that the network shows, so that a clean one loses next to nothing.
    """

    def likelihoods(rows: Array) -> tuple[Array, Array]:
        variance = rest[rows, None] + noise[rows, None] * _FACTORS
        density = log_density(miss[rows, None] / np.sqrt(variance), censored[rows])
        density -= 0.5 * np.log(variance) * (censored[rows, None] == 0)
        return np.exp(density - density.max(axis=1, keepdims=True)), variance

    options, priors = _factor_priors()
    sample = np.argsort(miss)[:: -(-len(miss) // _SAMPLE)]
    fits = np.log(product(likelihoods(sample)[0], options) + 1e-300).sum(axis=0)
    prior = product(options, special.softmax(fits + priors))
    inflation = np.empty(len(miss))
    for start in range(0, len(miss), _CHUNK):
        progress(start / len(miss))
        rows = slice(start, start + _CHUNK)
        likelihood, variance = likelihoods(rows)
        # The normal error that would move the field's mean as far as the mixture does.
        matched = product(likelihood, prior) / product(likelihood / variance, prior)
        inflation[rows] = np.maximum((matched - rest[rows]) / noise[rows], _FACTORS[0] * _SCALES[0])
    return np.maximum(inflation / np.median(inflation), 1e-2)


def gross_excess(miss: Array, censored: Array, variance: Array) -> Array:
    """The excess variance of each official reading, by the chance that it is gross.

    Real fields have heavier tails than the normal, so a reading is judged by the tails that the others show.
    """
    z = miss / np.sqrt(variance)
    gross = np.log(_GROSS_SHARE) + gross_log_density(z, censored)
    sound = [log_density(z, censored, degrees) for degrees in (4.0, 8.0, 30.0)]
    fits = [np.logaddexp(own, gross).sum() for own in sound]
    chance = special.expit(gross - sound[int(np.argmax(fits))])
    return np.where(chance > 0.5, (2 * chance - 1) ** 2 * 4 * miss**2, 0.0)

"""A kernel's prior field as a sum of waves, which can be evaluated anywhere and needs no covariance matrix."""

from __future__ import annotations

import numpy as np

from ..base.data import Array
from ..base.linalg import product
from .kernels import Factor, Values

_POOL = 200_000
_SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}


def _unit_frequencies(factor: Factor, values: Values, dimensions: int, generator: np.random.Generator) -> Array:
    """Draws from the spectral density of the factor's family at a range of one."""
    if factor.family == "spherical":
        # It is the overlap of two balls, so its spectrum is the square of a ball's.
        radii = np.geomspace(1e-2, 1e5, 200_000)
        mass = np.cumsum((np.sin(radii / 2) - radii / 2 * np.cos(radii / 2)) ** 2 / radii**3)
        directions = generator.normal(size=(_POOL, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return (np.interp(generator.random(_POOL), mass / mass[-1], radii)[:, None] * directions)[:, :dimensions]
    normal = generator.normal(size=(_POOL, dimensions))
    if factor.family == "gaussian":
        return normal
    # A Matérn's spectrum is Student's t with 2ν degrees of freedom.
    smoothness = _SMOOTHNESS.get(factor.family) or values[factor.smoothness]
    return normal / np.sqrt(np.maximum(generator.gamma(smoothness, 1 / smoothness, (_POOL, 1)), 1e-10))


def waves(
    factors: list[Factor], values: Values, width: int, count: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Frequencies, a row each, and their shares of the variance, for the product of `factors`.

    Short waves carry little of the prior's variance but most of the posterior's, as the stations pin the long ones
    down. So every octave gets about equally many waves, weighted to keep the spectrum right.
    """
    scalings = [factor.scaling(values, width)[0] for factor in factors]
    draws = [_unit_frequencies(factor, values, len(scaling), generator) for factor, scaling in zip(factors, scalings)]
    size = np.log2(np.sqrt(sum((draw**2).sum(axis=1) for draw in draws)))
    order = np.argsort(size)
    half_octave = np.floor(2 * np.clip(size[order], *np.quantile(size, [0.03, 0.998]))).astype(int)
    half_octave -= half_octave[0]
    chance = np.bincount(half_octave)[half_octave] ** -0.8
    picks = np.searchsorted(np.cumsum(chance) / chance.sum(), (np.arange(count) + 0.5) / count)
    frequencies = sum(product(draw[order[picks]], scaling) for draw, scaling in zip(draws, scalings))
    return frequencies, 1 / chance[picks] / np.sum(1 / chance[picks])

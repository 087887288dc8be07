"""Correlation as a function of the lag r, the distance divided by the range.

The Matérn forms use √(2ν)·r, so that ν = ½ is the exponential and ν → ∞ the Gaussian with the same range.
Each takes r², which it may overwrite, and returns the correlation and, on request, its slope against r².
"""

from __future__ import annotations

from functools import lru_cache
from typing import Callable, Optional

import numpy as np
from scipy import special

from ..base.data import Array

Result = tuple[Array, Optional[Array]]

# The slope of a rough kernel is infinite at r = 0, where the lag's own derivative is zero.
_SMALLEST_LAG = 1e-7
# Correlations below e⁻⁸⁰ count for nothing, but lead to denormal numbers that slow LAPACK severalfold.
_LARGEST_EXPONENT = 80.0


def _decay(exponent: Array) -> Array:
    """exp(exponent), in place."""
    if exponent.size and exponent.min() < -_LARGEST_EXPONENT:
        np.maximum(exponent, -_LARGEST_EXPONENT, out=exponent)
    return np.exp(exponent, out=exponent)


def gaussian(square: Array, smoothness: float, with_slope: bool) -> Result:
    square *= -0.5
    value = _decay(square)
    return value, -0.5 * value if with_slope else None


def exponential(square: Array, smoothness: float, with_slope: bool) -> Result:
    lag = np.sqrt(square, out=square)
    if not with_slope:
        return _decay(np.negative(lag, out=lag)), None
    value = _decay(-lag)
    lag += _SMALLEST_LAG
    lag *= -2.0
    return value, np.divide(value, lag, out=lag)


def matern32(square: Array, smoothness: float, with_slope: bool) -> Result:
    lag = np.sqrt(square, out=square)
    lag *= -(3**0.5)
    value = 1.0 - lag
    decay = _decay(lag)
    value *= decay
    return value, np.multiply(decay, -1.5, out=decay) if with_slope else None


def matern52(square: Array, smoothness: float, with_slope: bool) -> Result:
    lag = np.sqrt(square, out=square)
    lag *= 5**0.5
    decay, linear = _decay(-lag), 1.0 + lag
    return (linear + lag * lag / 3.0) * decay, -5 / 6 * linear * decay if with_slope else None


def spherical(square: Array, smoothness: float, with_slope: bool) -> Result:
    lag = np.sqrt(np.minimum(square, 1.0, out=square))
    slope = 0.75 * (square - 1.0) / np.maximum(lag, _SMALLEST_LAG) if with_slope else None
    return 1.0 - lag * (1.5 - 0.5 * square), slope


_FIRST_KNOT, _KNOT_STEP, _KNOTS = -24.0, 0.02, 1500


@lru_cache(maxsize=16)
def _matern_table(smoothness: float) -> Array:
    """Cubic Hermite pieces in log r, a tenth of the cost of the Bessel function and within 1e-8 of it."""
    scaled = np.sqrt(2 * smoothness) * np.exp(_FIRST_KNOT + _KNOT_STEP * np.arange(_KNOTS + 1))
    scaled = np.minimum(scaled, _LARGEST_EXPONENT)
    front = 2 ** (1 - smoothness) / special.gamma(smoothness) * scaled**smoothness
    value = front * special.kv(smoothness, scaled)
    rise = -_KNOT_STEP * front * scaled * special.kv(smoothness - 1, scaled)
    change = np.diff(value)
    return np.array([value[:-1], rise[:-1], 3 * change - 2 * rise[:-1] - rise[1:], rise[:-1] + rise[1:] - 2 * change])


def matern(square: Array, smoothness: float, with_slope: bool) -> Result:
    place = (0.5 * np.log(np.maximum(square, 1e-300)) - _FIRST_KNOT) / _KNOT_STEP
    np.clip(place, 0, _KNOTS - 1, out=place)
    piece = place.astype(np.intp)
    place -= piece
    constant, linear, quadratic, cubic = (row.take(piece) for row in _matern_table(smoothness))
    value = constant + place * (linear + place * (quadratic + place * cubic))
    value[square == 0] = 1.0
    if not with_slope:
        return value, None
    rise = linear + place * (2 * quadratic + 3 * place * cubic)
    return value, rise / (2 * _KNOT_STEP * np.maximum(square, _SMALLEST_LAG**2))


FAMILIES: dict[str, Callable[[Array, float, bool], Result]] = {
    family.__name__: family for family in (gaussian, exponential, matern32, matern52, matern, spherical)
}
TITLES = {
    "gaussian": "Gaussian",
    "exponential": "exponential",
    "matern32": "Matérn 3/2",
    "matern52": "Matérn 5/2",
    "matern": "Matérn",
    "spherical": "spherical",
}

"""Power transforms of the readings, and the distribution that a normal prediction has back in their units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..base.data import Array
from ..base.errors import InputError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True)
class Transform:
    """value^power / power, the logarithm for a power of 0, or nothing for None. Results are cut at the bounds.

    With `knees` the power is taken from an `origin` below them, and straight lines continue outside them. That suits
    any unit and cannot blow up. The result is then shifted and scaled to leave values near `typical` as they are.
    """

    power: float | None = None
    lower: float | None = None
    upper: float | None = None
    knees: tuple[float, float] | None = None
    origin: float = 0.0
    typical: float = 1.0

    def _power(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            positive = np.maximum(values, 0.0)
            return positive**self.power / self.power if self.power else np.log(positive)

    def _root(self, powers: Array) -> Array:
        return (self.power * np.maximum(powers, 0.0)) ** (1 / self.power) if self.power else np.exp(powers)

    def forward(self, values: Array) -> Array:
        if self.power is None:
            return values
        if self.knees is None:
            return self._power(values)
        unit = self.typical - self.origin
        inside = np.clip(values, *self.knees)
        curve = self._power((inside - self.origin) / unit) - self._power(1.0)
        return self.typical + unit * curve + self.slope(inside) * (values - inside)

    def slope(self, values: Array) -> Array:
        """Of `forward`."""
        if self.power is None:
            return np.ones_like(values)
        inside = values if self.knees is None else np.clip(values, *self.knees)
        return ((inside - self.origin) / (self.typical - self.origin)) ** (self.power - 1)

    def backward(self, transformed: Array) -> Array:
        """The inverse of `forward`, without the bounds."""
        if self.power is None:
            return transformed
        if self.knees is None:
            return self._root(transformed)
        unit, inside = self.typical - self.origin, np.clip(transformed, *self.forward(np.array(self.knees)))
        curve = self._root((inside - self.typical) / unit + self._power(1.0))
        return self.origin + unit * curve + (transformed - inside) * curve ** (1 - self.power)

    @property
    def needs_positive(self) -> bool:
        return self.power is not None and self.knees is None

    @property
    def limits(self) -> tuple[float, float]:
        lower = -np.inf if self.lower is None else self.lower
        return max(lower, 0.0) if self.needs_positive else lower, np.inf if self.upper is None else self.upper

    def describe(self) -> str:
        if self.power is None:
            return "none"
        name = {0.0: "logarithm", 0.5: "square root"}.get(self.power, f"power {self.power:g}")
        return name if self.knees is None else f"shifted {name}, chosen because the values are skewed"

    def bounded(self, transformed: Array) -> Array:
        """Back in the readings' units and within the bounds."""
        return np.clip(self.backward(transformed), *self.limits)

    @property
    def is_identity(self) -> bool:
        return self == Transform()


@dataclass(frozen=True, eq=False)
class Prediction:
    """What an error-free station would read at each site, in the readings' units. NaN where an input is unknown."""

    _centre: Array  # of the normal distribution on the transformed scale
    _spread: Array
    _transform: Transform = Transform()

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def sd(self) -> Array:
        return self._moments[1]

    @property
    def stretch(self) -> Array:
        """How much wider the distribution is in the readings' units than on the transformed scale."""
        return self.sd / np.maximum(self._spread, 1e-300)

    def quantile(self, probability: float) -> Array:
        """The value that is not exceeded with this probability."""
        if not 0 < probability < 1:
            raise InputError(f"A quantile's probability must lie between 0 and 1, but is {probability:g}.")
        return self._transform.bounded(self._centre + special.ndtri(probability) * self._spread)

    def exceedance(self, threshold: float) -> Array:
        """The probability of a value above the threshold."""
        lower, upper = self._transform.limits
        if not lower <= threshold < upper:
            return np.where(np.isnan(self._centre), np.nan, float(threshold < lower))
        return special.ndtr(-self._score(threshold))

    def _score(self, value: float) -> Array:
        with np.errstate(over="ignore"):
            return (self._transform.forward(np.float64(value)) - self._centre) / np.maximum(self._spread, 1e-300)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Point masses on the bounds, and Gauss-Legendre quadrature of the smooth part between them."""
        transform = self._transform
        if transform.is_identity:
            return self._centre, self._spread
        # A log-normal variable's square has its weight two standard deviations of the logarithm further out.
        reach = 7.5 + (2 * self._spread if transform.power == 0 and transform.needs_positive else 0.0)
        start, end = (np.clip(self._score(limit), -7.5, reach) for limit in transform.limits)
        median = transform.bounded(self._centre)
        first, second = np.zeros_like(median), np.zeros_like(median)

        def add(score: Array, mass: Array) -> None:
            change = transform.bounded(self._centre + score * self._spread) - median
            first[...] += mass * change
            second[...] += mass * change**2

        add(start, special.ndtr(start))
        add(end, special.ndtr(-end))
        half = (end - start) / 2
        for node, weight in zip(_NODES, _WEIGHTS):
            score = start + half * (1 + node)
            add(score, weight * half * np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi))
        return np.clip(median + first, *transform.limits), np.sqrt(np.maximum(second - first**2, 0.0))

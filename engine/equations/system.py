"""The model's equations as arrays: everything about the stations that a solver needs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Union

import numpy as np

from ..base.data import Array
from ..covariance.kernels import Values

Spread = Union[float, str]  # of a coefficient's normal prior: a number, infinity for none, or a parameter's name


@dataclass(frozen=True, eq=False)
class Gain:
    """A network that reads `pivot + gain · (true value + offset − pivot)`."""

    member: Array  # True for its stations
    pivot: float
    has_offset: bool


@dataclass(frozen=True, eq=False)
class System:
    """values, with each gain undone, = offset + design · coefficients + field + independent errors."""

    coordinates: Array
    values: Array
    offset: Array  # the known part of the drift
    fixed_bias: Array
    design: Array  # the drift's columns, then the bias budget's
    drift_count: int
    spreads: tuple[Spread, ...]
    has_nugget: Array  # False for another variable, whose own small-scale variation is part of its noise
    stated: Array  # variances that are known
    noise: Mapping[str, Array]  # for each noise parameter, the squared proxy that its square multiplies
    inflation: Array  # the factor by which a station's noise variance exceeds its network's
    gains: Mapping[str, Gain]

    def __len__(self) -> int:
        return len(self.values)

    def targets(self, values: Values) -> Array:
        """What the coefficients and the field must explain."""
        corrected = self.values.copy()
        for name, gain in self.gains.items():
            corrected[gain.member] = gain.pivot + (corrected[gain.member] - gain.pivot) / values[name]
        return corrected - self.offset - self.fixed_bias

    def columns(self, values: Values) -> Array:
        """[y, X]: the targets, then the design."""
        return np.column_stack([self.targets(values), self.design])

    def station_gains(self, values: Values) -> Array:
        gains = np.ones(len(self))
        for name, gain in self.gains.items():
            gains[gain.member] = values[name]
        return gains

    def budget(self, values: Values) -> Array:
        """The variance that the noise budget gives each station, were it sound."""
        read = sum((values[name] ** 2 * proxy for name, proxy in self.noise.items()), np.zeros(len(self)))
        return read / self.station_gains(values) ** 2

    def noise_variance(self, values: Values, sound: bool = False) -> Array:
        """Noise is stated and fitted in the unit of the readings. These variances are in the field's."""
        return self.stated / self.station_gains(values) ** 2 + (1.0 if sound else self.inflation) * self.budget(values)

    def independent(self, values: Values) -> Array:
        """All the variance that a station shares with no other."""
        return values["nugget"] * self.has_nugget + self.noise_variance(values)

    def prior_precision(self, values: Values) -> Array:
        return np.array([(values[s] if isinstance(s, str) else s) ** -2.0 for s in self.spreads])

    def flat_count(self) -> int:
        return sum(spread == math.inf for spread in self.spreads)

    def take(self, rows: Array) -> System:
        arrays = ("coordinates", "values", "offset", "fixed_bias", "design", "has_nugget", "stated", "inflation")
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in arrays},
            noise={name: proxy[rows] for name, proxy in self.noise.items()},
            gains={name: replace(gain, member=gain.member[rows]) for name, gain in self.gains.items()},
        )

"""The field given a set of stations: the kriging equations themselves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..base.data import Array
from ..base.linalg import column_squares, multiply_lower, product
from ..covariance.kernels import Kernel, Values
from ..equations.specification import Targets
from ..equations.system import System
from .gls import Coefficients, estimate, whitener
from .projection import Projection

_ENTRIES = 400_000  # of one station-by-site matrix: small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Terms:
    """Three linear maps of a site's covariances k and drift row f, with a column per site.

    The posterior covariance of two sites is their prior one − explainedᵀ·explained + the same product of
    `coefficient_error`.
    """

    mean: Array  # fᵀβ + kᵀK⁻¹(y − Xβ)
    explained: Array  # L⁻¹k
    coefficient_error: Array  # Σ^½ (f − XᵀK⁻¹k), from the uncertainty of drift and bias


class Posterior:
    """`system` may hold only the stations near some place, with `coefficients` from all. Else they are estimated."""

    def __init__(
        self, system: System, kernel: Kernel, values: Values, coefficients: Coefficients | None = None
    ) -> None:
        self.system, self.kernel, self.values, self.nugget = system, kernel, values, values["nugget"]
        self.whitener = whitener(kernel, values, system.coordinates, system.independent(values))
        whitened = self.whiten(system.columns(values))
        self.coefficients = coefficients or estimate(system, values, whitened, np.arange(len(system)))[0]
        self._whitened = self.coefficients.split(whitened)

    def solve(self, right: Array) -> Array:
        """K⁻¹ right."""
        return multiply_lower(self.whitener, self.whiten(right), transposed=True)

    def whiten(self, covariances: Array) -> Array:
        return multiply_lower(self.whitener, covariances)

    def projection(self) -> Projection:
        return Projection(
            multiply_lower(self.whitener, self._whitened, transposed=True),
            multiply_lower(self.whitener, self.whitener, transposed=True),
        )

    def interpolator(self, readings: Array, coefficients: Array) -> Callable[[Targets], Array]:
        """fᵀb + kᵀK⁻¹(y − Xb) for other readings y and coefficients b, a column each, without the variance's cost."""
        weights = self.solve(readings - product(self.system.design, coefficients))
        drift = coefficients[: self.system.drift_count]
        return lambda sites: product(sites.design, drift) + product(self.covariances(sites.coordinates).T, weights)

    def prior_variance(self, targets: Targets) -> Array:
        return self.kernel.variance(self.values, targets.coordinates)

    def variance(self, targets: Targets, terms: Terms) -> Array:
        """The diagonal of `between`."""
        change = column_squares(terms.coefficient_error) - column_squares(terms.explained)
        return np.maximum(self.prior_variance(targets) + change, 0.0)

    def covariances(self, coordinates: Array) -> Array:
        """Between the stations, in rows, and these sites."""
        return self.kernel.covariance(self.values, self.system.coordinates, coordinates)

    def terms(self, explained: Array, design: Array) -> Terms:
        """`design` has the drift's columns, and the bias's too if the sites are to be read by a biased network."""
        columns = slice(design.shape[1])
        weighted = product(self._whitened.T, explained)
        mean = product(design, self.coefficients.mean[columns]) + weighted[0]
        return Terms(mean, explained, product(self.coefficients.root[columns].T, design.T) - weighted[1:])

    def at(self, targets: Targets) -> Terms:
        return self.terms(self.whiten(self.covariances(targets.coordinates)), targets.design)

    def between(self, first: Targets, first_terms: Terms, second: Targets, second_terms: Terms) -> Array:
        """The posterior covariance of two sets of sites, without the nugget."""
        covariance = self.kernel.covariance(self.values, first.coordinates, second.coordinates)
        covariance -= product(first_terms.explained.T, second_terms.explained)
        covariance += product(first_terms.coefficient_error.T, second_terms.coefficient_error)
        return covariance

    def moments(self, targets: Targets) -> tuple[Array, Array]:
        """The mean less the drift's offset, and the variance with the nugget."""
        mean, variance = np.empty(len(targets)), np.empty(len(targets))
        size = max(_ENTRIES // len(self.system), 256)
        for start in range(0, len(targets), size):
            rows = slice(start, start + size)
            piece = targets.take(rows)
            terms = self.at(piece)
            mean[rows], variance[rows] = terms.mean, self.variance(piece, terms)
        return mean, variance + self.nugget

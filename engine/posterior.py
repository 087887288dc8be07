"""The field given a set of stations: the kriging equations themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .data import Array
from .kernels import Kernel, Values
from .layout import Targets
from .linalg import column_squares, invert_lower, multiply_lower, product
from .problem import Problem
from .solve import Coefficients, factorise

_ENTRIES = 400_000  # of one station-by-site matrix: small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Terms:
    """Three linear maps of a site's covariances k and drift row f, with a column per site.

    The posterior covariance of two sites is their prior one − explainedᵀ·explained + doubtᵀ·doubt.
    """

    mean: Array  # fᵀβ + kᵀK⁻¹(y − Xβ)
    explained: Array  # L⁻¹k
    doubt: Array  # Σ^½ (f − XᵀK⁻¹k), from the uncertainty of drift and bias


class Posterior:
    """`problem` may hold only the stations near some place. The coefficients are still those from all stations."""

    def __init__(self, problem: Problem, kernel: Kernel, values: Values, coefficients: Coefficients) -> None:
        self.problem, self.kernel, self.values, self.coefficients = problem, kernel, values, coefficients
        self.sill, self.nugget = kernel.sill(values), values["nugget"]
        covariance = kernel.covariance(values, problem.coordinates, problem.coordinates)
        self.whitener = invert_lower(factorise(covariance, problem.independent(values)))
        residual = problem.targets(values) - product(problem.design, coefficients.mean)
        self.columns = np.column_stack([residual, product(problem.design, coefficients.root)])
        self._whitened = self.whiten(self.columns)

    def solve(self, right: Array) -> Array:
        """K⁻¹ right."""
        return multiply_lower(self.whitener, self.whiten(right), transposed=True)

    def whiten(self, covariances: Array) -> Array:
        return multiply_lower(self.whitener, covariances)

    def covariances(self, coordinates: Array) -> Array:
        """Between the stations, in rows, and these sites."""
        return self.kernel.covariance(self.values, self.problem.coordinates, coordinates)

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
        covariance += product(first_terms.doubt.T, second_terms.doubt)
        return covariance

    def moments(self, targets: Targets) -> tuple[Array, Array]:
        """The mean less the drift's offset, and the variance with the nugget."""
        mean, variance = np.empty(len(targets)), np.empty(len(targets))
        size = max(_ENTRIES // len(self.problem), 256)
        for start in range(0, len(targets), size):
            rows = slice(start, start + size)
            terms = self.at(targets.take(rows))
            mean[rows] = terms.mean
            variance[rows] = self.sill - column_squares(terms.explained) + column_squares(terms.doubt)
        return mean, np.maximum(variance, 0.0) + self.nugget

"""Kriging stations from the other stations, with drift and bias estimated afresh, without solving again.

With Q the inverse of the stations' covariance and P = Q − Q X Σ Xᵀ Q, the errors at a held-out set S have the
covariance (P_SS)⁻¹ and are that times (P y)_S (Dubrule 1983).
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..base.data import Array
from ..base.linalg import cholesky, product, solve_lower


class Projection:
    def __init__(self, solved: Array, precision: Array) -> None:
        """`solved` is Q [y − Xβ, X root]. `precision` is Q, or its diagonal if stations are only left out singly."""
        self._weights, self.leverage, self._precision = solved[:, 0], solved[:, 1:], precision
        self.scale = precision if precision.ndim == 1 else precision.diagonal()

    def matrix(self, rows: Array) -> Array:
        """P among these stations."""
        return self._precision[np.ix_(rows, rows)] - product(self.leverage[rows], self.leverage[rows].T)

    def held_out(self, rows: Array) -> tuple[Array, Array]:
        """The errors at these stations when all are held out together, and their covariance."""
        covariance = linalg.inv(self.matrix(rows) + np.diag(1e-12 * self.scale[rows]))
        return product(covariance, self._weights[rows]), covariance

    def each_left_out(self) -> tuple[Array, Array]:
        """The errors and their variances. They are NaN for a station that alone determines a coefficient."""
        diagonal = self.scale - (self.leverage**2).sum(axis=1)
        variance = 1 / np.where(diagonal > 1e-9 * self.scale, diagonal, np.nan)
        return self._weights * variance, variance

    def one_held_out(self, row: int, others: Array) -> tuple[float, float]:
        """The error at one station when others are held out with it, and its variance."""
        rows = np.append(others, row)
        factor = cholesky(self.matrix(rows) + np.diag(1e-12 * self.scale[rows]))
        return float(solve_lower(factor, self._weights[rows, None])[-1, 0] / factor[-1, -1]), float(
            factor[-1, -1] ** -2
        )

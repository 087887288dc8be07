"""One pass over the blocks at known parameters: the coefficients, the likelihood and every left-out prediction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .blocks import Block
from .data import Array
from .kernels import Kernel, Values
from .linalg import cholesky, column_squares, invert_lower, product
from .problem import Problem
from .progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The generalised least-squares estimate of drift and bias."""

    mean: Array
    root: Array  # root · rootᵀ is its covariance

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T


def factorise(covariance: Array, independent: Array) -> Array:
    """The Cholesky factor, after adding the independent variances to the diagonal in place."""
    covariance.flat[:: len(covariance) + 1] += independent
    return cholesky(covariance)


def estimate(problem: Problem, values: Values, whitened: Array, own: Array) -> tuple[Coefficients, float]:
    """From the whitened [targets, design] of the stations `own`: the coefficients and the negative log likelihood.

    The latter lacks half the log determinant of the stations' covariance.
    """
    targets, design = whitened[:, 0], whitened[:, 1:]
    precision = problem.prior_precision(values)
    normal = product(design.T, design) + np.diag(precision)
    # A coefficient whose stations were all held out has no information. It then has no effect either.
    normal[np.diag_indices_from(normal)] += normal.diagonal() == 0
    factor = cholesky(normal)
    root = invert_lower(factor).T
    mean = root @ (root.T @ product(design.T, targets))
    misfit = np.sum((targets - product(design, mean)) ** 2) + precision @ mean**2
    cost = 0.5 * misfit + np.log(factor.diagonal()).sum() - 0.5 * np.log(precision[precision > 0]).sum()
    # Undoing a gain changes the unit of its readings, and with it their density. A free offset uses up one reading.
    cost += sum((gain.member[own].sum() - gain.has_offset) * math.log(values[n]) for n, gain in problem.gains.items())
    return Coefficients(mean, root), float(cost)


@dataclass(frozen=True, eq=False)
class Solution:
    """The arrays have an entry per station, predicted from all the others. It is NaN where nothing can be said."""

    coefficients: Coefficients
    cost: float  # the negative log restricted likelihood
    residual: Array  # of the reading, with its gain undone
    residual_variance: Array
    field: Array
    field_variance: Array  # with the nugget


def solve(
    problem: Problem, kernel: Kernel, values: Values, blocks: list[Block], progress: Progress = silent
) -> Solution:
    targets, noise = problem.targets(values), problem.noise_variance(values)
    independent = problem.independent(values)
    columns = np.column_stack([targets, problem.design])
    # Q is the inverse of the stations' covariance, or its sparse approximation.
    q_columns, q_diagonal = np.zeros_like(columns), np.zeros(len(problem))
    whitened, half_log_determinant = [], 0.0
    for index, block in enumerate(blocks):
        progress(index / len(blocks))
        coordinates = problem.coordinates[block.rows]
        factor = factorise(kernel.covariance(values, coordinates, coordinates), independent[block.rows])
        half_log_determinant += np.log(factor.diagonal()[block.given :]).sum()
        whitener = invert_lower(factor)[block.given :]
        whitened.append(product(whitener, columns[block.rows]))
        q_columns[block.rows] += product(whitener.T, whitened[-1])
        q_diagonal[block.rows] += column_squares(whitener)
    own = np.concatenate([block.own for block in blocks])
    coefficients, cost = estimate(problem, values, np.vstack(whitened), own)

    # Leaving a station out is a rank-one change of P = Q − Q X Σ Xᵀ Q (Dubrule 1983), coefficients included.
    leverage = product(q_columns[:, 1:], coefficients.root)
    p_diagonal = q_diagonal - (leverage**2).sum(axis=1)
    variance = 1 / np.where(p_diagonal > 1e-9 * q_diagonal, p_diagonal, np.nan)
    residual = (q_columns[:, 0] - product(q_columns[:, 1:], coefficients.mean)) * variance
    # The field is the reading less its noise and its bias, which is itself estimated without the station.
    bias = slice(problem.drift_count, None)
    bias_root = product(problem.design[:, bias], coefficients.root[bias])
    pull = (bias_root * leverage).sum(axis=1)
    field = problem.offset + targets - product(problem.design[:, bias], coefficients.mean[bias]) - (1 - pull) * residual
    field_variance = variance * (1 - pull) ** 2 - noise + (bias_root**2).sum(axis=1)
    return Solution(coefficients, cost + half_log_determinant, residual, variance, field, np.maximum(field_variance, 0))

"""Matrix algebra through scipy's BLAS and LAPACK.

Some QGIS installers ship a numpy without BLAS, on which `a @ b` is hundreds of times slower.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from .data import Array
from .errors import InputError


def _fortran(matrix: Array) -> tuple[Array, int]:
    """The matrix or its transpose, whichever BLAS can read without a copy, and whether it is the transpose."""
    return (matrix, 0) if matrix.flags.f_contiguous else (matrix.T, 1)


def product(left: Array, right: Array) -> Array:
    """`left @ right`, in row order."""
    if right.ndim == 1:
        return product(left, right[:, None])[:, 0]
    if left.size == 0 or right.size == 0:
        return np.zeros((left.shape[0], right.shape[1]))
    (first, flip_first), (second, flip_second) = _fortran(right.T), _fortran(left.T)
    return blas.dgemm(1.0, first, second, trans_a=flip_first, trans_b=flip_second).T


def inner(first: Array, second: Array) -> float:
    """The sum of the products of matching entries."""
    return float(blas.ddot(first.ravel(), second.ravel())) if first.size else 0.0


def column_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->j", matrix, matrix)


def cholesky(matrix: Array) -> Array:
    """The lower factor of a symmetric matrix. A singular one gets the least jitter that lets it through."""
    if not matrix.size:
        return matrix
    attempt = matrix
    for jitter in (1e-10, 1e-8, 1e-6, 1e-4, 0.0):
        factor, failed = lapack.dpotrf(attempt.T, lower=1, clean=1)
        if not failed and np.isfinite(factor[-1, -1]):
            return factor
        attempt = matrix + np.diag(jitter * matrix.diagonal())
    raise InputError("The stations' covariance cannot be solved. Free any fixed parameters, or allow a nugget.")


def solve_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """L⁻¹ right, or L⁻ᵀ right."""
    return blas.dtrsm(1.0, factor, right, lower=1, trans_a=int(transposed)) if right.size else right


def multiply_lower(factor: Array, right: Array, transposed: bool = False) -> Array:
    """L right, or Lᵀ right, at half the cost of a full product."""
    if right.flags.f_contiguous:
        return blas.dtrmm(1.0, factor, right, lower=1, trans_a=int(transposed))
    return blas.dtrmm(1.0, factor, right.T, side=1, lower=1, trans_a=int(not transposed)).T


def invert_lower(factor: Array) -> Array:
    """L⁻¹."""
    return lapack.dtrtri(factor, lower=1)[0] if factor.size else factor


def precision_triangle(factor: Array, given: int) -> Array:
    """One triangle of UᵀU, where U is L⁻¹ without its first `given` rows. The other triangle is zero."""
    inverse = invert_lower(factor)
    if given:
        return blas.dsyrk(1.0, inverse[given:], trans=1, lower=1).T
    return lapack.dlauum(inverse, lower=1, overwrite_c=1)[0].T


def less_products(triangle: Array, vectors: Array, sign: float) -> Array:
    """Take sign · V Vᵀ off a triangle from `precision_triangle`, in place."""
    return blas.dsyrk(-sign, vectors, 1.0, triangle.T, lower=1, overwrite_c=1).T

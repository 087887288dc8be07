"""Selle's radial trend: the field rises or falls from a polygon's rim to its centre."""

from __future__ import annotations

import numpy as np

from ..base.data import Array

COVARIATES = ("radial trend (cone)", "radial trend (dome)")


def _centroid(ring: Array) -> Array:
    start, end = ring - ring[0], np.roll(ring, -1, axis=0) - ring[0]
    areas = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]
    return ring[0] + ((start + end) * areas[:, None]).sum(axis=0) / (3 * areas.sum())


def _relative_radius(ring: Array, positions: Array) -> Array:
    """0 at the centroid and 1 at the farthest point of the rim in the same direction."""
    centre = _centroid(ring)
    rays, starts = positions - centre, ring - centre
    radius = np.full(len(positions), np.inf)
    for start, edge in zip(starts, np.roll(starts, -1, axis=0) - starts):
        # The ray meets this edge where ray = radius · (start + along · edge).
        across, span = rays[:, 0] * edge[1] - rays[:, 1] * edge[0], start[0] * edge[1] - start[1] * edge[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            along, here = (start[0] * rays[:, 1] - start[1] * rays[:, 0]) / across, across / span
        radius = np.where((along >= -1e-9) & (along <= 1 + 1e-9) & (here > 0), np.minimum(radius, here), radius)
    return np.where(rays.any(axis=1), radius, 0.0)


def radial_covariates(rings: list[Array], positions: Array) -> dict[str, Array]:
    """Two profiles that are zero outside the polygons. Their fitted mix stands in for Selle's empirical one."""
    radius = np.minimum(np.min([_relative_radius(ring, positions) for ring in rings], axis=0), 1.0)
    return dict(zip(COVARIATES, (1 - radius, 1 - radius**2)))

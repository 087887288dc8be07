"""The coordinates on which kernels work: east, north and up in metres, then any further axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.data import Array, Sites

_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
HORIZONTAL = 3  # the number of columns that place a site on the ground


def _earth_centred(positions: Array) -> Array:
    longitude, latitude = np.radians(positions[:, 0]), np.radians(positions[:, 1])
    sine = np.sin(latitude)
    radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine * sine)
    ring = radius * np.cos(latitude)
    return np.array([ring * np.cos(longitude), ring * np.sin(longitude), (1 - _ECCENTRICITY_SQUARED) * radius * sine])


@dataclass(frozen=True, eq=False)
class Ground:
    """Positions to metres around a centre.

    Longitude and latitude go onto the WGS 84 ellipsoid in three dimensions. Straight-line distances there keep every
    kernel valid, know no pole or 180° meridian, and are within 1% of the way over the surface up to 3,000 km.
    """

    centre: Array
    rotation: Array | None  # rows: east, north and up at the centre; None for projected positions

    @classmethod
    def around(cls, sites: Sites) -> Ground:
        if not sites.geographic:
            return cls(sites.positions.mean(axis=0), None)
        centre = _earth_centred(sites.positions).mean(axis=1)
        longitude = np.arctan2(centre[1], centre[0])
        latitude = np.arctan2(centre[2], (1 - _ECCENTRICITY_SQUARED) * np.hypot(centre[0], centre[1]))
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        up = np.array([np.cos(latitude) * east[1], -np.cos(latitude) * east[0], np.sin(latitude)])
        return cls(centre, np.array([east, np.cross(up, east), up]))

    def metres(self, positions: Array) -> Array:
        placed = np.zeros((len(positions), HORIZONTAL), order="F")
        if self.rotation is None:
            placed[:, :2] = positions - self.centre
        else:
            offsets = _earth_centred(positions) - self.centre[:, None]
            for column, (x, y, z) in enumerate(self.rotation):
                placed[:, column] = x * offsets[0] + y * offsets[1] + z * offsets[2]
        return placed


def metres(sites: Sites) -> Array:
    """East, north and up of each site, from their common centre."""
    return Ground.around(sites).metres(sites.positions)


def _axis_values(sites: Sites, name: str) -> Array:
    if name in ("variable", "network"):  # zero for the truth; the stations get theirs from the specification
        return np.zeros((len(sites), 1))
    kind, _, covariate = name.partition(":")
    values = sites.covariates[covariate] if covariate else getattr(sites, kind)
    return values[:, None] if values.ndim == 1 else values


@dataclass(frozen=True, eq=False)
class Axes:
    """Further axes are the sites' extras, `variable`, `network` and `covariate:<name>`."""

    ground: Ground
    columns: dict[str, tuple[int, ...]]
    centres: dict[str, Array]

    @classmethod
    def around(cls, sites: Sites, axes: list[str]) -> Axes:
        centres = {name: _axis_values(sites, name).mean(axis=0) for name in axes}
        columns, start = {}, HORIZONTAL
        for name, centre in centres.items():
            columns[name] = tuple(range(start, start + len(centre)))
            start += len(centre)
        return cls(Ground.around(sites), columns, centres)

    def coordinates(self, sites: Sites) -> Array:
        further = [_axis_values(sites, name) - centre for name, centre in self.centres.items()]
        placed = self.ground.metres(sites.positions)
        return np.hstack([placed, *further]) if further else placed

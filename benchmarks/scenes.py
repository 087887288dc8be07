"""Synthetic scenes with a known truth, for the benchmarks and the tests."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kriging_le.engine import Settings, Sites, Stations, fit
from kriging_le.engine.base.data import Array
from kriging_le.engine.covariance.terrain import Relief, Terrain
from kriging_le.engine.equations.radial import radial_covariates
from kriging_le.engine.synthetic import Storm, even, scattered


@dataclass(frozen=True, eq=False)
class Scene:
    stations: Stations
    sites: Sites  # held out
    truth: Array

    def score(self, settings: Settings | None = None, **changes: object) -> tuple[float, float]:
        """RMSE and 95% coverage, after the same `changes` to the stations' and the held-out sites."""
        stations = replace(self.stations, sites=replace(self.stations.sites, **changes))  # type: ignore[arg-type]
        prediction = fit(stations, settings).predict(replace(self.sites, **changes))  # type: ignore[arg-type]
        error = prediction.mean - self.truth
        return float(np.sqrt(np.mean(error**2))), float(np.mean(np.abs(error) < 1.96 * prediction.sd))


def _split(sites: Sites, readings: Array, truth: Array, count: int) -> Scene:
    return Scene(Stations(sites.take(slice(count)), readings[:count]), sites.take(slice(count, None)), truth[count:])


def storm(seed: int, as_covariate: bool = False) -> Scene:
    """The storm of the sample data. The truth is what further anemometers read."""
    weather, positions = Storm(seed), np.vstack([even(120, seed), scattered(500, seed + 100)])
    model = weather.background(positions)
    sites = Sites(positions, True, {"model": model}) if as_covariate else Sites(positions, True, background=model)
    readings = weather.read(positions, 0)
    return _split(sites, readings, readings, 120)


def valley_heights(positions: Array) -> Array:
    """Six winding valleys side by side, with ridges of 1,000 m between them."""
    return 1000 * np.cos(np.pi * _valley(positions)) ** 8


def _valley(positions: Array) -> Array:
    return (positions[:, 0] + 2500 * np.sin(positions[:, 1] / 9000)) / 10_000


def valleys(seed: int, relief_scale: float = 1.0, separate: bool = True) -> Scene:
    """Each valley has its own air, if `separate`. The sites carry the climb over `relief_scale` times the heights."""
    random = np.random.default_rng(seed)
    positions = random.random((500, 2)) * 60_000
    regional = np.sin(positions[:, 1] / 12_000 + random.uniform(0, 6)) + np.cos(positions[:, 0] / 17_000)
    truth = regional + separate * random.normal(0, 1.5, 9)[np.floor(_valley(positions)).astype(int)]
    relief = Relief.around(Sites(positions[:100]))
    terrain = Terrain.build(relief.filled(relief_scale * valley_heights(relief.positions())), positions[:100])
    return _split(
        Sites(positions, terrain=terrain.coordinates(positions)), truth + random.normal(0, 0.1, 500), truth, 100
    )


CLOUD = 200 * np.column_stack([np.cos(np.arange(36) * np.pi / 18), np.sin(np.arange(36) * np.pi / 18)])


def updraft_field(seed: int, points: Array) -> Array:
    """Vertical wind in m/s at rows of x, y, height and time: a core, and eddies that drift and change."""
    random = np.random.default_rng(seed)
    # Student's t frequencies with three degrees of freedom make a Matérn 3/2 field.
    frequencies = random.normal(size=(400, 4)) / np.sqrt(random.gamma(1.5, 1 / 1.5, (400, 1))) / [60, 60, 120, 70]
    carried = points - np.outer(points[:, 3], [0.6, 0.2, 0, 0])
    eddies = np.cos(carried @ frequencies.T + random.uniform(0, 2 * np.pi, 400)).sum(axis=1) * (2 / 400) ** 0.5
    return 4 * np.maximum(1 - (points[:, :2] ** 2).sum(axis=1) / 200**2, 0) + 0.8 * eddies


def in_cloud(points: Array) -> Sites:
    return Sites(
        points[:, :2], covariates=radial_covariates([CLOUD], points[:, :2]), height=points[:, 2], time=points[:, 3]
    )


def updraft(seed: int) -> Scene:
    """Five drones circle for 150 s. The cloud's middle level is predicted for the moment at which they stop."""
    random, seconds = np.random.default_rng([seed, 1]), np.arange(0, 150, 2.5)
    tracks = []
    for drone in range(5):
        turn, centre = 0.22 * seconds + drone, 85 * np.array([np.cos(1.257 * drone), np.sin(1.257 * drone)])
        circle = centre + 65 * np.column_stack([np.cos(turn), np.sin(turn)])
        tracks.append(np.column_stack([circle, 960 + 10 * drone + 0.25 * seconds, seconds]))
    targets = np.column_stack([random.uniform(-190, 190, (400, 2)), np.full(400, 1000), np.full(400, 150)])
    points = np.vstack([*tracks, targets])
    truth = updraft_field(seed, points)
    return _split(in_cloud(points), truth + random.normal(0, 0.25, len(truth)), truth, 5 * len(seconds))

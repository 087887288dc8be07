"""Each station's own bias and noise, learnt from its record and shrunk towards its network's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.data import Array
from ...fitting.knowledge import Calibration

_NOISE_PRIOR_STEPS = 4.0  # the network's noise counts as much as this many of the station's own steps


@dataclass(frozen=True, eq=False)
class Record:
    """An entry per reading, on the model's scale, with its network's bias taken off."""

    identity: Array
    network: Array  # −1 for the reference
    field: Array  # as the other stations saw it
    residual: Array  # the reading less that
    field_variance: Array
    noise_variance: Array  # of a typical station of its network at that step
    inflation: Array


def uncalibrated(count: int) -> Calibration:
    return Calibration(np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count))


def _shrunk(normal: Array, right: Array) -> tuple[Array, Array]:
    """Each station's coefficients under a normal prior, and that prior's variances, learnt from all stations by EM."""
    prior = np.diag(1 / np.maximum(np.median(normal, axis=0).diagonal(), 1e-300)) * 4
    for _ in range(30):
        covariance = np.linalg.inv(normal + np.linalg.inv(prior))
        mean = (covariance @ right[:, :, None])[:, :, 0]
        prior = (covariance + mean[:, :, None] * mean[:, None]).mean(axis=0)
        prior += 1e-6 * np.diag(prior.diagonal())
    return mean, prior.diagonal()


def _lasting_share(record: Record) -> float:
    """How much of the map's error at a reference station is the same at every step: a frost hollow, not a fault."""
    rows = record.network < 0
    scores = np.clip(record.residual[rows] / np.sqrt(record.field_variance[rows] + 1e-300), -4, 4)
    counts, sums, squares = (np.bincount(record.identity[rows], w) for w in (None, scores, scores**2))
    pairs = np.sum(counts * (counts - 1))
    return float(np.clip(np.sum(sums**2 - squares) / pairs / (np.mean(scores**2) or 1.0), 0, 1)) if pairs else 0.0


def learn(record: Record, count: int) -> Calibration:
    history = uncalibrated(count)
    lasting = _lasting_share(record)
    for network in np.unique(record.network[record.network >= 0]):
        rows = record.network == network
        stations, station = np.unique(record.identity[rows], return_inverse=True)
        residual, noise = record.residual[rows], record.noise_variance[rows]
        # On a dry day every gauge is right, the dead ones too. A floor keeps such steps from outweighing the rest.
        floor = np.mean(noise) / 4
        rest = record.field_variance[rows] + floor
        weight = 1 / (rest + noise * record.inflation[rows])
        level = np.average(record.field[rows], weights=weight)
        unit = np.sqrt(np.average((record.field[rows] - level) ** 2, weights=weight)) or 1.0
        design = np.array([np.ones(rows.sum()), (record.field[rows] - level) / unit])
        normal = np.array([[np.bincount(station, weight * a * b) for b in design] for a in design]).transpose(2, 0, 1)
        normal += 1e-9 * normal[:, :1, :1] * np.eye(2)
        found, variances = _shrunk(normal, np.array([np.bincount(station, weight * a * residual) for a in design]).T)
        # Part of what lasts at a station is the field's own, and has to stay in the map.
        real = lasting * np.average(record.field_variance[rows], weights=weight)
        offset, slope = found.T * max(1 - real / variances[0], 0.0)
        # A gauge that catches next to nothing cannot be scaled back up. It stays wrong, and loses its weight instead.
        slope = np.clip(slope / unit, -0.6, 1.5)
        left = (residual - offset[station] - slope[station] * unit * design[1]) / (1 + slope[station])
        # The noise that each residual implies: one step of EM, with gross errors capped.
        share = noise / (noise + rest)
        implied = np.minimum(share**2 * left**2 / noise + 1 - share, 16)
        factor = (_NOISE_PRIOR_STEPS * np.median(implied) + np.bincount(station, implied)) / (
            _NOISE_PRIOR_STEPS + np.bincount(station)
        )
        history.offset[stations], history.slope[stations], history.level[stations] = offset, slope, level
        history.noise[stations] = factor / np.median(factor)
    return history

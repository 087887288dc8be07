"""Small synthetic inputs, and textbook kriging written out with dense inverses, to test the engine against."""

import numpy as np
from scipy.spatial.distance import cdist

from kriging_le.engine import Network, Sites, Stations

NETWORKS = (Network("official", 1), Network("crowd", 3))


def smooth(positions):
    x, y = positions.T / 1e4
    return 10 + 2 * np.sin(x / 1.5) + 1.5 * np.cos(y / 2 + x / 4)


def points(count, seed=0):
    return np.random.default_rng(seed).random((count, 2)) * 1e5


def rough_field(positions, seed=0, length=3e4):
    """An exact draw from an exponential covariance with a sill of 4."""
    factor = np.linalg.cholesky(4 * np.exp(-cdist(positions, positions) / length) + 1e-9 * np.eye(len(positions)))
    return factor @ np.random.default_rng([seed, 1]).normal(size=len(positions))


def two_networks(official=20, crowd=60, seed=0, bias=2.0, noise=0.5, field=smooth):
    random = np.random.default_rng([seed, 2])
    positions, network = points(official + crowd, seed), np.repeat([0, 1], [official, crowd])
    values = field(positions) + network * (bias + noise * random.normal(size=len(network)))
    values += 0.1 * random.normal(size=len(network))
    return Stations(Sites(positions), values, network, NETWORKS)


def textbook(covariance, cross, prior, design, target_design, values):
    """Universal kriging by its bordered system: the mean and the covariance at the targets."""
    size = design.shape[1]
    system = np.block([[covariance, design], [design.T, np.zeros((size, size))]])
    right = np.vstack([cross, target_design.T])
    weights = np.linalg.solve(system, right)
    return weights[: len(values)].T @ values, prior - weights.T @ right


def rmse(first, second):
    return float(np.sqrt(np.mean((first - second) ** 2)))

"""Synthetic station layouts with a known truth over a grid, on which the verdict is measured and tested."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import headless

headless.import_plugin()
from kriging_le.engine import Model, Network, Sites, Stations  # noqa: E402

SIDE = 1e5
GRID = Sites((np.indices((20, 20)).reshape(2, -1).T + 0.5) * SIDE / 20)
LAYOUTS = ("random", "clustered", "survey lines", "repeated")
CROWDS = ("huddled", "very noisy", "shuffled", "everywhere")


def _field(positions: Any, random: Any) -> Any:
    """At the positions and then on the grid: rough or smooth by chance, with micro-scale variation."""
    lag = cdist(*[np.vstack([positions, GRID.positions])] * 2) / 2.5e4
    correlation = np.exp(-lag) if random.random() < 0.5 else (1 + 3**0.5 * lag) * np.exp(-(3**0.5) * lag)
    return 10 + 2 * np.linalg.cholesky(correlation + 0.005 * np.eye(len(lag))) @ random.normal(size=len(lag))


def official(layout: str, seed: int) -> tuple[Stations, Any]:
    random = np.random.default_rng([seed, LAYOUTS.index(layout)])
    positions = {
        "random": lambda: SIDE * random.random((100, 2)),
        "clustered": lambda: np.repeat(SIDE * random.random((12, 2)), 12, axis=0) + random.normal(0, 1500, (144, 2)),
        "survey lines": lambda: SIDE * np.column_stack([np.repeat(np.arange(5) + 0.5, 35) / 5, random.random(175)]),
        "repeated": lambda: np.repeat(SIDE * random.random((60, 2)), 3, axis=0) + random.normal(0, 5, (180, 2)),
    }[layout]()
    truth = _field(positions, random)
    return Stations(Sites(positions), truth[: len(positions)]), truth[len(positions) :]


def with_crowd(crowd: str, seed: int) -> tuple[Stations, Any]:
    """25 official stations and 100 others."""
    random = np.random.default_rng([seed, 10 + CROWDS.index(crowd)])
    positions, network = SIDE * random.random((125, 2)), np.repeat([0, 1], [25, 100])
    if crowd == "huddled":
        positions[25:] = np.repeat(positions[:25], 4, axis=0) + random.normal(0, 300, (100, 2))
    truth = _field(positions, random)
    values = truth[:125] + network * (1 + random.normal(0, 12 if crowd == "very noisy" else 0.5, 125))
    values[25:] = random.permutation(values[25:]) if crowd == "shuffled" else values[25:]
    return Stations(Sites(positions), values, network, (Network("official"), Network("crowd", 3))), truth[125:]


def true_error(model: Model, truth: Any) -> float:
    return float(np.sqrt(np.mean((model.predict(GRID).mean - truth) ** 2)))

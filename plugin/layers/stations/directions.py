"""Values that are angles, and so cannot be averaged."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ....engine import Stations
from ....engine.covariance.axes import metres

_MOST_ROWS = 5000


def wraps_around(stations: Stations) -> bool:
    """Whether neighbours agree far better once 360 counts as 0, or 180 as −180."""
    if stations.sites.time is not None:
        stations = stations.take(np.argsort(stations.sites.time, kind="stable"))
    stations = stations.take(slice(_MOST_ROWS))
    values, sites = stations.values, stations.sites
    start = 0 if values.min() >= 0 else -180
    ends = min(np.sum(values < start + 90), np.sum(values > start + 270))
    if values.min() < start or values.max() > start + 360 or ends < max(2, 0.02 * len(values)) or len(values) < 6:
        return False
    placed = metres(sites)
    if sites.time is not None:
        placed = np.column_stack([placed, 10 * np.ptp(placed) * np.unique(sites.time, return_inverse=True)[1]])
    steps = values[:, None] - values[cKDTree(placed).query(placed, 4)[1][:, 1:]]
    # For unrelated angles the ratio is a half.
    return bool(np.mean(((steps + 180) % 360 - 180) ** 2) < 0.3 * np.mean(steps**2))

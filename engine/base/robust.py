"""Statistics that ignore gross errors."""

from __future__ import annotations

import numpy as np

from .data import Array


def robust_spread(values: Array) -> float:
    """A standard deviation that ignores gross errors, unless most values are equal."""
    deviation = np.abs(values - np.median(values))
    typical = 1.4826 * np.median(deviation)
    if typical <= 1e-9 * deviation.max():
        return float(np.sqrt(np.mean(deviation**2)))
    return float(np.sqrt(np.mean(np.minimum(deviation, 3 * typical) ** 2)))

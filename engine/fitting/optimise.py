"""The most probable hyperparameters, by Newton steps on the average information."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, Protocol

import numpy as np

from ..base.data import Array
from ..covariance.kernels import Values
from ..solving.likelihood import Slope
from .search import Search

_MOST_STEPS = 40


class Evaluation(Protocol):
    cost: float

    def slope(self, names: list[str]) -> Slope: ...


@dataclass(frozen=True, eq=False)
class Optimum:
    search: Search
    vector: Array
    cost: float  # the negative log posterior
    curvature: Array

    @property
    def values(self) -> dict[str, float]:
        return self.search.values(self.vector)

    @property
    def evidence(self) -> float:
        """The log marginal likelihood by Laplace's approximation, which charges a model for its free parameters."""
        return float(-self.cost - 0.5 * np.linalg.slogdet(_relative(self.curvature, self.search))[1])

    @property
    def covariance(self) -> Array:
        scale = self.search.precision**-0.5
        return np.linalg.inv(_relative(self.curvature, self.search)) * np.outer(scale, scale)


def _relative(curvature: Array, search: Search) -> Array:
    """The curvature in units of the priors' spreads, which is well conditioned whatever the parameters' units."""
    return curvature / np.sqrt(np.outer(search.precision, search.precision))


def _tidied(information: Array, search: Search) -> Array:
    """Rounding can leave it indefinite or boundless where a few stations fit exactly."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(_relative(information, search)))
    return (axes * np.clip(sizes, 0.0, 1e10)) @ axes.T * np.sqrt(np.outer(search.precision, search.precision))


def _with_secant(curvature: Array, step: Array, change: Array) -> Array:
    """Correct the curvature along an earlier step by the change of gradient seen there (a BFGS update)."""
    expected = curvature @ step
    if step @ change <= 0.05 * step @ expected:
        return curvature
    return curvature - np.outer(expected, expected) / (step @ expected) + np.outer(change, change) / (step @ change)


def _newton_step(search: Search, vector: Array, gradient: Array, curvature: Array) -> Array:
    """Damped until no parameter moves too far. A parameter that presses on its limit stays there."""
    free = ~(((vector <= search.lower) & (gradient > 0)) | ((vector >= search.upper) & (gradient < 0)))
    scale = search.step[free]
    scaled = curvature[np.ix_(free, free)] * np.outer(scale, scale)
    step, damping = np.zeros(len(vector)), 1e-13 * np.abs(scaled).max(initial=0.0)
    while free.any():
        step[free] = -scale * np.linalg.solve(scaled + damping * np.eye(len(scale)), scale * gradient[free])
        if not np.abs(step / search.step).max() > 1:
            break
        damping = 2 * damping + 0.1
    return step


def minimise(
    evaluate: Callable[[Values], Evaluation], search: Search, start: Values, tolerance: float, give_up: float = np.inf
) -> Optimum:
    """Stop when a step promises less than `tolerance`, or the cost cannot plausibly come below `give_up`."""
    vector = search.vector(start)
    current = evaluate(search.values(vector))
    cost = current.cost + search.penalty(vector)
    curvature, previous = np.diag(search.precision), None
    for taken in range(_MOST_STEPS if search.names else 0):
        slope = current.slope(search.names)
        gradient = slope.gradient + search.pull(vector)
        curvature = _tidied(slope.information, search) + np.diag(search.stiffness(vector))
        corrected = _with_secant(curvature, vector - previous[0], gradient - previous[1]) if previous else curvature
        step = _newton_step(search, vector, gradient, corrected)
        promise = -gradient @ step - 0.5 * step @ corrected @ step
        if not promise > tolerance or (taken and cost - 4 * promise > give_up):
            break
        for length in (1.0, 0.4, 0.1, 0.02):
            trial = np.clip(vector + length * step, search.lower, search.upper)
            del current  # its matrices are large
            current = evaluate(search.values(trial))
            if current.cost + search.penalty(trial) < cost:
                break
        else:
            break
        previous, vector = (vector, gradient), trial
        gained = cost - current.cost - search.penalty(trial)
        cost -= gained
        if length == 1 and max(gained, promise) < 5 * tolerance:
            break
    return Optimum(search, vector, cost, curvature)

"""Which stations add least. They go one after another, so that of two twins only the first is called redundant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from ...base.data import Array
from ...base.linalg import column_squares, multiply_lower, product
from ...base.progress import Progress, silent
from ...base.threads import on_large_stack
from .objective import Objective, View


@dataclass(frozen=True, eq=False)
class Thinning:
    """In the order of removal. The last few stations, without which there is no map, have an infinite loss."""

    rows: Array  # of the model's stations
    loss: Array  # the rise in the mean variance, with those before it gone
    alone: Array  # the same with all others still there


class _Losses:
    def __init__(self, view: View) -> None:
        posterior = view.posterior
        projection = posterior.projection()
        self._scale = projection.scale
        self._projection = np.asfortranarray(projection.matrix(np.arange(len(self._scale))))
        # Each station's kriging weight, in columns, at each point of the area.
        weights = multiply_lower(posterior.whitener, view.terms.explained, transposed=True)
        weights += product(projection.leverage, view.terms.coefficient_error)
        self._weights = np.asfortranarray((weights * view.roots * view.share**0.5).T)

    def loss(self) -> Array:
        squares, diagonal = column_squares(self._weights), self._projection.diagonal()
        # A coefficient's only station: a network's last one says nothing about the map, the reference's last one all.
        alone = diagonal < 1e-8 * self._scale
        return np.where(alone, np.where(squares > 1e-10, np.inf, 0.0), squares / np.where(alone, 1.0, diagonal))

    def remove(self, row: int) -> None:
        column = self._projection[:, row].copy()
        if column[row] >= 1e-8 * self._scale[row]:
            self._weights = blas.dger(
                -1 / column[row], self._weights[:, row].copy(), column, a=self._weights, overwrite_a=1
            )
            self._projection = blas.dger(-1 / column[row], column, column, a=self._projection, overwrite_a=1)


@on_large_stack
def thin_stations(objective: Objective, progress: Progress = silent) -> Thinning:
    kernels, stations = [_Losses(view) for view in objective.views], objective.views[0].patch.stations
    alone, gone = np.sum([kernel.loss() for kernel in kernels], axis=0), np.zeros(len(stations), dtype=bool)
    order: list[int] = []
    losses: list[float] = []
    while not gone.all():
        progress(gone.mean())
        remaining = np.flatnonzero(~gone)
        loss = np.sum([kernel.loss() for kernel in kernels], axis=0)[remaining]
        order.append(remaining[loss.argmin()])
        losses.append(np.inf if losses and losses[-1] == np.inf else loss.min())
        gone[order[-1]] = True
        for kernel in kernels:
            kernel.remove(order[-1])
    return Thinning(stations[order], np.array(losses), alone[order])

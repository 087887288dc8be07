"""One kernel's predictions, from all stations at once or from patches of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..base.data import Array
from ..base.progress import Progress, part
from ..covariance.kernels import Kernel, Values
from ..equations.specification import Specification, Targets
from ..equations.system import System
from . import farfield
from .gls import Coefficients
from .patches import Box, Patches
from .posterior import Posterior
from .solver_choice import EXACT_LIMIT, is_exact, nearness

_KEPT_PATCHES = 64  # about 100 MB; neighbouring tiles of a raster share patches


@dataclass(frozen=True, eq=False)
class Patch:
    stations: Array
    posterior: Posterior
    thinned: bool = False


class Predictor:
    def __init__(
        self, spec: Specification, system: System, kernel: Kernel, values: Values, coefficients: Coefficients
    ) -> None:
        self.spec, self.system, self.kernel, self.values = spec, system, kernel, values
        self.coefficients = coefficients
        self._patch = lru_cache(maxsize=_KEPT_PATCHES)(self._new_patch)

    def cover(self, targets: Targets) -> Iterator[tuple[Patch, Array, Array]]:
        """Patches, the rows of the targets that each serves, and its weights there, not yet normalised."""
        if is_exact(self.spec):
            yield self._whole, np.arange(len(targets)), np.ones(len(targets))
            return
        for box, rows, weights in self._patches.cover(self._near(targets.coordinates)):
            yield self._patch(box), rows, weights

    def joint(self, targets: Targets, most: int = EXACT_LIMIT) -> Patch:
        """One patch for all the targets, for their covariances. It thins the stations among them to `most`."""
        if is_exact(self.spec):
            return self._whole
        points = self._near(targets.coordinates)
        low, high = points.min(axis=0), points.max(axis=0)
        order, margin = self.spec.order, 0.1 * (high - low).max()
        stations = self._near(self.system.coordinates)
        inside = order[((stations >= low - margin) & (stations <= high + margin)).all(axis=1)[order]]
        return self._given(np.union1d(inside[:most], self._patches.around(low, high)), len(inside) > most)

    def moments(self, targets: Targets, progress: Progress) -> tuple[Array, Array]:
        mean, variance, total = np.zeros((3, len(targets)))
        done = 0.0
        for patch, rows, weights in self.cover(targets):
            share = min(weights.sum() / len(targets), 1 - done)
            served = targets if len(rows) == len(targets) else targets.take(rows)
            local = farfield.moments(patch.posterior, self.spec.axes.ground, served, part(progress, done, done + share))
            if len(rows) == len(targets):
                rows = slice(None)
            mean[rows] += weights * local[0]
            variance[rows] += weights * local[1]
            total[rows] += weights
            done += share
        return targets.offset + mean / total, variance / total

    def _near(self, coordinates: Array) -> Array:
        return nearness(self.spec, self.values, coordinates)

    def _given(self, rows: Array, thinned: bool = False) -> Patch:
        return Patch(rows, Posterior(self.system.take(rows), self.kernel, self.values, self.coefficients), thinned)

    def _new_patch(self, box: Box) -> Patch:
        return self._given(self._patches.stations(box))

    @cached_property
    def _whole(self) -> Patch:
        return self._given(np.arange(len(self.system)))

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self._near(self.system.coordinates), self.spec.order)

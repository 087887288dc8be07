"""Conditional realisations: a draw from the prior, plus the kriging of what it misses at the stations."""

from __future__ import annotations

from functools import lru_cache
from typing import Callable

import numpy as np
from scipy.linalg import blas

from ..base.data import Array, Sites
from ..base.linalg import product
from ..base.progress import Progress, part, silent
from ..base.threads import on_large_stack
from ..covariance.kernels import Factor
from ..covariance.spectra import waves
from ..equations.specification import Targets
from ..model.model import Model
from ..solving.predictor import Patch, Predictor

_WAVES = 1200
_ROWS = 256


class _Draws:
    """Realisations of one member's error."""

    def __init__(self, predictor: Predictor, count: int, generator: np.random.Generator) -> None:
        self._predictor, self._random, self._count = predictor, generator, count
        values, system = predictor.values, predictor.system
        parts = [
            (
                waves(
                    [f for f in factors if isinstance(f, Factor)],
                    values,
                    system.coordinates.shape[1],
                    _WAVES,
                    generator,
                ),
                values[sill],
            )
            for sill, factors in predictor.kernel.terms
        ]
        self._frequencies = np.vstack([np.zeros((1, system.coordinates.shape[1])), *(own for (own, _), _ in parts)])
        self._amplitudes = np.sqrt(np.concatenate([[0.0], *(sill * shares for (_, shares), sill in parts)]))
        self._weights = self._new_weights()
        self._coefficients = generator.normal(size=(system.design.shape[1], count))
        self._own_weights: dict[tuple[str, float], Array] = {}
        self._noise = generator.standard_normal((len(system), count), dtype=np.float32)
        self._interpolator = lru_cache(maxsize=64)(self._new_interpolator)

    def _new_weights(self) -> Array:
        normal = self._random.normal(size=(2, len(self._amplitudes), self._count))
        return np.asfortranarray((normal * self._amplitudes[:, None]).reshape(-1, self._count), dtype=np.float32)

    def _prior(self, coordinates: Array, weights: Array) -> Array:
        field = np.empty((len(coordinates), self._count))
        features = np.empty((2, len(self._frequencies), _ROWS), dtype=np.float32)
        for start in range(0, len(coordinates), _ROWS):
            phase = product(self._frequencies, coordinates[start : start + _ROWS].T).astype(np.float32)
            features = features if phase.shape[1] == _ROWS else np.empty((2, *phase.shape), dtype=np.float32)
            np.cos(phase, out=features[0])
            np.sin(phase, out=features[1])
            field[start : start + _ROWS] = blas.sgemm(1.0, features.reshape(len(weights), -1).T, weights)
        return field

    def _at_stations(self, patch: Patch) -> Array:
        """What the stations would read of the prior draw, bar the drift."""
        system, values = patch.posterior.system, self._predictor.values
        read = self._prior(system.coordinates, self._weights)
        for axis, parameter in (("variable", "correlation"), ("network", "wander")):
            codes = (
                system.coordinates[:, self._predictor.spec.axes.columns[axis][0]]
                if parameter in values
                else np.zeros(0)
            )
            for code in np.unique(codes[codes > 0]):
                if (axis, code) not in self._own_weights:
                    self._own_weights[axis, code] = self._new_weights()
                own, value = (
                    self._prior(system.coordinates[codes == code], self._own_weights[axis, code]),
                    values[parameter],
                )
                shared, separate = (value, (1 - value**2) ** 0.5) if axis == "variable" else (1.0, value)
                read[codes == code] = shared * read[codes == code] + separate * own
        return read + np.sqrt(system.independent(values))[:, None] * self._noise[patch.stations]

    def _new_interpolator(self, patch: Patch) -> Callable[[Targets], Array]:
        """Of the readings, then of each draw's error: its coefficients' error less the kriging of its readings."""
        posterior = patch.posterior
        coefficients = posterior.coefficients
        return posterior.interpolator(
            np.column_stack([posterior.system.targets(posterior.values), -self._at_stations(patch)]),
            np.column_stack([coefficients.mean, product(coefficients.root, self._coefficients)]),
        )

    def at(self, targets: Targets, variance_factor: float, progress: Progress) -> Array:
        kriged, total = np.zeros((len(targets), 1 + self._count)), np.zeros((len(targets), 1))
        for patch, rows, weights in self._predictor.cover(targets):
            for start in range(0, len(rows), 2 * _ROWS):
                progress(0.0)
                some, share = rows[start : start + 2 * _ROWS], weights[start : start + 2 * _ROWS, None]
                kriged[some] += share * self._interpolator(patch)(targets.take(some))
                total[some] += share
        kriged /= total
        mean, error = targets.offset + kriged[:, 0], kriged[:, 1:]
        error += self._predictor.values["nugget"] ** 0.5 * self._random.normal(size=error.shape)
        for start in range(0, len(targets), 16 * _ROWS):
            progress(start / len(targets))
            error[start : start + 16 * _ROWS] += self._prior(
                targets.coordinates[start : start + 16 * _ROWS], self._weights
            )
        return mean[:, None] + variance_factor**0.5 * error


class Simulation:
    """`count` equally likely fields. The same seed and the same sequence of calls give the same values."""

    @on_large_stack
    def __init__(self, model: Model, count: int, seed: int = 0) -> None:
        self._model, self._count = model, count
        generator = np.random.default_rng(seed)
        # Each realisation follows one kernel, and each kernel gets its share of them.
        member = np.searchsorted(np.cumsum(model.weights), (np.arange(count) + generator.random()) / count)
        member = generator.permutation(np.minimum(member, len(model.weights) - 1))
        self._draws = [
            (
                member == index,
                _Draws(model.predictors[index], int(np.sum(member == index)), np.random.default_rng([seed, index])),
            )
            for index in np.unique(member)
        ]

    @on_large_stack
    def at(self, sites: Sites, progress: Progress = silent) -> Array:
        """A row per site and a column per realisation. Separate calls continue the same fields."""
        spec = self._model.spec
        sites = spec.needed(sites)
        known, fields = np.flatnonzero(sites.complete()), np.full((len(sites), self._count), np.nan)
        if not len(known):
            return fields
        model, targets, kriged = self._model, spec.targets(sites.take(known)), fields[known]
        for index, (columns, draws) in enumerate(self._draws):
            step = part(progress, 0.9 * index / len(self._draws), 0.9 * (index + 1) / len(self._draws))
            kriged[:, columns] = draws.at(targets, model.fitted.variance_factor, step)
        fields[known] = model.as_readings(targets, kriged.T, *model.kriged(targets, part(progress, 0.9, 1))).T
        return fields

"""A fitted model: a weighted set of kernels over one set of stations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .data import Array, Sites, Stations
from .layout import Layout
from .predictor import Predictor
from .progress import Progress, part, silent
from .settings import Settings
from .solve import Coefficients, Solution, solve
from .solvers import solving_blocks
from .structures import Structure, build_kernel
from .transforms import Prediction

if TYPE_CHECKING:
    from .objectives import Tradeoff

_BATCH = 1 << 18  # sites at a time, so that memory does not grow with their number


@dataclass(frozen=True, eq=False)
class Member:
    structure: Structure
    values: Mapping[str, float]
    spreads: Mapping[str, float]  # posterior standard deviations of the free parameters' search coordinates
    weight: float
    coefficients: Coefficients


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that fitting adds to the stations and the settings."""

    members: tuple[Member, ...]  # by falling weight
    tails: Array
    variance_factor: float  # for the uncertainty of the hyperparameters
    warnings: tuple[str, ...] = ()
    front: tuple[Tradeoff, ...] = ()


class Model:
    """Made by `fit` or `load_model`.

    Its public part is `predict`, `stations`, `settings`, `covariates` and `warnings`.
    """

    def __init__(
        self,
        layout: Layout,
        fitted: Fitted,
        solutions: list[Solution] | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        self.notes = notes or {}
        self.layout, self.fitted, self._solutions = layout, fitted, solutions
        self.problem = replace(layout.problem, tails=fitted.tails)
        kernels = [build_kernel(m.structure, layout.space, layout.settings.space_time) for m in fitted.members]
        self.predictors = [
            Predictor(layout, self.problem, kernel, member.values, member.coefficients)
            for kernel, member in zip(kernels, fitted.members)
        ]
        self.weights = [member.weight for member in fitted.members]

    @property
    def stations(self) -> Stations:
        return self.layout.stations

    @property
    def settings(self) -> Settings:
        return self.layout.settings

    @property
    def covariates(self) -> list[str]:
        """The names of those that a prediction needs."""
        return self.layout.drift.covariates()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.fitted.warnings

    def predict(self, sites: Sites, progress: Progress = silent) -> Prediction:
        """What an error-free station would read at each site. Covariates are matched by name."""
        sites = self.layout.needed(sites)
        mean, variance = np.full((2, len(sites)), np.nan)
        known = np.flatnonzero(sites.complete())
        if len(known) > _BATCH:
            known = _in_strips(sites.positions, known)
        for start in range(0, len(known), _BATCH):
            rows = known[start : start + _BATCH]
            targets = self.layout.targets(sites if len(rows) == len(sites) else sites.take(rows))
            batch, count = part(progress, start / len(known), (start + len(rows)) / len(known)), len(self.predictors)
            moments = [
                p.moments(targets, part(batch, i / count, (i + 1) / count)) for i, p in enumerate(self.predictors)
            ]
            mean[rows], variance[rows] = self.mix(moments)
        return Prediction(mean, np.sqrt(variance), self.layout.transform)

    def beyond_stations(self, sites: Sites) -> dict[str, int]:
        """For each covariate and the background, the number of sites at which the model has to extrapolate it."""
        own = self.stations.sites
        columns = {name: (own.covariates[name], sites.covariates[name]) for name in self.covariates}
        columns.update({} if own.background is None else {"background": (own.background, sites.background)})
        counts = {}
        for name, (seen, values) in columns.items():
            margin = 0.05 * np.ptp(seen)
            if name in self.settings.categorical:
                counts[name] = int((np.isfinite(values) & ~np.isin(values, seen)).sum())
            else:
                counts[name] = int(((values < seen.min() - margin) | (values > seen.max() + margin)).sum())
        return counts

    def mix(self, moments: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        """The mean and variance over the members. Their disagreement adds to the variance."""
        mean = sum(weight * own for weight, (own, _) in zip(self.weights, moments))
        factor = self.fitted.variance_factor
        return mean, sum(
            w * (factor * variance + (own - mean) ** 2) for w, (own, variance) in zip(self.weights, moments)
        )

    def solutions(self, progress: Progress = silent) -> list[Solution]:
        """Each member's left-out predictions. A loaded model has to work them out again."""
        if self._solutions is None:
            blocks = solving_blocks(self.layout, self.fitted.members[0].values, part(progress, 0, 0))
            self._solutions = [solve(self.problem, p.kernel, p.values, blocks, progress) for p in self.predictors]
        return self._solutions


def _in_strips(positions: Array, rows: Array) -> Array:
    """Sorted so that each batch covers a compact area, whose tiles and patches are then worked out only once."""
    return rows[np.argsort(positions[rows, 1], kind="stable")]

"""Weak priors, each relative to the data's own spread or extent, so that no unit or size of region is favoured."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lstsq

from ..base.data import Array
from ..base.limits import SMOOTHNESS_LIMITS
from ..base.linalg import product
from ..base.robust import robust_spread
from ..covariance.axes import HORIZONTAL
from ..covariance.kernels import Kernel
from ..equations.parameters import parameter_names
from ..equations.specification import Specification
from .search import Prior, Search
from .units import in_other_units


def _positive(centre: float, spread: float, below: float, above: float) -> Prior:
    return Prior(centre, spread, centre / below, centre * above)


def drift_residuals(spec: Specification) -> Array:
    """What ordinary least squares leaves of the readings. Gross errors are kept out of that fit, but not its result."""
    system = spec.system
    targets = system.values - system.offset - system.fixed_bias
    tamed = targets.copy()
    for _, member in spec.members():
        if spec.noisy[member].any():
            centre, spread = np.median(targets[member]), robust_spread(targets[member])
            tamed[member] = np.clip(targets[member], centre - 4 * spread, centre + 4 * spread)
    roomy = len(system) > 4 * len(system.spreads)
    design = system.design[:, [roomy or not isinstance(spread, str) for spread in system.spreads]]
    if not 0 < design.shape[1] < len(system):
        return targets
    return targets - product(design, lstsq(design, tamed, cond=1e-9)[0])


class Priors:
    def __init__(self, spec: Specification) -> None:
        self._spec = spec
        self.inform({}, {})
        system, own = spec.system, ~spec.other
        self.residuals = drift_residuals(spec)
        enough = spec.reference.sum() >= 20 and np.ptp(system.values[spec.reference]) > 0
        trusted = spec.reference if enough else own
        self.total = robust_spread(system.values[trusted] - system.offset[trusted])
        self.constant = all(
            np.ptp((system.values - system.offset)[m & own]) == 0 for _, m in spec.members() if (m & own).any()
        )
        smallest = 1e-9 * (float(np.abs(system.values[own]).max()) or 1.0)
        self.scale = max(robust_spread(self.residuals[trusted]), 1e-4 * self.total, smallest)
        self.total = max(self.total, self.scale)
        # The root-mean-square distance between two stations.
        self.extent = math.sqrt(2 * system.coordinates[:, :HORIZONTAL].var(axis=0).sum()) or 1.0

    def inform(self, fixed: dict[str, float], likely: dict[str, float]) -> None:
        """Use what other time steps have shown. The user's own settings still come first."""
        self._fixed, self._likely = fixed, likely

    def search(self, kernel: Kernel) -> Search:
        settings = self._spec.settings
        priors = {name: self._prior(name) for name in parameter_names(self._spec, kernel)}
        for name in priors.keys() & self._likely.keys():
            priors[name] = replace(
                priors[name], centre=max(self._likely[name], priors[name].lower), spread=priors[name].spread / 2
            )
        for name in priors.keys() & settings.prior.keys():
            priors[name] = _firm(name, priors[name], settings.prior[name])
        return Search(priors, {**self._fixed, **settings.fixed})

    def _prior(self, name: str) -> Prior:
        kind, _, detail = name.partition(":")
        variance = self.scale**2
        if kind == "sill":
            return _positive(variance * (0.5 if detail else 1.0), 2.0, 1e6, 1e6)
        if kind == "nugget":
            return _positive(0.12 * variance, 1.75, 1e6, 1e4)
        if kind == "noise":
            unit = self._gain(detail).centre if f"gain:{detail}" in self._spec.system.gains else 1.0
            return _positive(unit * self.scale * (0.25 if detail.startswith("from ") else 0.5), 1.25, 1e3, 1e4)
        if kind == "range":
            return self._range(detail)
        if kind == "spread":
            main = detail in self._spec.stations.sites.covariates
            return _positive(0.5 * self.total if main else 0.3 * self.scale, 1.5, 1e4, 1e4)
        if kind == "gain":
            return self._gain(detail)
        if kind == "velocity":
            speed = self.extent / self._axis_extent("time")
            return Prior(0.0, 2 * speed, -100 * speed, 100 * speed, step=0.25 * speed)
        return {
            "ratio": Prior(1.0, 0.6, 0.02, 50.0, step=0.7),
            "angle": Prior(0.0, 180 / math.sqrt(2 * math.pi), -720.0, 720.0, step=30.0, flat=True),
            "wander": Prior(0.3, 0.5, 1e-3, 10.0, step=0.7),
            "smoothness": Prior(1.0, 1.0, *SMOOTHNESS_LIMITS, step=0.7),
            "correlation": Prior(0.0, 1.5, -0.999, 0.999, step=0.7),
        }[kind]

    def _axis_extent(self, axis: str) -> float:
        columns = list(self._spec.axes.columns[axis])
        return math.sqrt(2 * self._spec.system.coordinates[:, columns].var(axis=0).sum())

    def _range(self, detail: str) -> Prior:
        if not detail:
            return _positive(0.8 * self.extent, 1.2, 1e5, 1e2)
        if detail == "long":
            return _positive(self.extent, 1.0, 1e4, 1e2)
        axis = detail.removeprefix("long ")
        # Height and time may matter as much as place. The other axes start out mattering little.
        return _positive(self._axis_extent(axis) * (0.5 if detail in ("height", "time") else 2.0), 1.5, 1e4, 1e4)

    def _gain(self, network: str) -> Prior:
        spec = self._spec
        gain = spec.system.gains[f"gain:{network}"]
        values = spec.system.values
        if spec.other[gain.member].any() or in_other_units(values[gain.member], values[spec.reference]):
            ratio = robust_spread(values[gain.member]) / (robust_spread(values[spec.reference]) or self.total)
            return replace(_positive(ratio or 1.0, 1.0, 1e3, 1e3), step=0.5)
        return replace(_positive(1.0, 0.15 if gain.has_offset else 0.5, 1e3, 1e3), step=0.5)


def _firm(name: str, weak: Prior, centre: float) -> Prior:
    spread = {"angle": 15.0, "velocity": weak.spread / 10}.get(name.split(":")[0], 0.25)
    return Prior(centre, spread, min(weak.lower, centre), max(weak.upper, centre), weak.step)

"""Which transform to fit under."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.data import Array, Stations
from ..base.progress import Progress, part
from ..base.settings import Settings
from ..equations.specification import Specification
from ..equations.transforms import Transform
from .priors import drift_residuals
from .selection import first_fit, new_estimator

_BOX_COX_POWERS = (1.0, 0.75, 0.5, 0.25, 0.0)
_FEWEST_STATIONS = 20  # fewer cannot tell a skewed field from a patchy one
_MOST_STATIONS = 400
_CLEAR = 4.0  # the lead in log likelihood that an unasked transform needs


def choose_transform(stations: Stations, settings: Settings, progress: Progress) -> Transform:
    plain = Transform(None, settings.lower, settings.upper)
    if settings.transform == "boxcox":
        options = [replace(plain, power=power) for power in _BOX_COX_POWERS]
        return options[int(np.argmin(_costs(stations, settings, options, progress)))]
    if settings.transform != "auto":
        return replace(plain, power={"none": None, "log": 0.0, "sqrt": 0.5}[settings.transform])
    # Stated parameters, a factor as bias and a background are all on the scale of the readings.
    if settings.fixed or settings.start or settings.prior or settings.bias == "scaling" or settings.known_mean:
        return plain
    return (
        plain if stations.sites.background is not None else _unasked(Specification(stations, settings, plain), progress)
    )


def shifted(plain: Transform, power: float, values: Array) -> Transform:
    lowest, typical = float(values.min()), float(np.median(values))
    return replace(
        plain, power=power, knees=(lowest, float(values.max())), origin=lowest - (typical - lowest) / 2, typical=typical
    )


def _unasked(spec: Specification, progress: Progress) -> Transform:
    """A shifted power if the reference stations clearly call for one. Others' gross errors look like skew."""
    progress(0.0)
    plain, reference = spec.transform, spec.reference
    values = spec.stations.values[reference]
    if len(values) < _FEWEST_STATIONS or spec.noisy[reference].any() or np.median(values) == values.min():
        return plain
    residuals = np.sort(drift_residuals(spec)[reference])[1:-1]  # one wrong reading is no skew
    residuals = residuals - residuals.mean()
    if np.mean(residuals**3) <= 0.3 * np.mean(residuals**2) ** 1.5:
        return plain
    options = [plain, *(shifted(plain, power, values) for power in (0.5, 0.0))]
    sample = spec.stations.take(spec.order[reference[spec.order]][:_MOST_STATIONS])
    costs = _costs(sample, replace(spec.settings, kernel="exponential", objective="likelihood"), options, progress)
    return options[int(np.argmin(np.array(costs) + _CLEAR * (np.arange(len(options)) > 0)))]


def _costs(stations: Stations, settings: Settings, options: list[Transform], progress: Progress) -> list[float]:
    """The negative log likelihood of the readings themselves under each transform."""
    costs = []
    for index, transform in enumerate(options):
        spec = Specification(stations, settings, transform)
        estimator = new_estimator(spec, part(progress, index / len(options), (index + 1) / len(options)))
        own = np.concatenate([block.own for block in estimator.blocks])
        log_slopes = np.log(transform.slope(stations.values[own[~spec.other[own]]]))
        # Each coefficient without a prior takes one reading's worth out of the restricted likelihood.
        jacobian = log_slopes.sum() - spec.system.flat_count() * log_slopes.mean()
        costs.append(first_fit(estimator).optimum.cost - jacobian)
    return costs

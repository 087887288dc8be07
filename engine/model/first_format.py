"""The terms of a format 1 model, which its file does not hold. These rules are frozen: stored models depend on them."""

from __future__ import annotations

import math

import numpy as np

from ..covariance.axes import metres
from ..equations.drift import BACKGROUND, Column, Drift, Input
from ..equations.drift_choice import plain_columns, products, standardised, with_level
from ..equations.specification import Formula, Specification
from ..equations.system import Spread


def first_formula(spec: Specification) -> Formula:
    sites, settings, values = spec.sites, spec.settings, spec.values[spec.reference]

    def spread(name: str) -> Spread:
        return f"spread:{name}" if settings.shrinkage and "sill" not in settings.fixed else math.inf

    special = (*settings.categorical, settings.known_mean)
    numeric = [standardised(name, True, raw) for name, raw in sites.covariates.items() if name not in special]
    linear = [Column(item.name, (item,), spread(item.name)) for item in numeric]
    columns = plain_columns(sites, metres(sites), settings, [], linear, spread)
    drift, level_spread = Drift(tuple(columns), float(np.median(values)), None), math.inf
    if sites.background is not None or settings.known_mean:
        raw = sites.covariates[settings.known_mean] if settings.known_mean else sites.background
        unit = float(max(values.std(), raw.std())) or 1.0
        follows = Input(settings.known_mean or BACKGROUND, bool(settings.known_mean), float(raw.mean()), unit)
        level_spread = settings.background_doubt * unit
        square = [] if settings.known_mean else products([follows], level_spread / 4)
        drift = Drift((*columns, Column(follows.name, (follows,), level_spread), *square), 0.0, follows)
    drift = with_level(drift, settings, level_spread)
    return Formula(drift, tuple(item.name for item in drift.numeric_covariates()[:8]), first_format=True)

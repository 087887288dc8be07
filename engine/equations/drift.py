"""The field's expected value: a constant, covariates, a coordinate trend and a calibrated background."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..base.data import Array, Sites
from ..base.errors import InputError
from ..base.limits import MAX_CATEGORIES
from ..base.settings import Settings
from .system import Spread

EAST, NORTH, BACKGROUND = "east", "north", "background"


@dataclass(frozen=True)
class Input:
    """A covariate, a coordinate or the background, standardised over the stations."""

    name: str
    is_covariate: bool
    centre: float
    scale: float

    def read(self, sites: Sites, coordinates: Array) -> Array:
        if self.is_covariate:
            raw = sites.covariates[self.name]
        else:
            raw = sites.background if self.name == BACKGROUND else coordinates[:, (EAST, NORTH).index(self.name)]
        return (raw - self.centre) / self.scale


@dataclass(frozen=True)
class Column:
    """A product of inputs, or with `classes` an indicator: of one class, or of all classes but those named."""

    name: str
    inputs: tuple[Input, ...]
    spread: Spread
    classes: tuple[float, ...] = ()
    others: bool = False

    def read(self, sites: Sites, coordinates: Array) -> Array:
        if self.classes:
            return np.isin(sites.covariates[self.inputs[0].name], self.classes, invert=self.others)
        return math.prod(item.read(sites, coordinates) for item in self.inputs)

    @property
    def unit(self) -> float:
        """A coefficient divided by this is an effect per unit of the inputs."""
        return math.prod(item.scale for item in self.inputs)


@dataclass(frozen=True)
class Drift:
    columns: tuple[Column, ...]
    constant: float  # with `follows`, the part of the drift that is known or is the priors' centre
    follows: Input | None

    def covariates(self) -> list[str]:
        return list(dict.fromkeys(i.name for column in self.columns for i in column.inputs if i.is_covariate))

    def numeric_covariates(self) -> list[Column]:
        return [c for c in self.columns if len(c.inputs) == 1 and c.inputs[0].is_covariate and not c.classes]

    def design(self, sites: Sites, coordinates: Array) -> Array:
        design = np.empty((len(sites), len(self.columns)), order="F")
        for index, column in enumerate(self.columns):
            design[:, index] = column.read(sites, coordinates)
        return design

    def offset(self, sites: Sites, coordinates: Array) -> Array:
        if self.follows is None:
            return np.full(len(sites), self.constant)
        return self.constant + self.follows.centre + self.follows.scale * self.follows.read(sites, coordinates)


def _standardised(name: str, is_covariate: bool, raw: Array) -> Input:
    varies = raw.std() > 1e-7 * np.abs(raw).max()
    return Input(name, is_covariate, float(raw.mean()), float(raw.std()) if varies else math.inf)


def _class_columns(name: str, codes: Array) -> list[Column]:
    classes = tuple(np.unique(codes).tolist())
    if len(classes) > MAX_CATEGORIES:
        raise InputError(
            f"The categorical covariate '{name}' has {len(classes)} classes at the stations; the limit is "
            f"{MAX_CATEGORIES}. Merge classes, or give it as an ordinary covariate."
        )
    source, spread = (Input(name, True, 0.0, 1.0),), f"spread:{name}"
    columns = [Column(f"{name} = {code:g}", source, spread, (code,)) for code in classes]
    # No station informs this last one, so a class without stations gets the classes' whole spread as uncertainty.
    return [*columns, Column(f"{name} = any other", source, spread, classes, others=True)]


def _independent(columns: list[Column], sites: Sites, coordinates: Array, warnings: list[str]) -> list[Column]:
    """Drop each column that is constant at the stations, or repeats earlier ones."""
    kept, basis = [], [np.full(len(sites), len(sites) ** -0.5)]
    for column in columns:
        rest = np.array(column.read(sites, coordinates), dtype=float)
        for direction in basis:
            rest -= direction * np.sum(direction * rest)
        if rest.std() > 1e-5:
            kept.append(column)
            basis.append(rest / np.sqrt(np.sum(rest**2)))
        elif len(column.inputs) == 1 and column.inputs[0].is_covariate:
            cause = "is the same at every station" if column.unit == math.inf else "only repeats other covariates"
            warnings.append(f"The covariate '{column.name}' {cause}, so it was dropped.")
    return kept


def _products(inputs: list[Input], spread: Spread) -> list[Column]:
    return [
        Column(f"{first.name}²" if first is second else f"{first.name} × {second.name}", (first, second), spread)
        for first, second in combinations_with_replacement(inputs, 2)
    ]


def build_drift(sites: Sites, coordinates: Array, values: Array, settings: Settings, warnings: list[str]) -> Drift:
    """`values` are the reference stations' readings, which give the level and the unit of the priors."""
    for name in (*settings.categorical, *filter(None, [settings.known_mean])):
        if name not in sites.covariates:
            raise InputError(f"The settings name a covariate '{name}' that the stations lack. Add it or remove it.")
    # With a fixed sill the user asks for classical kriging, whose coefficients have no prior.
    shrink = settings.shrinkage and "sill" not in settings.fixed

    def spread(name: str) -> Spread:
        return f"spread:{name}" if shrink else math.inf

    special = (*settings.categorical, settings.known_mean)
    numeric = [_standardised(name, True, raw) for name, raw in sites.covariates.items() if name not in special]
    linear = _independent([Column(i.name, (i,), spread(i.name)) for i in numeric], sites, coordinates, warnings)
    further = _products([c.inputs[0] for c in linear], spread("second order")) if settings.second_order else []
    if settings.trend != "none":
        axes = [_standardised(name, False, coordinates[:, index]) for index, name in enumerate((EAST, NORTH))]
        further += [Column(axis.name, (axis,), spread("trend")) for axis in axes]
        further += _products(axes, spread("trend")) if settings.trend == "quadratic" else []
    columns = _independent(linear + further, sites, coordinates, warnings) if further else linear
    for name in settings.categorical:
        columns += _class_columns(name, sites.covariates[name])

    follows, constant, level_spread = None, float(np.median(values)), math.inf
    if sites.background is not None or settings.known_mean:
        if sites.background is not None and settings.known_mean:
            raise InputError("A background and a known mean both say what to expect. Give only one of them.")
        name = settings.known_mean or BACKGROUND
        raw = sites.covariates[name] if settings.known_mean else sites.background
        unit = float(max(values.std(), raw.std())) or 1.0
        follows = Input(name, bool(settings.known_mean), float(raw.mean()), unit)
        constant, level_spread = 0.0, settings.background_doubt * unit
        columns.append(Column(name, (follows,), level_spread))
        # The square soon outgrows the linear term, so it gets less room.
        columns += [] if settings.known_mean else _products([follows], level_spread / 4)
    if "mean" in settings.fixed:
        return Drift(tuple(columns), settings.fixed["mean"] - (follows.centre if follows else 0.0), follows)
    return Drift((Column("constant", (), level_spread), *columns), constant, follows)

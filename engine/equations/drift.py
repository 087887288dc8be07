"""The field's expected value: a constant, covariates, a coordinate trend and a calibrated background."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.data import Array, Sites
from .smooth import SPREAD, Smooth
from .system import Spread

EAST, NORTH, BACKGROUND = "east", "north", "background"
_FURTHEST_DOUBTED = 4.0  # standard deviations of an input


@dataclass(frozen=True)
class Input:
    """A covariate, a coordinate or the background, standardised over the stations."""

    name: str
    is_covariate: bool
    centre: float
    scale: float
    held: tuple[float, float] | None = None  # the values beyond which its effect is not extrapolated
    strength: float = 0.0  # its correlation with the readings, without the sign

    def raw(self, sites: Sites, coordinates: Array) -> Array:
        if self.is_covariate:
            return sites.covariates[self.name]
        return sites.background if self.name == BACKGROUND else coordinates[:, (EAST, NORTH).index(self.name)]

    def read(self, sites: Sites, coordinates: Array) -> Array:
        raw = self.raw(sites, coordinates)
        return ((np.clip(raw, *self.held) if self.held else raw) - self.centre) / self.scale

    def held_back(self, sites: Sites, coordinates: Array) -> Array:
        """The effect that holding it may have missed, in standard deviations of the readings."""
        beyond = np.abs((self.raw(sites, coordinates) - self.centre) / self.scale - self.read(sites, coordinates))
        return self.strength * np.minimum(beyond, _FURTHEST_DOUBTED)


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


@dataclass(frozen=True, eq=False)
class Drift:
    columns: tuple[Column, ...]
    constant: float  # with `follows`, the part of the drift that is known or is the priors' centre
    follows: Input | None
    slope: float = 1.0  # at which it is followed
    smooth: Smooth | None = None
    smoothed: tuple[Input, ...] = ()  # the inputs of `smooth`
    beyond: float = 0.0  # the spread of a column that is zero at the stations and grows where inputs are held

    @property
    def all_columns(self) -> list[Column]:
        """`columns`, then a stand-in for each further one of the design."""
        further = [Column(f"non-linear {index + 1}", (), SPREAD) for index in range(len(self.smooth or ()))]
        return [*self.columns, *further, *[Column("beyond the stations", (), self.beyond)] * (self.beyond > 0)]

    def inputs(self) -> list[Input]:
        return list(dict.fromkeys(item for column in self.columns for item in column.inputs))

    def covariates(self) -> list[str]:
        return list(dict.fromkeys(item.name for item in self.inputs() if item.is_covariate))

    def numeric_covariates(self) -> list[Input]:
        return [c.inputs[0] for c in self.columns if len(c.inputs) == 1 and c.inputs[0].is_covariate and not c.classes]

    def design(self, sites: Sites, coordinates: Array) -> Array:
        count, further = len(self.columns), len(self.smooth or ())
        design = np.empty((len(sites), count + further + (self.beyond > 0)), order="F")
        for index, column in enumerate(self.columns):
            design[:, index] = column.read(sites, coordinates)
        if self.smooth:
            self.smooth.fill(design[:, count : count + further], [i.raw(sites, coordinates) for i in self.smoothed])
        if self.beyond > 0:
            missed = [item.held_back(sites, coordinates) for item in self.inputs() if item.held]
            design[:, -1] = np.max(missed, axis=0)
        return design

    def offset(self, sites: Sites, coordinates: Array) -> Array:
        if self.follows is None:
            return np.full(len(sites), self.constant)
        change = self.follows.scale * self.follows.read(sites, coordinates)
        return self.constant + self.follows.centre + self.slope * change

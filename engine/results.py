"""What a fitted model tells about its networks, covariates and stations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .data import Array


@dataclass(frozen=True)
class Estimate:
    """A number with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class NetworkSummary:
    """Bias at a typical value and noise of a typical sound station, in the readings' units."""

    name: str
    party: int
    count: int
    bias: Estimate
    noise: Estimate
    gain: Estimate | None  # change in reading per unit of true change, where the bias scales with the value
    flagged: int


@dataclass(frozen=True)
class Summary:
    """A model at a glance. Under a transform, `parameters` are on its scale, and `effects` are those at the median."""

    kernel: str  # in words
    parameters: Mapping[str, float]  # of the kernel with the largest weight, named as in `Settings.fixed`
    transform: str  # in words
    networks: tuple[NetworkSummary, ...]
    effects: Mapping[str, Estimate]  # per unit of each covariate term and bias proxy
    rmse: float  # leave-one-out at the reference stations, hyperparameters not refitted
    coverage: float  # of the 95% interval, likewise
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class StationTable:
    """A row for each of `Model.stations`, in the readings' units."""

    bias: Array
    noise: Array
    weight: Array  # 1 for a sound station, near 0 for a broken one
    left_out: Array  # the field there, predicted from all other stations
    left_out_sd: Array
    z: Array  # the reading's surprise, given its network's bias and noise
    flag: Array  # "", "suspect" (a reference station, kept) or "outlier" (has lost its weight)

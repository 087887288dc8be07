"""Refuse what cannot be fitted, before any work and in the user's terms."""

from __future__ import annotations

import numpy as np

from ..base import limits
from ..base.data import Stations
from ..base.errors import InputError
from ..base.settings import Settings
from .specification import Specification

_LARGEST_VALUE = 1e60  # variances of variances must stay finite


def check_size(stations: int, covariates: int = 0, networks: int = 1) -> None:
    for count, limit, things, remedy in (
        (stations, limits.MAX_STATIONS, "stations", "Split the region, or thin the stations"),
        (covariates, limits.MAX_COVARIATES, "covariates", "Keep the most relevant ones"),
        (networks, limits.MAX_NETWORKS, "networks", "Use a network field with fewer different values"),
    ):
        if count > limit:
            raise InputError(f"There are {count:,} {things}; the limit is {limit:,}. {remedy}.")


def usable_stations(stations: Stations, settings: Settings) -> tuple[Stations, list[str]]:
    """The stations to fit, and a warning if the background's threshold excludes some."""
    check_size(len(stations), len(stations.sites.covariates), len(stations.networks))
    if len({network.name for network in stations.networks}) < len(stations.networks):
        raise InputError("Two networks have the same name. Give each its own.")
    _check_readings(stations, settings)
    warnings = []
    if settings.background_threshold is not None:
        if stations.sites.background is None:
            raise InputError("There is a background threshold but no background. Give one, or clear the threshold.")
        above = stations.sites.background >= settings.background_threshold
        if not above.all():
            stations = stations.take(above)
            warnings.append(
                f"{(~above).sum():,} stations were left out, as the background there is below the threshold "
                f"{settings.background_threshold:g}."
            )
    if len(stations) < limits.MIN_STATIONS:
        raise InputError(
            f"A map needs at least {limits.MIN_STATIONS} stations, but only {len(stations)} can be used. "
            + " ".join([*warnings, "Add stations."])
        )
    if settings.solver == "exact" and len(stations) > limits.MAX_EXACT_STATIONS:
        raise InputError(
            f"The exact solver takes at most {limits.MAX_EXACT_STATIONS:,} stations, but there are {len(stations):,}. "
            "Set the solver to auto."
        )
    return stations, warnings


def _check_readings(stations: Stations, settings: Settings) -> None:
    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            others = f" and {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""
            raise InputError(f"{stations.networks[stations.network[row]].name}, {stations.label(row)}{others}: {cause}")

    sites = stations.sites
    refuse(
        ~(np.abs(stations.values) < _LARGEST_VALUE), "the value is missing or absurdly large. Leave the station out."
    )
    refuse(~sites.complete(), "the position or a covariate is unknown. Leave the station out.")
    if sites.geographic:
        refuse(np.abs(sites.positions[:, 1]) > 90, "the latitude is beyond 90°. Check the CRS and the column order.")
    if stations.error is not None:
        refuse(~((stations.error >= 0) & (stations.error < _LARGEST_VALUE)), "the stated error must be zero or more.")
    own = ~np.array([network.other_variable for network in stations.networks], dtype=bool)[stations.network]
    if settings.transform == "sqrt":
        refuse(own & (stations.values < 0), "a negative value has no square root. Remove it, or use no transform.")
    elif settings.transform in ("log", "boxcox"):
        cause = f"the {settings.transform} transform needs values above zero. Use sqrt if there are zeros, or none."
        refuse(own & (stations.values <= 0), cause)


def check_count(spec: Specification) -> None:
    system = spec.system
    if len(system) <= system.flat_count():
        raise InputError(
            f"{len(system)} stations are too few for {system.flat_count()} covariate effects and network biases. "
            f"Give at least {system.flat_count() + 1} stations, or fewer covariates or networks."
        )


def network_warnings(spec: Specification) -> list[str]:
    warnings = []
    reference = spec.stations.networks[spec.reference_networks[0]]
    if reference.party > 1:
        warnings.append(
            f"There are no first-party stations, so '{reference.name}' serves as the reference. The map's level is "
            "not anchored: any bias of that network is in the map."
        )
    for name, member in spec.members():
        if member.sum() < 3 and not spec.reference[member].any():
            warnings.append(
                f"'{name}' has only {member.sum()} station{'s' * int(member.sum() > 1)}, too few to learn its bias and "
                "noise, so it adds little or nothing to the map."
            )
    return warnings

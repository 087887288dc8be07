"""What a model has learnt, in the readings' units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..base.data import Array
from ..model.model import Model
from .estimate import Z95, Estimate, combined_coefficients, normal_interval, positive_parameter
from .stations import StationTable, in_reading_units, station_table

_NAMED = 10  # stations that a warning lists by name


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


def _realised_noise(model: Model, rows: Array) -> Array:
    """Each station's expected squared error over its nominal variance. Heavy tails make the nominal one too small."""
    left_out, system = model.left_outs()[0], model.system
    if not (model.settings.robust and model.spec.noisy[rows].any()):
        return np.ones(int(rows.sum()))
    values, variance = model.fitted.members[0].values, left_out.residual_variance[rows]
    nominal, actual = system.noise_variance(values, sound=True)[rows], system.noise_variance(values)[rows]
    share = actual / variance
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(((share * left_out.residual[rows]) ** 2 + actual * (1 - share)) / nominal, nan=1.0)


def _network(model: Model, index: int, table: StationTable) -> NetworkSummary:
    spec, system = model.spec, model.system
    network, member = model.stations.networks[index], model.stations.network == index
    typical, first = float(np.median(system.values[member])), int(member.argmax())
    combination = np.zeros(system.design.shape[1])
    combination[system.drift_count :] = system.design[member, system.drift_count :].mean(axis=0)
    offset, spread = combined_coefficients(model, combination)
    offset += system.fixed_bias[first]
    gain = None
    if f"gain:{network.name}" in system.gains:
        value, log_spread = positive_parameter(model, f"gain:{network.name}")
        gain = Estimate(value, value * math.exp(-Z95 * log_spread), value * math.exp(Z95 * log_spread))
        lever = typical - system.gains[f"gain:{network.name}"].pivot
        offset, spread = offset + lever * (1 - 1 / value), math.hypot(spread, lever / value * log_spread)
    changes = offset + Z95 * spread * np.array([0, -1, 1])
    bias = in_reading_units(model, typical - changes, changes, first) * (np.nan if network.other_variable else 1)

    sound = member & (table.flag != "outlier")
    sound = sound if sound.any() else member
    noise = float(np.sqrt(np.mean(table.noise[sound] ** 2 * _realised_noise(model, sound))))
    log_spread = positive_parameter(model, f"noise:{network.name}")[1] if spec.noisy[first] else 0.0
    return NetworkSummary(
        name=network.name,
        party=network.party,
        count=int(member.sum()),
        bias=Estimate(*bias.tolist()),
        noise=Estimate(noise, noise * math.exp(-Z95 * log_spread), noise * math.exp(Z95 * log_spread)),
        gain=gain,
        flagged=int((table.flag[member] != "").sum()),
    )


def _effects(model: Model) -> dict[str, Estimate]:
    spec, effects = model.spec, {}
    typical = np.median(
        model.stations.values[spec.reference & (model.stations.values != 0)]
        if model.stations.values[spec.reference].any()
        else 1.0
    )
    stretch = float(1 / spec.transform.slope(typical))
    for index, column in enumerate(spec.columns):
        if column.name != "constant" and not column.name.startswith("bias:") and model.system.design[:, index].any():
            value, spread = combined_coefficients(model, np.eye(len(spec.column_names))[index] / column.unit)
            is_reading = spec.drift.follows in getattr(column, "inputs", ())  # transformed like the readings
            followed = spec.drift.follows is not None and column.name == spec.drift.follows.name
            unit = 1.0 if is_reading else stretch
            effects[column.name] = normal_interval(value * unit + followed, spread * unit)
    return effects


def _flag_warnings(model: Model, table: StationTable) -> list[str]:
    warnings = []
    for flag, text in (
        ("suspect", "These first-party stations disagree strongly with the rest. They were kept; check them: "),
        ("outlier", "These stations look broken and have lost their weight: "),
    ):
        rows = np.flatnonzero(table.flag == flag)
        worst = rows[np.argsort(-np.abs(table.z[rows]), kind="stable")[:_NAMED]]
        stations = model.stations
        names = [f"{stations.label(row)} ({stations.networks[stations.network[row]].name})" for row in worst]
        more = f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
        warnings += [f"{text}{', '.join(names)}{more}."] if names else []
    return warnings


def _tidy(values: dict[str, float]) -> dict[str, float]:
    """The same ellipse, with the range as its long axis and the angle between 0° and 180°."""
    if "ratio" in values and values["ratio"] > 1 and "smoothness:across" not in values:
        values.update({name: values[name] * values["ratio"] for name in ("range", "range:long") if name in values})
        values.update(ratio=1 / values["ratio"], angle=values["angle"] + 90)
    return {name: value % 180 if name == "angle" else value for name, value in values.items()}


def _terrain_penalty(model: Model) -> dict[str, float]:
    """The metres of distance that count as much as one metre of climb. On flat ground there is none to fit."""
    terrain, values = model.stations.sites.terrain, model.fitted.members[0].values
    if terrain is None or "range:terrain" not in values:
        return {} if terrain is None else {"terrain penalty": 0.0}
    climb = values["range:terrain"] if terrain.shape[1] == 1 else 2 * values["range:terrain"] ** 2
    return {"terrain penalty": values["range"] / climb}


def summarise(model: Model) -> Summary:
    table, members = station_table(model), model.fitted.members
    known = model.spec.reference & np.isfinite(table.left_out)
    errors = (model.stations.values - table.left_out)[known]
    shares = [f" ({member.weight:.0%})" if len(members) > 1 else "" for member in members]
    return Summary(
        kernel="; ".join(member.structure.describe() + share for member, share in zip(members, shares)),
        parameters={**_tidy(dict(members[0].values)), **_terrain_penalty(model)},
        transform=model.spec.transform.describe(),
        networks=tuple(_network(model, index, table) for index in np.unique(model.stations.network)),
        effects=_effects(model),
        rmse=float(np.sqrt(np.mean(errors**2))) if known.any() else math.nan,
        coverage=float(np.mean(np.abs(table.z[known]) < Z95)) if known.any() else math.nan,
        warnings=(*model.warnings, *_flag_warnings(model, table)),
    )

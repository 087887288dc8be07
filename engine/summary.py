"""What a model has learnt, in the readings' units."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .data import Array
from .linalg import product
from .model import Model
from .results import Estimate, NetworkSummary, StationTable, Summary
from .transforms import Prediction

Z95 = 1.959964
_OUTLIER_WEIGHT, _OUTLIER_SCORE = 0.25, 4.0
_NAMED = 10  # stations that a warning lists by name


def _interval(value: float, spread: float) -> Estimate:
    return Estimate(float(value), float(value - Z95 * spread), float(value + Z95 * spread))


def _parameter(model: Model, name: str) -> tuple[float, float]:
    """A positive parameter's value over the members, and the standard deviation of its logarithm."""
    logs = np.array([math.log(max(member.values[name], 1e-300)) for member in model.fitted.members])
    spreads = np.array([member.spreads.get(name, 0.0) for member in model.fitted.members])
    centre = model.weights @ logs
    return math.exp(centre), math.sqrt(model.weights @ (spreads**2 + (logs - centre) ** 2))


def _coefficients(model: Model, combination: Array) -> tuple[float, float]:
    """The mean and standard deviation of a linear combination of the coefficients."""
    estimates = [member.coefficients for member in model.fitted.members]
    mean, variance = model.mix([(combination @ e.mean, np.sum((combination @ e.root) ** 2)) for e in estimates])
    return float(mean), math.sqrt(variance)


def _gains(model: Model) -> tuple[Array, Array]:
    """Each station's gain, and the value about which it turns."""
    gains, pivots = np.ones(len(model.problem)), np.zeros(len(model.problem))
    for name, gain in model.problem.gains.items():
        gains[gain.member], pivots[gain.member] = _parameter(model, name)[0], gain.pivot
    return gains, pivots


def _in_reading_units(model: Model, level: Array, change: Array, rows: Array) -> Array:
    """A change on the transformed scale, starting from `level`, as a change of the reading."""
    transform = model.layout.transform
    own = np.where(model.layout.other[rows], 0.0, level)
    return np.where(model.layout.other[rows], change, transform.backward(own + change) - transform.backward(own))


def station_table(model: Model) -> StationTable:
    """Each station against all the others, with the hyperparameters not refitted."""
    layout, problem, solutions = model.layout, model.problem, model.solutions()
    field, field_variance = model.mix([(s.field, s.field_variance) for s in solutions])
    residual, variance = model.mix([(s.residual, s.residual_variance) for s in solutions])
    budget = sum(weight * problem.budget(m.values) for weight, m in zip(model.weights, model.fitted.members))
    factor = model.fitted.variance_factor
    z = residual / np.sqrt(np.maximum(variance - factor * (problem.tails - 1) * budget, 1e-300))
    # Against a sound station in the same place: the factor on its noise alone overstates a precise network's loss.
    weight = np.where(
        problem.tails > 1, np.nan_to_num(1 - factor * (problem.tails - 1) * budget / variance, nan=1.0), 1
    )

    gains, pivots = _gains(model)
    coefficients: Array = sum(weight * m.coefficients.mean for weight, m in zip(model.weights, model.fitted.members))
    offset = problem.fixed_bias + product(problem.design[:, problem.drift_count :], coefficients[problem.drift_count :])
    level = np.where(np.isfinite(field), field, problem.values - offset)
    change = pivots + gains * (level + offset - pivots) - level
    noise = np.sqrt(problem.stated + gains**2 * budget)
    everyone = slice(None)
    left_out = Prediction(np.where(layout.other, np.nan, field), np.sqrt(field_variance), layout.transform)

    # Chance alone would flag a reference station in one map out of twenty.
    suspect = np.abs(np.nan_to_num(z)) > max(3.0, -special.ndtri(0.025 / layout.reference.sum()))
    flag = np.full(len(problem), "", dtype=object)
    flag[~layout.noisy & suspect] = "suspect"
    flag[layout.noisy & (weight < _OUTLIER_WEIGHT) & (np.abs(np.nan_to_num(z)) > _OUTLIER_SCORE)] = "outlier"
    return StationTable(
        bias=np.where(layout.other, np.nan, _in_reading_units(model, level, change, everyone)),
        noise=_in_reading_units(model, level + change - noise / 2, noise, everyone),
        weight=weight,
        left_out=left_out.mean,
        left_out_sd=left_out.sd,
        z=z,
        flag=flag,
    )


def _realised_noise(model: Model, rows: Array) -> Array:
    """Each station's expected squared error over its nominal variance. Heavy tails make the nominal one too small."""
    solution, problem = model.solutions()[0], model.problem
    if not (model.settings.robust and model.layout.noisy[rows].any()):
        return np.ones(int(rows.sum()))
    values, variance = model.fitted.members[0].values, solution.residual_variance[rows]
    nominal, actual = problem.noise_variance(values, sound=True)[rows], problem.noise_variance(values)[rows]
    share = actual / variance
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(((share * solution.residual[rows]) ** 2 + actual * (1 - share)) / nominal, nan=1.0)


def _network(model: Model, index: int, table: StationTable) -> NetworkSummary:
    layout, problem = model.layout, model.problem
    network, member = model.stations.networks[index], model.stations.network == index
    typical, first = float(np.median(problem.values[member])), int(member.argmax())
    combination = np.zeros(problem.design.shape[1])
    combination[problem.drift_count :] = problem.design[member, problem.drift_count :].mean(axis=0)
    offset, spread = _coefficients(model, combination)
    offset += problem.fixed_bias[first]
    gain = None
    if f"gain:{network.name}" in problem.gains:
        value, log_spread = _parameter(model, f"gain:{network.name}")
        gain = Estimate(value, value * math.exp(-Z95 * log_spread), value * math.exp(Z95 * log_spread))
        lever = typical - problem.gains[f"gain:{network.name}"].pivot
        offset, spread = offset + lever * (1 - 1 / value), math.hypot(spread, lever / value * log_spread)
    changes = offset + Z95 * spread * np.array([0, -1, 1])
    bias = _in_reading_units(model, typical - changes, changes, first) * (np.nan if network.other_variable else 1)

    sound = member & (table.flag != "outlier")
    sound = sound if sound.any() else member
    noise = float(np.sqrt(np.mean(table.noise[sound] ** 2 * _realised_noise(model, sound))))
    log_spread = _parameter(model, f"noise:{network.name}")[1] if layout.noisy[first] else 0.0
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
    layout, effects = model.layout, {}
    typical = np.median(
        model.stations.values[layout.reference & (model.stations.values != 0)]
        if model.stations.values[layout.reference].any()
        else 1.0
    )
    stretch = float(1 / layout.transform.slope(typical))
    for index, column in enumerate(layout.columns):
        if column.name != "constant" and not column.name.startswith("bias:") and model.problem.design[:, index].any():
            value, spread = _coefficients(model, np.eye(len(layout.column_names))[index] / column.unit)
            is_reading = layout.drift.follows in getattr(column, "inputs", ())  # transformed like the readings
            followed = layout.drift.follows is not None and column.name == layout.drift.follows.name
            unit = 1.0 if is_reading else stretch
            effects[column.name] = _interval(value * unit + followed, spread * unit)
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
    known = model.layout.reference & np.isfinite(table.left_out)
    errors = (model.stations.values - table.left_out)[known]
    shares = [f" ({member.weight:.0%})" if len(members) > 1 else "" for member in members]
    return Summary(
        kernel="; ".join(member.structure.describe() + share for member, share in zip(members, shares)),
        parameters={**_tidy(dict(members[0].values)), **_terrain_penalty(model)},
        transform=model.layout.transform.describe(),
        networks=tuple(_network(model, index, table) for index in np.unique(model.stations.network)),
        effects=_effects(model),
        rmse=float(np.sqrt(np.mean(errors**2))) if known.any() else math.nan,
        coverage=float(np.mean(np.abs(table.z[known]) < Z95)) if known.any() else math.nan,
        warnings=(*model.warnings, *_flag_warnings(model, table)),
    )

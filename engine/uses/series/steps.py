"""From a long table of readings to one set of stations for each time step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...assessment.quality import time_steps
from ...base.data import Array, Stations
from ...base.errors import InputError
from ...base.repeats import group_mean, group_rows

PERIODS = {"none": None, "hour": "h", "day": "D", "month": "M"}
STATISTICS = ("mean", "minimum", "maximum", "sum")
MOST_STEPS = 65_535  # the bands of a GeoTIFF


@dataclass(frozen=True, eq=False)
class Step:
    start: float  # seconds since 1970
    end: float
    stations: Stations
    identity: Array  # each station's number, the same in every step
    incomplete: int = 0  # stations that were left out for lack of readings
    unplaced: int = 0  # and for lack of a background


def identities(readings: Stations) -> tuple[Array, Array]:
    """A number for each station, which is a name within a network; and each station's first row."""
    codes = {name: code for code, name in enumerate(sorted(set(readings.names)))}
    key = readings.network * len(codes) + np.array([codes[name] for name in readings.names])
    _, first, identity = np.unique(key, return_index=True, return_inverse=True)
    return identity, first


def _combine(groups: Array, values: Array, statistic: str) -> Array:
    if statistic in ("mean", "sum"):
        return group_mean(groups, values) if statistic == "mean" else np.bincount(groups, values)
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return (np.minimum if statistic == "minimum" else np.maximum).reduceat(values[order], starts)


def combined(readings: Stations, groups: Array, first: Array, statistic: str) -> Stations:
    """Limits on one side combine into a limit. Among measurements, "below x" counts as half of x."""
    values, sides = readings.values, readings.censored
    if sides is None:
        return replace(readings.take(first), values=_combine(groups, values, statistic))
    side = np.trunc(group_mean(groups, sides.astype(float)))
    if statistic in ("minimum", "maximum"):
        beyond = -1 if statistic == "minimum" else 1
        side = np.where(np.bincount(groups, sides == beyond) > 0, beyond, side)
    values = np.where((sides < 0) & (side[groups] == 0) & (values > 0), values / 2, values)
    return replace(readings.take(first), values=_combine(groups, values, statistic), censored=side)


def _intervals(seconds: Array, identity: Array, network: Array) -> Array:
    """How often each row's station reports: its usual gap, or its network's if it has too few readings to tell."""
    order = np.lexsort((seconds, identity))
    same = np.diff(identity[order]) == 0
    gaps, owner = np.diff(seconds[order])[same], identity[order][1:][same]
    intervals = np.full(identity.max() + 1, np.nan)
    for index in np.unique(network):
        theirs = network[order][1:][same] == index
        intervals[identity[network == index]] = np.median(gaps[theirs]) if theirs.any() else np.nan
    for own, rows in zip(np.unique(owner), np.split(gaps, np.flatnonzero(np.diff(owner)) + 1)):
        intervals[own] = np.median(rows) if len(rows) >= 10 else intervals[own]
    return intervals[identity]


def split_steps(
    readings: Stations, period: str = "none", statistic: str = "mean", completeness: float = 0.8
) -> list[Step]:
    """`readings` need names and times. A station counts in a period if it has `completeness` of its usual readings.

    Periods are in UTC, and a reading belongs to the one in which its time falls. Those without stations are kept.
    """
    identity = identities(readings)[0]
    # A reading given twice counts once.
    same, first = group_rows(identity, readings.sites.time)
    readings, identity = combined(readings, same, first, "mean"), identity[first]
    seconds, unit = readings.sites.time, PERIODS[period]
    if unit is None:
        starts, step = np.unique(time_steps(seconds, identity), return_inverse=True)
        usual = float(np.median(np.diff(starts))) if len(starts) > 1 else 3600.0
        ends, statistic = np.minimum(np.append(starts[1:], starts[-1] + usual), starts + 1.1 * usual), "mean"
    else:
        number = np.floor(seconds).astype("int64").astype("datetime64[s]").astype(f"datetime64[{unit}]").astype("int64")
        step = number - number.min()
        edges = number.min() + np.arange(min(step.max(), MOST_STEPS) + 2)
        edges = edges.astype(f"datetime64[{unit}]").astype("datetime64[s]").astype("int64").astype(float)
        starts, ends = edges[:-1], edges[1:]
    if len(starts) > MOST_STEPS:
        raise InputError(f"The series has over {MOST_STEPS:,} steps, the limit. Use a longer period or a time range.")

    groups, first = group_rows(identity, step)
    # A station that has moved within a period stands where it was first seen in it.
    stations = combined(readings, groups, first, statistic)
    stations, identity, step = replace(stations, sites=replace(stations.sites, time=None)), identity[first], step[first]
    complete = np.ones(len(first), dtype=bool)
    if unit is not None:
        expected = np.round((ends - starts)[step] / _intervals(seconds, identity[groups], readings.network)[first])
        complete = ~(np.bincount(groups) < completeness * expected - 1e-9)
    order = np.lexsort((identity, step))
    by_step = np.split(order, np.searchsorted(step[order], np.arange(1, len(starts))))
    return [
        Step(
            float(start),
            float(end),
            stations.take(rows[complete[rows]]),
            identity[rows[complete[rows]]],
            int((~complete[rows]).sum()),
        )
        for start, end, rows in zip(starts, ends, by_step)
    ]

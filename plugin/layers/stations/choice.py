"""Which of the rows that were read make the map: not the excluded ones, and those of one time or a summary of all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....engine import Stations
from ....engine.base.data import Array
from ....engine.base.repeats import group_rows, position_keys
from ....engine.uses.series.steps import combined
from ...text import spoken

_COMPLETE = 0.8  # of the times at which the network's stations usually report


def exclusion(name: str, network: str) -> str:
    """As the log calls a station."""
    return f"{name} ({spoken(network)})"


def excluded(text: str, names: Array, network: Array, networks: Sequence[str]) -> tuple[Array, list[str]]:
    """The rows that the text names, with or without their network; and the entries that name none."""
    parts, known = [part.strip() for part in text.split(",")], dict[str, list[int]]()
    for row, (name, index) in enumerate(zip(names, network)):
        for key in {name, exclusion(name, networks[index]), f"{name} ({networks[index]})"}:
            known.setdefault(",".join(part.strip() for part in key.split(",")), []).append(row)
    rows, unknown = np.zeros(len(names), dtype=bool), []
    while parts:
        # A name may hold commas itself.
        count = next((n for n in range(min(len(parts), 6), 0, -1) if ",".join(parts[:n]) in known), 1)
        entry, parts = ",".join(parts[:count]), parts[count:]
        rows[known.get(entry, [])] = True
        unknown += [entry] if entry and entry not in known else []
    return rows, unknown


def incomplete(positions: Array, geographic: bool, network: Array, times: Array) -> Array:
    """The rows of places with too few times for a summary to compare with the others'."""
    places, first = group_rows(network, *position_keys(positions, geographic))
    counts = np.bincount(places[group_rows(places, times)[1]])
    usual = np.zeros(network.max() + 1)
    for index in np.unique(network):
        usual[index] = np.median(counts[network[first] == index])
    return counts[places] < _COMPLETE * usual[network]


def summarised(stations: Stations, times: Array, statistic: str) -> Stations:
    """One reading for each place and network. One that is given twice counts once."""
    sites = stations.sites
    keys = [stations.network, *position_keys(sites.positions, sites.geographic)]
    keys += [] if sites.height is None else [sites.height]
    same, first = group_rows(*keys, times)
    return combined(combined(stations, same, first, "mean"), *group_rows(*(key[first] for key in keys)), statistic)

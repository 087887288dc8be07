"""The league's real data sets, as the engine takes them."""

from __future__ import annotations

import csv
import json
from typing import Any

import numpy as np

from common import DATA
from kriging_le.engine import Network, Sites, Stations


def read_set(name: str) -> tuple[Stations, Any]:
    """All readings of a set, and the time of each."""
    with (DATA / "league" / name / "stations.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, map(np.array, zip(*rows))))
    covariates = {n: c.astype(float) for n, c in columns.items() if n.startswith(("cov_", "class_"))}
    background = columns["background"].astype(float) if "background" in columns else None
    geographic = json.loads((DATA / "league" / name / "about.json").read_text())["crs"] == "EPSG:4326"
    parties, network = np.unique(columns["party"].astype(int), return_inverse=True)
    networks = tuple(Network(f"party {party}", int(party)) for party in parties)
    sites = Sites(np.column_stack([columns["x"], columns["y"]]).astype(float), geographic, covariates, background)
    stations = Stations(sites, columns["value"].astype(float), network, networks, columns.get("station"))
    return stations, columns.get("time", np.zeros(len(stations)))


def first_split(name: str) -> tuple[Stations, Stations]:
    """The first time's stations to learn from, and the quarter of the official places that the league holds out."""
    stations, times = read_set(name)
    official, held = stations.party == 1, np.zeros(len(stations), dtype=bool)
    places, place = np.unique(stations.sites.positions[official], axis=0, return_inverse=True)
    held[official] = np.random.RandomState(0).permutation(len(places))[place.ravel()] % 4 == 0
    first = times == np.unique(times)[0]
    return stations.take(first & ~held), stations.take(first & held)

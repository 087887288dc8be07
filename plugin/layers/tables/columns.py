"""Recognise columns by their names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....engine.base.errors import InputError
from ...text import tr

_LONGITUDE = {
    "lon",
    "long",
    "lng",
    "longitude",
    "longitud",
    "laenge",
    "lange",
    "langengrad",
    "geolaenge",
    "lengtegraad",
}
_LATITUDE = {"lat", "latitude", "latitud", "breite", "breitengrad", "geobreite", "breedtegraad"}
_EASTING = {"x", "xcoord", "easting", "east", "rechtswert"}
_NORTHING = {"y", "ycoord", "northing", "north", "hochwert"}
_TIMES = {"time", "date", "datetime", "timestamp", "datum", "tijd", "zeit", "fecha", "hour", "day", "month", "year"}
_LABELS = ("station", "station id", "stationid", "station name", "name", "site", "site id", "sensor", "sensor id", "id")


@dataclass(frozen=True)
class Coordinates:
    x: int
    y: int
    degrees: bool  # named as longitude and latitude


def _words(name: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*?[)\]]", " ", str(name)))
    return re.findall(r"[a-z]+", unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower())


def _matches(names: Sequence[Any], known: set[str]) -> list[int]:
    """The columns with exactly such a name, or else with it as one of a few words, as in station_lat."""
    words = [_words(name) for name in names]
    exact = [index for index, parts in enumerate(words) if "".join(parts) in known]
    return exact or [index for index, parts in enumerate(words) if len(parts) <= 3 and known.intersection(parts)]


def find_coordinates(names: Sequence[Any], where: str) -> Coordinates | None:
    for eastern, northern, degrees in ((_LONGITUDE, _LATITUDE, True), (_EASTING, _NORTHING, False)):
        xs, ys = _matches(names, eastern), _matches(names, northern)
        if xs and ys and not set(xs) & set(ys):
            if len(xs) > 1 or len(ys) > 1:
                raise InputError(
                    tr(
                        "{where}: several columns could be the coordinates ({names}). Rename or remove the spare ones.",
                        where=where,
                        names=", ".join(str(names[index]) for index in xs + ys),
                    )
                )
            return Coordinates(xs[0], ys[0], degrees)
    return None


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def find_field(names: Sequence[str], wanted: str, where: str) -> str | None:
    """The field of that name. Letter case and outer spaces count only if they tell two fields apart."""
    matches = [name for name in names if name == wanted] or [name for name in names if _plain(name) == _plain(wanted)]
    if len(matches) > 1:
        raise InputError(tr("{where} has several columns named '{name}'. Rename one.", where=where, name=wanted))
    return matches[0] if matches else None


def label_field(names: Sequence[str]) -> str | None:
    """The field that most likely names the stations."""
    by_words = {" ".join(_words(name)): name for name in reversed(names) if list(names).count(name) == 1}
    return next((by_words[label] for label in _LABELS if label in by_words), None)


def time_field(names: Sequence[str]) -> str | None:
    """The field that most likely holds the readings' times."""
    found = [index for index in _matches(names, _TIMES) if list(names).count(names[index]) == 1]
    return names[found[0]] if found else None

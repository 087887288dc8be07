"""The time of each band of a raster: from a NetCDF or GRIB file's own axis, or from the bands' names."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import date

import numpy as np

from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ...text import tr
from ..tables.dates import format_time, parse_times
from .raster import Raster

_DAY = 86_400
_UNITS = {"ms": 1e-3, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9, "s": 1, "sec": 1, "second": 1}
_UNITS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": _DAY, "day": _DAY, "week": 7 * _DAY}
_SINCE = re.compile(r"(\w+?)s? since (\d+)-(\d+)(?:-(\d+))?[ t]*(.*)")
_COMMON, _LEAP = ([31, days, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] for days in (28, 29))
_MONTHS = {"noleap": _COMMON, "365_day": _COMMON, "all_leap": _LEAP, "366_day": _LEAP, "360_day": [30] * 12}


def _seconds(year: int, month: int, day: int) -> float:
    """NaN for a day that only a model's calendar has."""
    try:
        return _DAY * (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def _cf_time(value: float, units: str, calendar: str) -> float:
    found = _SINCE.fullmatch(units.strip().lower())
    if not found:
        raise ValueError(units)
    unit, year, month, day = found[1], int(found[2]), int(found[3]), int(found[4] or 1)
    clock = re.sub(r"(?<=:)(\d)(?!\d)", r"0\1", found[5])
    offset = parse_times([f"1970-01-01 {clock if clock[:1].isdigit() else ''}"], units).seconds[0]
    if unit in ("month", "year"):
        months, share = divmod(12 * year + month - 1 + value * (12 if unit == "year" else 1), 1)
        return _seconds(int(months // 12), int(months % 12) + 1, day) + share * 30 * _DAY + offset
    offset += value * _UNITS[unit]
    if calendar in _MONTHS:
        starts = np.cumsum([0, *_MONTHS[calendar]])
        days, rest = divmod((starts[month - 1] + day - 1) * _DAY + offset, _DAY)
        years, days = divmod(int(days), int(starts[-1]))
        month = int(np.searchsorted(starts, days, "right"))
        return _seconds(year + years, month, days - starts[month - 1] + 1) + rest
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise ValueError(calendar)
    if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):  # the epoch is a Julian date
        century = (year - (month < 3)) // 100
        offset += (century - century // 4 - 2) * _DAY
    return _seconds(year, month, day) + offset


def band_times(raster: Raster) -> Array | None:
    """Seconds since 1970, or None if the bands have no times."""
    dataset = raster.dataset
    bands, about = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)], dataset.GetMetadata()
    notes = [band.GetMetadata() for band in bands]
    if all("GRIB_VALID_TIME" in own for own in notes):
        return np.array([float(own["GRIB_VALID_TIME"].split()[0]) for own in notes])
    for key in notes[0]:
        axis = key.removeprefix("NETCDF_DIM_")
        units, calendar = about.get(f"{axis}#units", ""), about.get(f"{axis}#calendar", "standard").lower()
        if axis != key and (" since " in units or about.get(f"{axis}#axis") == "T"):
            try:
                return np.array([_cf_time(float(own[key]), units, calendar) for own in notes])
            except (ValueError, LookupError) as error:
                message = tr(
                    "The time axis of '{name}' ({units}, {calendar} calendar) cannot be read. Give it units such as "
                    "'hours since 2020-01-01', or choose the band by its number.",
                    name=raster.name,
                    units=units,
                    calendar=calendar,
                )
                raise InputError(message) from error
    try:
        seconds = parse_times([band.GetDescription() for band in bands], raster.name).seconds
    except InputError:
        return None
    return seconds if np.isfinite(seconds).all() else None


def span(times: Array) -> str:
    return tr("{first} to {last}", first=format_time(np.nanmin(times)), last=format_time(np.nanmax(times)))


def with_band(raster: Raster, band: int | None, time: float | None) -> Raster:
    """The given band, else that of the time, else the one that it has."""
    count = raster.dataset.RasterCount
    if band is not None:
        if not 1 <= band <= count:
            message = tr(
                "The raster '{name}' has no band {band}. Choose one from 1 to {count}.",
                name=raster.name,
                band=band,
                count=count,
            )
            raise InputError(message)
        return replace(raster, band=band)
    times = band_times(raster) if time is not None and count > 1 else None
    if times is None:
        return raster
    gaps, steps = np.nan_to_num(np.abs(times - time), nan=np.inf), np.diff(np.unique(times[np.isfinite(times)]))
    if gaps.min() > (np.median(steps) / 2 if len(steps) else 0) + 0.5:
        message = tr(
            "The raster '{name}' has no band for {time}: it runs from {span}. Change the time, or choose the band.",
            name=raster.name,
            time=format_time(time or 0),
            span=span(times),
        )
        raise InputError(message)
    # Halfway between two, as midnight is between daily noons, the later one is of that day.
    nearest = np.flatnonzero(times == times[gaps <= gaps.min() + 0.5].max())
    if len(nearest) > 1:
        message = tr("The raster '{name}' has several bands at that time. Choose one by its number.", name=raster.name)
        raise InputError(message)
    return replace(raster, band=int(nearest[0]) + 1)


def describe_band(raster: Raster) -> str:
    """Nothing for a raster with one band."""
    if raster.dataset.RasterCount == 1:
        return ""
    try:
        times = band_times(raster)
    except InputError:
        times = None
    dated = times is not None and np.isfinite(times[raster.band - 1])
    return tr(
        "Raster '{name}': band {band} of {count} is used{time}.",
        name=raster.name,
        band=raster.band,
        count=raster.dataset.RasterCount,
        time=f" ({format_time(times[raster.band - 1])})" if dated and times is not None else "",
    )

"""What ten times the covariates or the steps cost. `scale.py` has the stations, and `jobs.py` the cells."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import gdal

import headless
from common import SCRATCH, in_fresh_qgis, leave, table, write_csv

CRS, CORNER, SIDE, CELLS = "EPSG:32631", np.array([500_000, 5_700_000]), 100_000, 200
GIVEN = {"FIRST_PARTY_FIELD": "value", "STATION_CRS": CRS, "CELL_SIZE": SIDE / CELLS}
GIVEN |= {"MEAN": str(SCRATCH / "mean.tif"), "UNCERTAINTY": str(SCRATCH / "sd.tif")}


def field(seed: int, positions: Any, length: float) -> Any:
    from kriging_le.engine.synthetic import waves

    return waves(seed, length, 20)(positions)


def with_covariates(count: int) -> tuple[str, dict[str, Any]]:
    """3,000 stations, whose values go with the first five."""
    random, paths = np.random.default_rng(0), []
    rows, columns = np.indices((CELLS, CELLS)).reshape(2, -1)
    cells = np.column_stack([columns + 0.5, CELLS - rows - 0.5]) * SIDE / CELLS
    for index in range(count):
        paths.append(str(SCRATCH / f"covariate{index}.tif"))
        raster = gdal.GetDriverByName("GTiff").Create(paths[-1], CELLS, CELLS, 1, gdal.GDT_Float64)
        raster.SetGeoTransform((CORNER[0], SIDE / CELLS, 0, CORNER[1] + SIDE, 0, -SIDE / CELLS))
        raster.SetProjection(CRS)
        raster.WriteRaster(0, 0, CELLS, CELLS, field(index, cells, 5e3).tobytes())
        del raster
    places = random.random((3000, 2)) * SIDE
    values = sum(field(index, places, 5e3) for index in range(5)) / 2 + field(999, places, 2e4)
    stations = write_csv("stations.csv", "x,y,value", [places + CORNER, values + 0.3 * random.normal(size=3000)])
    return "krige", {**GIVEN, "FIRST_PARTY": stations, "COVARIATES": paths}


def with_steps(count: int) -> tuple[str, dict[str, Any]]:
    """Of 100 stations each."""
    random = np.random.default_rng(0)
    places, hours = random.random((100, 2)) * SIDE, np.repeat(np.arange(count), 100)
    values = np.concatenate([field(hour, places, 2e4) for hour in range(count)]) + 0.2 * random.normal(size=len(hours))
    columns = [
        np.tile(np.arange(100), count),
        np.tile(places + CORNER, (count, 1)),
        1_704_067_200 + 3600 * hours,
        values,
    ]
    stations = write_csv("series.csv", "id,x,y,time,value", columns, "%d,%.1f,%.1f,%d,%.3f")
    return "krigeseries", {**GIVEN, "FIRST_PARTY": stations, "STATION_FIELD": "id", "TIME_FIELD": "time"}


if __name__ == "__main__":
    headless.start()
    sizes = [("covariates", with_covariates, (5, 50, 500)), ("steps", with_steps, (20, 200))]
    header = ["Size", "Seconds", "MB above QGIS's own", "Longest stall (s)", "Longest wait for Cancel (s)"]
    rows = ([f"{n} {name}", *in_fresh_qgis(job(n)).values()] for name, job, counts in sizes for n in counts)
    table("40,000 cells", header, rows)
    leave()

"""What large grids and the other algorithms cost, each as a background task in a fresh QGIS."""

from __future__ import annotations

import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

import headless
from common import HERE, SCRATCH, in_fresh_qgis, leave, table, write_csv
from sample_job import MAPS, SIDE, SOUTH, WEST, grid, sample_stations

FIRST_RELEASE = "d9a5dbf"
LARGEST = "100 million cells, with a covariate as large"
TERRAIN, PLAIN = "`krige` with terrain distance, a million cells", "`krige`, a million cells"
SCENARIOS, MAP = "`simulate`, 20 fields of a million cells", "`predictraster`, a million cells"


def first_release() -> Path:
    folder, archive = SCRATCH / "first", SCRATCH / "first.tar"
    folder.mkdir()
    subprocess.run(["git", "archive", "--output", str(archive), FIRST_RELEASE], cwd=HERE.parent, check=True)
    subprocess.run(["tar", "-xf", str(archive)], cwd=folder, check=True)
    return folder


def other_jobs(stations: dict[str, Any], sample: dict[str, Any], model: str) -> None:
    random, hours = np.random.default_rng(0), np.repeat(np.arange(720), 1000)
    station, places = np.tile(np.arange(1000), 720), [4, 51] + 2 * random.random((1000, 2))
    values = 10 + 5 * np.sin(hours / 4) + random.normal(size=len(hours))
    crowd = write_csv(
        "crowd.csv",
        "id,lon,lat,time,value",
        [station, places[station], 1_704_067_200 + 3600 * hours, values],
        "%d,%.5f,%.5f,%d,%.1f",
    )
    fields = {"STATION_FIELD": "id", "TIME_FIELD": "time", "VALUE_FIELD": "value"}
    covariates = {"COVARIATES": [sample["ELEVATION"], sample["URBAN_DENSITY"]]}
    full_model, out = str(SCRATCH / "full.json"), {"OUTPUT": str(SCRATCH / "out.gpkg")}
    fine = {"COVARIATES": [str(SCRATCH / "fine.tif"), sample["URBAN_DENSITY"]]}
    gdal.Translate(fine["COVARIATES"][0], sample["ELEVATION"], options="-outsize 10000 10000 -r bilinear -co TILED=YES")
    ring = ",".join(
        f"{WEST + x * SIDE / 10} {SOUTH + y * SIDE / 10}" for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    )
    (SCRATCH / "mask.csv").write_text(f'WKT,n\n"POLYGON (({ring}))",1\n')
    gdal.VectorTranslate(
        str(SCRATCH / "mask.gpkg"), str(SCRATCH / "mask.csv"), options="-a_srs EPSG:28992 -nlt POLYGON"
    )
    jobs = {
        "`krige`, the sample with its covariates": ("krige", {**stations, **covariates, **MAPS, "MODEL": full_model}),
        "The same with the report": (
            "krige",
            {**stations, **covariates, **MAPS, "REPORT": str(SCRATCH / "report.html")},
        ),
        "`predictraster`, 10 million cells": ("predictraster", {"MODEL": full_model, **fine, **grid(3162), **MAPS}),
        LARGEST: (
            "predictraster",
            {"MODEL": full_model, **fine, **grid(10_000), **MAPS},
        ),
        "The same, 99% masked": (
            "predictraster",
            {"MODEL": full_model, **fine, **grid(10_000), **MAPS, "MASK": str(SCRATCH / "mask.gpkg")},
        ),
        PLAIN: ("krige", {**stations, **grid(1000), **MAPS}),
        TERRAIN: (
            "krige",
            {**stations, "DEM": sample["ELEVATION"], **grid(1000), **MAPS},
        ),
        MAP: ("predictraster", {"MODEL": model, **grid(1000), **MAPS}),
        SCENARIOS: (
            "simulate",
            {"MODEL": model, **grid(1000), "OUTPUT": MAPS["MEAN"]},
        ),
        "`designnetwork`, 50 sites of 10,000 candidates": (
            "designnetwork",
            {"MODEL": full_model, **covariates, "COUNT": 50, **out},
        ),
        "`designnetwork`, thinning 763 stations": (
            "designnetwork",
            {"MODEL": full_model, **covariates, "MODE": "thin", **out},
        ),
        "`qualitycontrol`, 1,000 stations × 720 hours": ("qualitycontrol", {"INPUT": crowd, **fields, **out}),
    }
    found = {}
    for name, job in jobs.items():
        # Short jobs that enter a ratio get the best of three.
        runs = [in_fresh_qgis(job) for _ in range(3 if name in (TERRAIN, PLAIN, SCENARIOS, MAP) else 1)]
        found[name] = min(runs, key=lambda own: own["seconds"])
        if name == LARGEST:
            old, old_model = first_release(), {"MODEL": str(SCRATCH / "old.json")}
            in_fresh_qgis(("fit", {**stations, **covariates, **old_model}), checkout=old)
            found["The same in release 1.0.0"] = in_fresh_qgis((job[0], {**job[1], **old_model}), checkout=old)
    header = ["Job", "Seconds", "MB above QGIS's own", "Longest stall (s)", "Longest wait for Cancel (s)"]
    table("As background tasks", header, ([name, *own.values()] for name, own in found.items()))
    pairs = [(TERRAIN, PLAIN), (SCENARIOS, MAP), ("The same in release 1.0.0", LARGEST)]
    table(
        "Ratios of time", ["Of", "Over", "Ratio"], ([a, b, found[a]["seconds"] / found[b]["seconds"]] for a, b in pairs)
    )


if __name__ == "__main__":
    run_algorithm = headless.start()
    files, given = sample_stations(run_algorithm)
    fitted = run_algorithm("krigingle:fit", {**given, "MODEL": str(SCRATCH / "model.json")})["MODEL"]
    other_jobs(given, files, fitted)
    leave()

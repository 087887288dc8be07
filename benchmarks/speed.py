"""The main job beside its peers, and what large grids and the other algorithms cost."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import gdal
from scipy.linalg import blas

import headless
from common import SCRATCH, in_fresh_qgis, leave, peer, seconds, table, write_csv
from kriging_le.engine import Sites, load_model

PARTIES = ("FIRST_PARTY", "SECOND_PARTY", "THIRD_PARTY")
MAPS = {"MEAN": str(SCRATCH / "mean.tif"), "UNCERTAINTY": str(SCRATCH / "sd.tif")}
WEST, SOUTH, SIDE = 58_000, 360_000, 208_000


def grid(width: int, height: int | None = None) -> dict[str, Any]:
    size = SIDE / width
    return {
        "EXTENT": f"{WEST},{WEST + SIDE},{SOUTH},{SOUTH + size * (height or width)} [EPSG:28992]",
        "CELL_SIZE": size,
    }


def centres(width: int, height: int) -> Any:
    """Row by row from the north."""
    rows, columns = np.indices((height, width)).reshape(2, -1)
    return np.column_stack([WEST + (columns + 0.5) * SIDE / width, SOUTH + (height - rows - 0.5) * SIDE / width])


def beside_peers(run: Any, stations: dict[str, Any], model: str) -> None:
    fitted = load_model(model)
    job = fitted.stations.sites.positions, fitted.stations.values, centres(400, 300)
    times = {name: peer(name, *job)[0] for name in ("PyKrige", "scikit-learn", "GPBoost", "GSTools", "gstat")}
    times.update({name: min(times[name], peer(name, *job)[0]) for name in ("PyKrige", "scikit-learn")})
    fastest = min(times.values())
    for kernel in ("exponential", "auto"):
        parameters = {**stations, **grid(400, 300), **MAPS, "KERNEL": kernel}
        times[f"Kriging-LE, {kernel}"] = seconds(lambda given=parameters: run("krigingle:krige", given), 3)  # type: ignore[misc]
    table(
        "763 stations, 120,000 cells",
        ["Program", "Seconds", "Ratio to the fastest peer"],
        [[n, t, t / fastest] for n, t in times.items()],
    )

    large = seconds(lambda: run("krigingle:predictraster", {"MODEL": model, **grid(2000), **MAPS}), 2)
    rows = np.random.default_rng(0).choice(2000 * 2000, 100_000)
    sites = Sites(centres(2000, 2000)[rows])
    # So few sites at a time are worked out exactly.
    exact = [fitted.predict(sites.take(slice(start, start + 400))) for start in range(0, len(sites), 400)]
    mean, sd = np.concatenate([p.mean for p in exact]), np.concatenate([p.sd for p in exact])
    maps = [np.frombuffer(gdal.Open(path).ReadRaster(), np.float32)[rows] for path in MAPS.values()]
    square = np.asfortranarray(np.random.default_rng(0).random((3000, 3000)))
    peak = 2 * 3000**3 / seconds(lambda: blas.dgemm(1.0, square, square), 3)
    exact_rate = (
        len(sites)
        * len(fitted.weights)
        * 763**2
        / seconds(lambda: [p._whole.posterior.moments(fitted.spec.targets(sites)) for p in fitted.predictors])
    )
    figures = {
        "Seconds": large,
        "Kernels averaged": len(fitted.weights),
        "Cells per second, over PyKrige's": 4e6 / large / (120_000 / times["PyKrige"]),
        "Largest error of the mean, in % of the deviation": 100 * float((np.abs(maps[0] - mean) / sd).max()),
        "Largest error of the deviation, in %": 100 * float(np.abs(maps[1] / sd - 1).max()),
        "Matrix-multiply rate, GFLOP/s": peak / 1e9,
        "Share of it that exact prediction reaches": exact_rate / peak,
        "Rate that exact prediction would need to be as fast, over it": 4e6
        * len(fitted.weights)
        * 763**2
        / large
        / peak,
    }
    table("2000 × 2000 cells", ["Figure", "Value"], figures.items())


def other_jobs(run: Any, stations: dict[str, Any], sample: dict[str, Any], model: str) -> None:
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
        "`predictraster`, 4 million cells": ("predictraster", {"MODEL": full_model, **fine, **grid(2000), **MAPS}),
        "100 million cells, with a covariate as large": (
            "predictraster",
            {"MODEL": full_model, **fine, **grid(10_000), **MAPS},
        ),
        "The same, 99% masked": (
            "predictraster",
            {"MODEL": full_model, **fine, **grid(10_000), **MAPS, "MASK": str(SCRATCH / "mask.gpkg")},
        ),
        "`krige` with terrain distance, a million cells": (
            "krige",
            {**stations, "DEM": sample["ELEVATION"], **grid(1000), **MAPS},
        ),
        "`simulate`, 20 fields of a million cells": (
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
    rows = ([name, *in_fresh_qgis(job).values()] for name, job in jobs.items())
    table(
        "As background tasks",
        ["Job", "Seconds", "MB above QGIS's own", "Longest stall (s)", "Longest wait for Cancel (s)"],
        rows,
    )


def main() -> None:
    run = headless.start()
    sample = run("krigingle:sampledata", {"OUTPUT": str(SCRATCH)})
    stations = {**{party: sample[party] for party in PARTIES}, **{f"{party}_FIELD": "temperature" for party in PARTIES}}
    model = run("krigingle:fit", {**stations, "MODEL": str(SCRATCH / "model.json")})["MODEL"]
    beside_peers(run, stations, model)
    other_jobs(run, stations, sample, model)
    leave()


if __name__ == "__main__":
    main()

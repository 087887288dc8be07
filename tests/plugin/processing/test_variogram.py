import json
from pathlib import Path

import numpy as np
import pytest

from helpers import points, rough_field
from qgis_helpers import layer, read_vector

ORIGIN = np.array([1e5, 4e5])


def test_it_matches_gstat(run, data):
    meuse = {"INPUT": str(data / "meuse" / "samples.csv"), "VALUE_FIELD": "log_zinc", "STATION_CRS": "EPSG:28992"}
    found = read_vector(
        run("variogram", **meuse, BIN_WIDTH=100, CUTOFF=1500, OUTPUT="memory:", REPORT="r.html")["OUTPUT"]
    )
    expected = np.genfromtxt(data / "meuse" / "gstat_variogram.csv", delimiter=",", skip_header=1)
    ours = np.column_stack(
        [found[name][found["variogram"] == "all"] for name in ("upper", "pairs", "distance", "classical")]
    )
    np.testing.assert_allclose(ours, expected, rtol=1e-9)
    assert found["pairs"][found["variogram"] != "all"].sum() == expected[:, 1].sum()
    assert "differs by direction" in run.log and (run.folder / "r.html").read_text().count("<img") == 1


def test_the_robust_estimator_and_the_trend_warning(run):
    positions, values = points(400), np.random.default_rng(0).normal(size=400)
    values[0] = 100

    def variogram(values, **options):
        stations = layer(positions + ORIGIN, {"v": values}, "EPSG:28992")
        found = read_vector(run("variogram", INPUT=stations, VALUE_FIELD="v", OUTPUT="memory:", **options)["OUTPUT"])
        return [np.median(found[name][found["variogram"] == "all"]) for name in ("classical", "robust")]

    classical, robust = variogram(values)
    assert classical > 10 and robust == pytest.approx(1, abs=0.3)
    variogram(values[::-1].clip(-5, 5) + positions[:, 0] / 1e4)
    assert "may be a trend" in run.log
    assert variogram(values.clip(-5, 5) + positions[:, 0] / 1e4, DETREND=True)[0] == pytest.approx(1, abs=0.2)
    assert "may be a trend" not in run.log


def test_a_simulation_has_its_models_variogram_whose_fit_can_go_back_in(run):
    """The stations lie far from the grid, so the realisation is as good as unconditional."""
    stations = {
        "FIRST_PARTY": layer(points(30) + ORIGIN, {"v": rough_field(points(30))}, "EPSG:28992"),
        "FIRST_PARTY_FIELD": "v",
    }
    model = run("fit", **stations, KERNEL="exponential", FIXED="sill=2; range=400; nugget=0.5", MODEL="m.json")["MODEL"]
    field = run(
        "simulate", MODEL=model, COUNT=2, EXTENT="60000,80000,400000,420000 [EPSG:28992]", CELL_SIZE=50, OUTPUT="s.tif"
    )["OUTPUT"]
    results = run("variogram", RASTER=field, BAND=2, CUTOFF=2000, OUTPUT="memory:", PARAMETERS="p.json")
    found = read_vector(results["OUTPUT"])
    everywhere = found["variogram"] == "all"
    np.testing.assert_allclose(
        found["classical"][everywhere], 2.5 - 2 * np.exp(-found["distance"][everywhere] / 400), rtol=0.12
    )

    fitted = json.loads(Path(results["PARAMETERS"]).read_text())["parameters"]
    ranges = {}
    for use in ("fixed", "prior", "start"):
        summary = run("fit", **stations, PARAMETERS=results["PARAMETERS"], PARAMETER_USE=use, MODEL="n.json")["SUMMARY"]
        ranges[use] = json.loads(summary)["parameters"]["range"]
    assert (
        ranges["fixed"] == fitted["range"]
        and fitted["range"] / 2 < ranges["prior"] < 2 * fitted["range"] < ranges["start"]
    )
    again = json.loads(run("fit", **stations, PARAMETERS=model, MODEL="n.json")["SUMMARY"])["parameters"]
    assert again == {"sill": 2, "range": 400, "nugget": 0.5}

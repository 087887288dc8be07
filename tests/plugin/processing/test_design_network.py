import numpy as np
import pytest
from qgis.core import QgsDistanceArea, QgsProcessingException

from kriging_le.engine import Sites, load_model
from kriging_le.engine.covariance.terrain import farthest_points
from kriging_le.engine.uses.design.adding import add_stations
from kriging_le.engine.uses.design.objective import Objective
from qgis_helpers import GRID, POSITIONS, box, field, layer, read_raster, read_vector


@pytest.fixture
def model(run):
    crowd = POSITIONS[::-1] * [1, 0] + POSITIONS * [0, 1]
    third = layer(crowd, {"t": field(crowd) + 1 + 0.3 * np.sin(crowd[:, 0] * 1e4)})
    return {
        "MODEL": run(
            "fit",
            FIRST_PARTY=run.table(),
            FIRST_PARTY_FIELD="temp",
            THIRD_PARTY=third,
            THIRD_PARTY_FIELD="t",
            MODEL="m.json",
        )["MODEL"],
        **GRID,
    }


def test_a_budget_is_spent_and_the_map_keeps_the_promise(run, model):
    costs = {"BUDGET": 20, "FIRST_PARTY_COST": 4, "THIRD_PARTY_COST": 1}
    results = run("designnetwork", **model, **costs, OUTPUT="o.gpkg", UNCERTAINTY="u.tif", REPORT="r.html")
    sites = read_vector(results["OUTPUT"])
    assert sites["total_cost"][-1] == 20 and sites["rank"].tolist() == list(range(1, len(sites["rank"]) + 1))
    before, after = results["UNCERTAINTY_BEFORE"], results["UNCERTAINTY_AFTER"]
    assert before**2 - after**2 == pytest.approx(sites["total_gain"][-1])
    assert np.sqrt(np.mean(read_raster(results["UNCERTAINTY"]) ** 2)) == pytest.approx(after, rel=1e-5)
    assert "<img" in (run.folder / "r.html").read_text()


@pytest.mark.parametrize("shape", ["Point (5 52)", "LineString (4 52, 5 52, 5 53)", "Polygon " + box(4.2, 52, 5, 52.5)])
def test_candidates_come_from_points_lines_or_polygons(run, model, shape):
    candidates = layer([shape], kind=shape.split()[0])
    sites = read_vector(
        run("designnetwork", **model, CANDIDATES=candidates, COUNT=3, PARTY="third", OUTPUT="memory:")["OUTPUT"]
    )
    assert set(sites["network"]) == {"Third party"} and len(sites["rank"]) == (1 if shape.startswith("Point") else 3)
    assert max(site.distance(next(candidates.getFeatures()).geometry()) for site in sites["geometry"]) < 1e-9


def test_weights_draw_the_sites(run, model):
    weight = run.raster("people.tif", lambda positions: 1.0 * (positions[:, 0] > 6))
    sites = read_vector(run("designnetwork", **model, WEIGHT=weight, COUNT=4, OUTPUT="memory:")["OUTPUT"])
    assert min(site.asPoint().x() for site in sites["geometry"]) > 5.9


def test_thinning_stays_within_the_allowed_rise(run, model):
    results = run(
        "designnetwork", **model, MODE="thin", MAX_RISE=4, OUTPUT="memory:", UNCERTAINTY="u.tif", REPORT="r.html"
    )
    stations = read_vector(results["OUTPUT"])
    count = (stations["advice"] == "can go").sum()
    assert len(stations["rank"]) == 60 and count > 5 and stations["rise"][count - 1] <= 4 < stations["rise"][count]
    assert results["UNCERTAINTY_AFTER"] / results["UNCERTAINTY_BEFORE"] == pytest.approx(
        1 + stations["rise"][count - 1] / 100
    )


def test_routes_have_their_lengths_in_metres(run, model):
    starts = layer([(4.5, 52), (6, 52.5)], {"reach": [60_000, None]})
    routes = {"MODE": "route", "STARTS": starts, "LENGTH_FIELD": "reach", "LENGTH": 90_000, "INTERVAL": 10_000}
    results = run("designnetwork", **model, **routes, OUTPUT="memory:", UNCERTAINTY="u.tif")
    found, ellipsoid = read_vector(results["OUTPUT"]), QgsDistanceArea()
    ellipsoid.setEllipsoid("WGS84")
    assert [ellipsoid.measureLength(line) for line in found["geometry"]] == pytest.approx([60_000, 90_000], rel=1e-3)
    assert found["readings"].tolist() == [7, 10]
    assert np.sqrt(np.mean(read_raster(results["UNCERTAINTY"]) ** 2)) == pytest.approx(
        results["UNCERTAINTY_AFTER"], rel=1e-4
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"BUDGET": 0, "FIRST_PARTY_COST": 1}, "buys no station"),
        ({"COUNT": 0}, "buys no station"),
        ({"FIRST_PARTY_COST": 1}, "costs but no budget"),
        ({"CANDIDATES": lambda: layer([])}, "has no candidates"),
        ({"CANDIDATES": lambda: layer([(20, 20)])}, "no candidate sites at which the covariates are known"),
        ({"EXTENT": "10,11,52,53 [EPSG:4326]"}, "outside the covariates"),
        ({"MODE": "route"}, "Routes need starts"),
    ],
)
def test_impossible_requests_get_a_clear_error(run, sample_model, parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        run(
            "designnetwork",
            **sample_model,
            **{k: v() if callable(v) else v for k, v in parameters.items()},
            OUTPUT="memory:",
        )


def test_the_sites_beat_random_and_farthest_point_designs(model):
    fitted, random = load_model(model["MODEL"]), np.random.default_rng(0)
    area = Sites(np.indices((25, 18)).reshape(2, -1).T / 10 + [4.05, 51.35], True)
    objective, official = Objective(fitted, area), np.zeros(8, dtype=int)
    rivals = [
        *(random.choice(len(area), 8, replace=False) for _ in range(100)),
        farthest_points(area.positions * [0.61, 1], 8),
    ]
    assert add_stations(objective, area, {0: 1}, 8).gain.sum() > max(
        objective.gains(area.take(rows), official).sum() for rows in rivals
    )

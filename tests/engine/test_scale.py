"""The approximations for many cells and many stations, against the exact answer."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import points, rmse, rough_field, two_networks
from kriging_le.engine import Settings, Simulation, Sites, Stations, fit, station_table, summarise
from kriging_le.engine.covariance.terrain import Relief, Terrain
from kriging_le.engine.synthetic import Region, scattered, waves


@pytest.mark.parametrize("kernel", ["auto", "exponential", "gaussian", "spherical"])
def test_the_far_field_stays_within_a_hundredth_of_the_local_deviation(kernel):
    region = Region()

    def sites(positions):
        return Sites(positions, True, {"elevation": region.elevation(positions)})

    def field(positions):
        return region.temperature(positions) + 2 * np.sin(region.elevation(positions) / 40) * np.cos(
            positions[:, 1] * 3
        )

    stations = region.stations(field).take(slice(None, None, 2))
    model = fit(replace(stations, sites=sites(stations.sites.positions)), Settings(kernel))
    grid = sites(scattered(60_000, 1))
    fast = model.predict(grid)
    # So few sites at a time are worked out exactly.
    exact = [model.predict(grid.take(slice(start, start + 400))) for start in range(0, 20_000, 400)]
    mean, sd = np.concatenate([p.mean for p in exact]), np.concatenate([p.sd for p in exact])
    assert 0 < (np.abs(fast.mean[:20_000] - mean) / sd).max() < 0.01
    assert np.abs(fast.sd[:20_000] / sd - 1).max() < 0.01


@pytest.mark.parametrize("kind", ["terrain", "background", "covariates"])
def test_the_far_field_holds_where_an_input_changes_from_cell_to_cell(kind):
    stations, random = two_networks(300, 100), np.random.default_rng(0)
    cells = 3e4 + 200.0 * np.indices((150, 150)).reshape(2, -1).T
    relief = Relief.around(stations.sites)
    if kind == "terrain":
        relief = replace(relief, step=relief.step * 4, heights=relief.heights[::4, ::4])
        terrain = Terrain.build(relief.filled(100 * waves(1, 9e3, 30)(relief.positions())), stations.sites.positions)

    def sites(positions):
        # A few lone cells are unlike all around them.
        rough = waves(2, 6e3, 30)(positions) + 3 * (random.random(len(positions)) < 3e-4)
        if kind == "terrain":
            return Sites(positions, terrain=terrain.coordinates(positions))
        return Sites(positions, background=rough) if kind == "background" else Sites(positions, False, {"c": rough})

    stations = replace(stations, sites=sites(stations.sites.positions))
    stations.values[:] += np.sin(2 * waves(2, 6e3, 30)(stations.sites.positions))
    fixed = {"terrain": {"range:terrain": 1000.0}, "background": {"range:background": 1.5}, "covariates": {}}[kind]
    model, grid = fit(stations, Settings("exponential", "isotropic", transform="none", fixed=fixed)), sites(cells)
    fast = model.predict(grid)
    exact = [model.predict(grid.take(slice(start, start + 900))) for start in range(0, len(grid), 900)]
    mean, sd = np.concatenate([p.mean for p in exact]), np.concatenate([p.sd for p in exact])
    assert 1e-6 < (np.abs(fast.mean - mean) / sd).max() < 0.01 and np.abs(fast.sd / sd - 1).max() < 0.01


def test_scenarios_of_many_cells_are_those_of_a_few():
    fixed = {"sill": 3.0, "range": 2e4, "nugget": 1e-10, "noise:crowd": 0.6}
    model = fit(two_networks(100, 200), Settings("exponential", robust=False, fixed=fixed))
    grid = Sites(3e4 + 200.0 * np.indices((150, 150)).reshape(2, -1).T)
    some = grid.take(slice(None, None, 45))
    many, few = Simulation(model, 5).at(grid)[::45], Simulation(model, 5).at(some)
    assert 1e-5 < (np.abs(many - few).T / model.predict(some).sd).max() < 0.02


@pytest.fixture(scope="module")
def many():
    positions = points(3600)
    truth = rough_field(positions, length=1.5e4) + positions[:, 0] % 7000 / 3000
    stations = two_networks(100, 2900, field=lambda _: truth[:3000])
    stations.values[[500, 2500]] += 40
    sites = Sites(positions, covariates={"ridge": positions[:, 0] % 7000})
    stations = replace(stations, sites=sites.take(slice(3000)))
    return (
        stations,
        sites.take(slice(3000, None)),
        truth[3000:],
        fit(stations, Settings("exponential", "isotropic", bias="offset")),
    )


def test_neighbours_keep_bias_drift_robustness_and_accuracy(many):
    stations, sites, truth, model = many
    summary = summarise(model)
    assert summary.networks[1].bias.value == pytest.approx(2, abs=0.2)
    assert summary.effects["ridge"].value == pytest.approx(1 / 3000, rel=0.05)
    assert station_table(model).flag[[500, 2500]].tolist() == ["outlier"] * 2
    known = {name: summary.parameters[name] for name in ("sill", "range", "nugget")}
    exact = fit(stations, Settings("exponential", solver="exact", fixed=known)).predict(sites)
    prediction = model.predict(sites)
    assert rmse(prediction.mean, truth) < 1.02 * rmse(exact.mean, truth)
    assert 0.92 < np.mean(np.abs(prediction.mean - truth) < 1.96 * prediction.sd) < 0.99


def test_neighbours_leave_no_seams():
    positions = points(3000)
    values = np.sin(positions / 9000).sum(axis=1) + 0.5 * np.random.default_rng(0).normal(size=3000)
    model = fit(Stations(Sites(positions), values), Settings("gaussian", "isotropic"))
    line = np.linspace([0, 3e4], [1e5, 6e4], 450)
    prediction = model.predict(Sites(line))
    # A jump of even a tenth of the standard deviation would stand out of the third differences.
    assert np.abs(np.diff(prediction.mean, 3)).max() < 0.1 * prediction.sd.min()
    assert rmse(prediction.mean, np.sin(line / 9000).sum(axis=1)) < 0.12

"""Synthetic fields with walls in them."""

import numpy as np
import pytest

from kriging_le.engine import Settings, Simulation, Sites, Stations, fit
from kriging_le.engine.covariance.barriers import Barriers

WALL = np.array([[[500.0, -5000], [500, 700]]])


def line(*points):
    points = np.array(points, dtype=float)
    return np.stack([points[:-1], points[1:]], axis=1)


def stepped(positions):
    """Waves, and a step along the wall that shrinks to nothing at its end."""
    x, y = positions.T
    step = 5 * np.sign(x - 500) * np.clip((700 - y) / 200, 0, 1)
    return np.sin(x / 170) + np.cos(y / 210) + step


def sites(barriers, positions):
    positions = np.array(positions, dtype=float)
    return Sites(positions, barriers=barriers.coordinates(positions))


def built(segments, seed=0, count=150):
    positions = np.random.default_rng(seed).random((count, 2)) * 1000
    return Barriers.build(segments, Sites(positions)), positions


def distance(barriers, first, second):
    placed = sites(barriers, [first, second])
    if placed.barriers[0, 0] != placed.barriers[1, 0]:
        return np.inf
    return np.linalg.norm(np.diff(np.hstack([placed.positions, placed.barriers]), axis=0))


def test_a_wall_halves_the_error_and_the_intervals_beside_it_hold():
    ratios, covered = [], []
    for seed in range(3):
        random = np.random.default_rng(10 + seed)
        barriers, positions = built(WALL, seed)
        values, targets = stepped(positions) + 0.1 * random.normal(size=150), random.random((3000, 2)) * 1000
        truth = stepped(targets) + 0.1 * random.normal(size=3000)
        plain = fit(Stations(Sites(positions), values)).predict(Sites(targets))
        walled = fit(Stations(sites(barriers, positions), values)).predict(sites(barriers, targets))
        ratios.append(np.sqrt(np.mean((walled.mean - truth) ** 2) / np.mean((plain.mean - truth) ** 2)))
        beside = (np.abs(targets[:, 0] - 500) < 50) & (targets[:, 1] < 700)
        covered.append(np.mean(((walled.quantile(0.025) < truth) & (truth < walled.quantile(0.975)))[beside]))
    assert max(ratios) < 0.5 and np.mean(covered) >= 0.88


@pytest.mark.parametrize("length", [40, 150, 600])
@pytest.mark.parametrize("turn", [0, 0.5, 2.2])
def test_across_a_wall_is_about_as_far_as_round_it(length, turn):
    along, across = np.array([np.sin(turn), np.cos(turn)]), np.array([np.cos(turn), -np.sin(turn)])
    barriers, _ = built(line(500 - along * length / 2, 500 + along * length / 2))
    assert 0.7 * length < distance(barriers, 500 - 0.01 * across, 500 + 0.01 * across) < 2 * length
    assert distance(barriers, [50, 50], [90, 80]) == pytest.approx(50, rel=0.15)


def test_two_fjords_are_as_far_apart_as_the_way_by_sea():
    coast = [(-2e4, 800), (400, 800), (400, 100), (480, 100), (480, 800), (520, 800), (520, 100), (600, 100)]
    barriers, _ = built(line(*coast, (600, 800), (2e4, 800)))
    assert distance(barriers, [440, 150], [560, 150]) == pytest.approx(1345, rel=0.3)
    assert distance(barriers, [440, 150], [440, 350]) < 400
    assert distance(barriers, [479.9, 150], [480.1, 150]) == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_every_site_is_on_its_own_side_of_a_ragged_shore(seed):
    random = np.random.default_rng(seed)
    turns = np.linspace(0, 2 * np.pi, 2001)
    radii = 300 + sum(40 / k * np.sin(k * turns + random.random() * 7) for k in (2, 5, 17, 60))
    barriers, _ = built(line(*(500 + radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]))), seed)
    pick, inside = random.integers(2000, size=3000), random.random(3000) < 0.5
    reach = radii[pick] + np.where(inside, -1, 1) * random.uniform(0.01, 5, 3000)
    regions = barriers.coordinates(500 + reach[:, None] * np.column_stack([np.cos(turns[pick]), np.sin(turns[pick])]))
    land, sea = barriers.coordinates(np.array([[500.0, 500], [0, 0]]))[:, 0]
    assert land != sea and np.array_equal(regions[:, 0], np.where(inside, land, sea))


@pytest.mark.parametrize("kernel", ["exponential", "spherical", "gaussian"])
def test_the_covariance_is_valid_and_scenarios_and_large_maps_agree_with_it(kernel):
    barriers, positions = built(np.vstack([WALL, line((100, 100), (300, 100), (200, 300), (100, 100))]), count=300)
    values = stepped(positions) + 0.1 * np.random.default_rng(1).normal(size=300)
    model = fit(Stations(sites(barriers, positions), values), Settings(kernel=kernel))
    grid = sites(barriers, np.indices((200, 200)).reshape(2, -1).T * 5.0 + 2)
    some, predictor = np.arange(0, 40_000, 97), model.predictors[0]
    placed = model.spec.targets(grid.take(some)).coordinates
    variances = np.linalg.eigvalsh(predictor.kernel.covariance(predictor.values, placed, placed))
    assert variances[0] > -1e-8 * variances[-1]
    whole, exact = model.predict(grid), model.predict(grid.take(some))
    assert np.abs((whole.mean[some] - exact.mean) / exact.sd).max() < 0.02
    fields = Simulation(model, 200).at(grid.take(some))
    assert np.median(fields.std(axis=1) / exact.sd) == pytest.approx(1, abs=0.15)
    assert np.abs((fields.mean(axis=1) - exact.mean) / exact.sd).max() < 0.5

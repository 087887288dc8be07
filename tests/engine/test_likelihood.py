from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from helpers import points, smooth, textbook, two_networks
from kriging_le.engine import Network, Settings, Sites, Stations, fit, station_table
from kriging_le.engine.covariance.families import FAMILIES
from kriging_le.engine.covariance.structures import Structure, build_kernel
from kriging_le.engine.equations.specification import Specification
from kriging_le.engine.equations.system import Weights
from kriging_le.engine.equations.transforms import Transform
from kriging_le.engine.fitting.priors import Priors
from kriging_le.engine.solving.blocks import Block, whole
from kriging_le.engine.solving.leave_one_out import leave_one_out
from kriging_le.engine.solving.likelihood import Likelihood

FIXED = {"sill": 3.0, "range": 2e4, "nugget": 0.05, "noise:crowd": 0.6}


def everything():
    """Stations that bring every kind of parameter into play."""
    random, count = np.random.default_rng(3), 60
    positions = points(count) / 2e4 + [5, 50]
    sites = Sites(
        positions,
        True,
        {"hill": random.normal(size=count), "use": random.integers(3, size=count)},
        background=random.normal(10, 2, count),
        height=random.random(count) * 500,
        time=random.random(count) * 3600,
        terrain=random.normal(size=(count, 10)),
    )
    networks = (Network("a"), Network("b", 3), Network("c", 2, other_variable=True))
    proxies = {"people": random.random(count), "make": random.choice(["x", "y"], count)}
    values = smooth(points(count)) + random.normal(size=count)
    return Stations(sites, values, np.arange(count) % 3, networks, None, random.random(count) / 5, proxies, proxies)


STRUCTURES = [
    *((Structure(family, anisotropic=True, local_bias=True), "metric") for family in FAMILIES),
    (Structure("matern", anisotropic=True, per_axis=True), "separable"),
    (
        Structure("matern32", anisotropic=True, long_family="exponential", covariate="hill", background_axis=True),
        "advected",
    ),
    (Structure("exponential"), "product_sum"),
    (Structure("none"), "metric"),
]
CHAINED = [
    Block(np.arange(25)),
    Block(np.arange(10, 45), 15),
    Block(np.r_[0:60:9][:5].tolist() + list(range(45, 60)), 5),
]


@pytest.mark.parametrize("blocks", [whole(60), CHAINED], ids=["exact", "neighbours"])
@pytest.mark.parametrize(("structure", "space_time"), STRUCTURES, ids=lambda value: getattr(value, "family", value))
@pytest.mark.parametrize("bias", ["auto", "scaling"])
def test_gradient_matches_finite_differences(structure, space_time, blocks, bias):
    blocks = [replace(block, rows=np.array(block.rows)) for block in blocks]
    spec = Specification(
        everything(),
        Settings(categorical=("use",), second_order=bias == "auto", bias=bias, start={"range:covariate:hill": 1.0}),
        Transform(),
    )
    random = np.random.default_rng(1)
    system = replace(spec.system, weights=Weights(*random.uniform(0.5, 4, (4, 60))))
    kernel = build_kernel(structure, spec.axes, space_time)
    search = Priors(spec).search(kernel)
    vector = search.centre + 0.3 * search.step * random.normal(size=len(search.names))

    def at(vector):
        return Likelihood(system, kernel, search.values(vector), blocks)

    slope = at(vector).slope(search.names)
    numeric = [(at(vector + step).cost - at(vector - step).cost) / 2e-5 for step in 1e-5 * np.diag(search.step)]
    np.testing.assert_allclose(slope.gradient * search.step, numeric, rtol=1e-4, atol=1e-5)
    assert np.linalg.eigvalsh(slope.information * np.outer(search.step, search.step)).min() > -1e-8
    assert leave_one_out(system, kernel, search.values(vector), blocks).cost == pytest.approx(at(vector).cost)


def dense(stations, values=FIXED):
    positions = stations.sites.positions
    field = values["sill"] * np.exp(-cdist(positions, positions) / values["range"])
    covariance = field + np.diag(values["nugget"] + values["noise:crowd"] ** 2 * stations.network)
    return field, covariance, np.column_stack([np.ones(len(stations)), stations.network])


def test_cost_is_the_density_of_error_contrasts():
    stations = two_networks(10, 20)
    spec = Specification(stations, Settings(fixed={"noise:crowd": 1.0}), Transform())
    kernel = build_kernel(Structure("exponential"), spec.axes, "metric")
    gaps = []
    for values in (FIXED, {"sill": 1.0, "range": 5e4, "nugget": 0.3, "noise:crowd": 1.5}):
        _, covariance, design = dense(stations, values)
        contrasts = null_space(design.T)
        density = multivariate_normal(cov=contrasts.T @ covariance @ contrasts).logpdf(contrasts.T @ stations.values)
        gaps.append(Likelihood(spec.system, kernel, values, whole(30)).cost + density)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


def test_leave_one_out_matches_brute_force():
    stations = two_networks(10, 20)
    table = station_table(fit(stations, Settings(kernel="exponential", robust=False, fixed=FIXED)))
    field, covariance, design = dense(stations)
    for row in range(len(stations)):
        rest = np.arange(len(stations)) != row
        given = covariance[np.ix_(rest, rest)], field[rest][:, [row]]
        mean, variance = textbook(*given, 3.05, design[rest], np.array([[1.0, 0.0]]), stations.values[rest])
        assert (table.left_out[row], table.left_out_sd[row]) == pytest.approx((mean[0], variance[0, 0] ** 0.5))
        mean, variance = textbook(*given, covariance[row, row], design[rest], design[[row]], stations.values[rest])
        assert table.z[row] == pytest.approx((stations.values[row] - mean[0]) / variance[0, 0] ** 0.5)


@pytest.mark.parametrize("smoothness", [0.2, 0.5, 1.0, 1.5, 2.5, 10.0])
def test_free_matern_matches_the_bessel_form(smoothness):
    lag = np.geomspace(1e-6, 30, 500)
    scaled = np.sqrt(2 * smoothness) * lag
    expected = 2 ** (1 - smoothness) / special.gamma(smoothness) * scaled**smoothness * special.kv(smoothness, scaled)
    np.testing.assert_allclose(FAMILIES["matern"](lag**2, smoothness, False)[0], expected, atol=2e-8)
    closed = {0.5: "exponential", 1.5: "matern32", 2.5: "matern52"}.get(smoothness)
    if closed:
        np.testing.assert_allclose(FAMILIES[closed](lag**2, 0.0, False)[0], expected, atol=1e-12)


@pytest.mark.parametrize(("structure", "space_time"), STRUCTURES, ids=lambda value: getattr(value, "family", value))
def test_the_prior_variance_is_the_covariances_diagonal(structure, space_time):
    spec = Specification(everything(), Settings(start={"range:covariate:hill": 1.0}), Transform())
    kernel, coordinates = build_kernel(structure, spec.axes, space_time), spec.system.coordinates
    search = Priors(spec).search(kernel)
    values = search.values(search.centre)
    among = kernel.covariance(values, coordinates, coordinates)
    np.testing.assert_allclose(kernel.variance(values, coordinates), among.diagonal())

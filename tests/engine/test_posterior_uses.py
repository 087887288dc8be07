"""Area means, simulation and validation, against the textbook's dense posterior."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

from helpers import points, textbook, two_networks
from kriging_le.engine import Settings, Simulation, Sites, fit, predict_area, station_table
from kriging_le.engine.assessment.validation import validate
from kriging_le.engine.base.settings import CHOICES

FIXED = {"sill": 3.0, "range": 2e4, "nugget": 0.05, "noise:crowd": 0.6}
PLAIN = Settings("exponential", robust=False, fixed=FIXED)


def dense_posterior(stations, targets):
    def covariance(first, second):
        return 3 * np.exp(-cdist(first, second) / 2e4)

    own, design = stations.sites.positions, np.column_stack([np.ones(len(stations)), stations.network])
    among = covariance(own, own) + np.diag(0.05 + 0.36 * stations.network)
    prior = covariance(targets, targets) + 0.05 * np.eye(len(targets))
    return textbook(
        among, covariance(own, targets), prior, design, np.tile([1.0, 0], (len(targets), 1)), stations.values
    )


def test_an_areas_mean_uses_the_full_covariance():
    stations, cells = two_networks(), points(600, 3) / 2
    mean, covariance = dense_posterior(stations, cells)
    area = predict_area(fit(stations, PLAIN), Sites(cells))
    assert (area.mean[0], area.sd[0]) == pytest.approx((mean.mean(), covariance.mean() ** 0.5), rel=1e-3)
    assert area.sd[0] < np.sqrt(covariance.diagonal()).mean() / 3


def test_realisations_have_the_posteriors_covariance():
    stations = two_networks()
    targets = np.vstack([points(30, 3), [5e4, 5e4] + np.outer([0, 300, 1000, 3000, 1e4], [1, 0]), [[3e5, 3e5]]])
    mean, covariance = dense_posterior(stations, targets)
    fields = Simulation(fit(stations, PLAIN), 4000, seed=1).at(Sites(targets))
    sd = np.sqrt(covariance.diagonal())
    assert (np.abs(fields.mean(axis=1) - mean) / sd).max() < 0.07
    assert np.abs((np.cov(fields) - covariance) / np.outer(sd, sd)).max() < 0.15
    expected = covariance[30, 30] + covariance.diagonal()[31:35] - 2 * covariance[30, 31:35]
    np.testing.assert_allclose((fields[31:35] - fields[30]).var(axis=1), expected, rtol=0.1)


@pytest.mark.parametrize(
    "settings", [*map(Settings, CHOICES["kernel"]), Settings(transform="log"), Settings(solver="neighbours")], ids=str
)
def test_realisations_match_the_prediction_for_every_kind_of_model(settings):
    model, sites = fit(two_networks(20, 300 if settings.solver == "neighbours" else 40), settings), Sites(points(60, 3))
    fields, prediction = Simulation(model, 1500).at(sites), model.predict(sites)
    assert (np.abs(fields.mean(axis=1) - prediction.mean) / prediction.sd).max() < 0.12
    assert np.abs(fields.std(axis=1) / prediction.sd - 1).mean() < 0.05
    area = predict_area(model, sites)
    assert fields.mean(axis=0).std() == pytest.approx(area.sd[0], rel=0.15)


def test_cross_validation_matches_refitting_without_the_fold():
    stations = two_networks(20, 40)
    model = fit(stations, PLAIN)
    validation, official = validate(model), model.spec.order[model.spec.reference[model.spec.order]]
    means, sds = np.empty((2, 20))
    for fold in (official[start::5] for start in range(5)):
        mean, covariance = dense_posterior(stations.take(~np.isin(np.arange(60), fold)), stations.sites.positions[fold])
        means[fold], sds[fold] = mean, np.sqrt(covariance.diagonal())
    errors = stations.values[:20] - means
    z, scores = errors / sds, validation.scores["5-fold"]
    crps = sds * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    assert (scores.rmse, scores.mae, scores.crps) == pytest.approx(
        (np.sqrt(np.mean(errors**2)), np.abs(errors).mean(), crps.mean()), rel=2e-3
    )
    np.testing.assert_allclose(validation.z, station_table(model).z[official], atol=1e-5)

    fold = official[::3]
    mean, covariance = dense_posterior(stations.take(~np.isin(np.arange(60), fold)), stations.sites.positions[fold])
    errors = stations.values[fold] - mean
    assert validation.joint.distance == pytest.approx(errors @ np.linalg.solve(covariance, errors), rel=1e-4)
    assert validation.scores["spatial blocks"].rmse > scores.rmse


def test_a_useful_network_is_told_from_a_useless_one():
    useful, useless = (validate(fit(two_networks(15, 150, noise=noise))).added_values[1].change for noise in (0.1, 30))
    assert useful.high < 0 and useless.low < 0 < useless.high

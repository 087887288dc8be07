import numpy as np
import pytest

from helpers import points, rough_field
from kriging_le.engine import Prediction, Settings, Sites, Stations, fit
from kriging_le.engine.equations.transforms import Transform

TRANSFORMS = [
    Transform(0.0),
    Transform(0.5),
    Transform(0.25, upper=2.0),
    Transform(lower=0.0, upper=2.0),
    Transform(0.0, knees=(0.2, 3.0), origin=-0.2, typical=1.0),
    Transform(0.5, lower=0.1, knees=(0.2, 3.0), origin=-0.2, typical=1.0),
]


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_back_transform_matches_sampling(transform):
    values = np.array([0.1, 1.0, 2.5, 9.0])
    np.testing.assert_allclose(transform.backward(transform.forward(values)), values)
    np.testing.assert_allclose(
        (transform.forward(values + 1e-7) - transform.forward(values)) / 1e-7, transform.slope(values), 1e-4
    )
    centre = transform.forward(values[:3])
    draws = transform.bounded(centre + 0.7 * np.random.default_rng(0).normal(size=(400_000, 1)))
    prediction = Prediction(centre, np.full(3, 0.7), transform)
    np.testing.assert_allclose(prediction.mean, draws.mean(axis=0), rtol=0.01)
    np.testing.assert_allclose(prediction.sd, draws.std(axis=0), rtol=0.015)
    np.testing.assert_allclose(prediction.quantile(0.9), np.quantile(draws, 0.9, axis=0), rtol=0.01)
    for threshold in (-1.0, 0.0, 1.2, 2.0):
        np.testing.assert_allclose(prediction.exceedance(threshold), (draws > threshold).mean(axis=0), atol=0.004)


def test_log_moments_match_the_closed_form():
    prediction = Prediction(np.array([1.0]), np.array([2.0]), Transform(0.0))
    assert (prediction.mean[0], prediction.sd[0]) == pytest.approx(
        (np.exp(3), np.exp(3) * np.expm1(4) ** 0.5), rel=1e-6
    )


def test_skew_is_found_and_straightened():
    positions = points(400)
    normal = 10 + rough_field(positions)
    skewed = np.exp(normal / 2)
    models = {
        t: fit(Stations(Sites(positions[:150]), skewed[:150]), Settings(transform=t))
        for t in ("boxcox", "auto", "none")
    }
    errors = {}
    for name, model in models.items():
        prediction = model.predict(Sites(positions[150:]))
        misses = {level: skewed[150:] - prediction.quantile(level) for level in np.arange(0.05, 1, 0.1)}
        errors[name] = np.mean([np.maximum(level * miss, (level - 1) * miss) for level, miss in misses.items()])
    assert models["boxcox"].spec.transform.power == 0
    assert max(errors["auto"], errors["boxcox"]) < errors["none"]
    assert fit(Stations(Sites(positions[:150]), normal[:150])).spec.transform.is_identity

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.distance import pdist

from helpers import points, smooth
from kriging_le.engine import Sites
from kriging_le.engine.assessment.quality import check_quality, qn, time_steps


@given(st.lists(st.integers(-50, 50), min_size=13, max_size=13), st.integers(1, 4))
def test_qn_is_an_order_statistic_of_the_pairwise_distances(values, step):
    values = np.array(values) // step / 10
    assert qn(values) == pytest.approx(2.21914 * np.sort(pdist(values[:, None]))[20] * 0.90233, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("count", [3, 6, 12, 13, 30])
def test_qn_is_unbiased_for_small_normal_samples(count):
    assert np.mean([qn(row) for row in np.random.default_rng(0).normal(size=(1500, count))]) == pytest.approx(
        1, abs=0.05
    )


def test_each_level_catches_its_fault():
    random, hours = np.random.default_rng(0), np.arange(120)
    positions, height = points(40), random.uniform(0, 200, 40)
    positions[1], height[5] = positions[0], 2000
    values = (
        10 + 0.8 * np.sin(hours / 4) + np.linspace(-1, 1, 40)[random.permutation(40), None] - 0.0065 * height[:, None]
    )
    values[[2, 3, 4, 5]] = 10 + 0.8 * np.sin(hours / 4) - 0.0065 * height[[2, 3, 4, 5], None]
    values[2, [7, 8]] += 9, -9
    values[3, :30] = np.nan
    values[4] = values[4].mean() + 0.01 * random.normal(size=120)
    station = np.repeat(np.arange(40), 120)
    sites = Sites(positions[station], height=height[station], time=np.tile(hours * 3600.0, 40))
    found = check_quality(sites, station, values.ravel())
    level, reason = found.level.reshape(40, 120), found.reason.reshape(40, 120)
    assert (level[:2] == 0).all() and reason[0, 0] == "shared"
    assert level[2, 6:10].tolist() == [4, 1, 1, 4] and reason[2, 7:9].tolist() == ["high", "low"]
    assert (level[3, :30] == 0).all() and (level[3, 30:] == 2).all()
    assert (level[4] == 3).all() and (level[5] == 4).all()


@pytest.mark.parametrize("count", [12, 400])
def test_the_buddy_check_works_on_one_step_of_any_density(count):
    positions = points(count) * (1 if count > 100 else 50)
    values = smooth(points(count)) * (1 if count > 100 else 0.1) + 0.2 * np.random.default_rng(1).normal(size=count)
    wrong = np.abs(values - np.median(values)).argmin()
    values[wrong] += 4
    found = check_quality(Sites(positions, time=np.zeros(count)), np.arange(count), values)
    assert found.buddy[wrong] == "fail" and (found.buddy == "fail").sum() <= 1 + count // 50
    assert set(found.reason[found.level == 3]) == {"untested"}


def test_stations_that_report_minutes_apart_share_steps():
    seconds = np.arange(24) * 3600.0 + np.random.default_rng(0).uniform(-500, 500, (10, 24))
    steps = time_steps(seconds.ravel(), np.repeat(np.arange(10), 24)).reshape(10, 24)
    assert (steps == steps[0]).all() and len(set(steps[0])) == 24

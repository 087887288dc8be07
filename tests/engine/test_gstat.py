import numpy as np
import pytest

from kriging_le.engine import Settings, Sites, Stations, fit

CASES = {
    "ordinary_spherical": ("spherical", {"sill": 0.59, "range": 900, "nugget": 0.05}),
    "simple_exponential": ("exponential", {"sill": 0.7, "range": 450, "nugget": 0.02, "mean": 5.9}),
    "drift_exponential": ("exponential", {"sill": 0.17, "range": 340, "nugget": 0.06}),
    "anisotropic_gaussian": ("gaussian", {"sill": 0.5, "range": 600, "ratio": 0.5, "angle": 40, "nugget": 0.12}),
}


@pytest.mark.parametrize("case", CASES)
def test_fixed_parameters_match_gstat(data, case):
    samples, answers = (
        np.genfromtxt(data / "meuse" / name, delimiter=",", names=True)
        for name in ("samples.csv", "gstat_predictions.csv")
    )

    def sites(table):
        covariates = {"river": table["sqrt_distance"]} if case.startswith("drift") else {}
        return Sites(np.column_stack([table["x"], table["y"]]), covariates=covariates)

    kernel, fixed = CASES[case]
    model = fit(Stations(sites(samples), samples["log_zinc"]), Settings(kernel=kernel, fixed=fixed))
    prediction = model.predict(sites(answers))
    np.testing.assert_allclose(prediction.mean, answers[f"{case}_mean"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(prediction.sd, answers[f"{case}_sd"], atol=1e-6, rtol=0)

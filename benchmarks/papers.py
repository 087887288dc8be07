"""The papers' synthetic experiments, on the layout of the synthetic sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from common import scores, table
from kriging_le.engine import Network, Settings, Sites, Stations, fit
from kriging_le.engine.synthetic import Field, Region, lattice, scattered, waves

TARGETS = Sites(scattered(2000, 99), True)
GAUSSIAN = Settings("gaussian", robust=False, bias="offset")  # the papers' model


def error(stations: Stations, truth: Any, settings: Settings | None = None, sites: Sites = TARGETS) -> float:
    prediction = fit(stations, settings).predict(sites)
    return scores(prediction.mean, prediction.sd, truth)[0]


def lattices() -> None:
    def row(oscillations: float) -> list[Any]:
        field, found = lattice(oscillations), []
        truth = field(TARGETS.positions)
        for stations in (Region(seed).stations(field) for seed in range(3)):
            fewer = [error(stations.take(np.isin(stations.party, parties)), truth) for parties in ([1], [1, 2], [1, 3])]
            mean = fit(stations).predict(TARGETS).mean
            per_axis = error(stations, truth, Settings("gaussian", fixed={"angle": 0}))
            found.append([*fewer, scores(mean, 1.0, truth)[0], per_axis, np.corrcoef(mean, truth)[0, 1]])
        return [f"{oscillations:g}", *np.mean(found, axis=0).tolist()]

    header = ["N", "1", "1+2", "1+3", "1+2+3", "1+2+3, Gaussian per axis", "Correlation of 1+2+3 with the truth"]
    table("Lattice RMSE, the mean of three layouts", header, map(row, (0.5, 1, 1.5, 2, 3, 5, 7)))


def rastrigin(oscillations: float, seed: int) -> Field:
    turn = np.random.default_rng(seed).uniform(0, 2 * np.pi)

    def field(positions: Any) -> Any:
        turned = (positions - [5.5, 52.15]) @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        return 7 + (turned**2 - np.cos(2 * np.pi * oscillations * turned)).sum(axis=1)

    return field


def noise_models() -> None:
    def measure(stations: Stations, settings: Settings, truth: Any) -> tuple[float, float]:
        prediction = fit(stations, settings).predict(TARGETS)
        counts = np.histogram(special.ndtr((truth - prediction.mean) / np.maximum(prediction.sd, 1e-12)), 10, (0, 1))[0]
        return scores(prediction.mean, prediction.sd, truth)[0], counts.std() / (0.3 * len(truth))

    def row(oscillations: float) -> list[Any]:
        found = []
        for seed in range(20):
            field = rastrigin(oscillations, seed)
            stations, truth = Region(seed).stations(field), field(TARGETS.positions)
            exact = replace(GAUSSIAN, fixed={"nugget": 1e-6, "noise:Second party": 0, "noise:Third party": 0})
            # One noise for both cheaper networks, each still with its own bias.
            pooled = replace(
                stations, network=np.minimum(stations.network, 1), networks=(Network("1"), Network("23", 2))
            )
            pooled = replace(pooled, bias_proxies={"party": stations.party.astype(str)})
            cases = (
                (stations.take(stations.party == 1), GAUSSIAN),
                (stations, exact),
                (pooled, GAUSSIAN),
                (stations, GAUSSIAN),
            )
            found.append([measure(*case, truth) for case in cases])
        return [f"{oscillations:g}", *(f"{rmse:.2f} ({flatness:.2f})" for rmse, flatness in np.median(found, axis=0))]

    header = ["N", "First party alone", "No noise", "One noise", "Noise per network"]
    table("Rastrigin: median RMSE (rank-histogram flatness) of 20 repeats", header, map(row, (0.5, 1.5, 3)))


def synergy() -> None:
    def measure(seed: int, extra: int, count: int) -> float:
        region = Region(seed)

        def covariates(positions: Any) -> dict[str, Any]:
            people, trees = region.urban_density(positions), special.expit(2 * waves(seed + 50, 3)(positions) - 1)
            return {"people": people, "trees": trees, "both": people * trees, "people²": people**2, "trees²": trees**2}

        def field(positions: Any) -> Any:
            return rastrigin(1.5, seed)(positions) + np.array([-2, -6, 4, 2, 3]) @ list(covariates(positions).values())

        def with_covariates(sites: Sites) -> Sites:
            return replace(sites, covariates=dict(list(covariates(sites.positions).items())[:count]))

        stations = region.stations(field).take(np.r_[:35, 35 + np.random.default_rng(seed).permutation(728)[:extra]])
        return error(
            replace(stations, sites=with_covariates(stations.sites)),
            field(TARGETS.positions),
            GAUSSIAN,
            with_covariates(TARGETS),
        )

    rows = (
        [extra, *(float(np.median([measure(seed, extra, count) for seed in range(5)])) for count in (0, 2, 5))]
        for extra in (0, 100, 728)
    )
    table("Synergy: median RMSE of five repeats", ["Extra stations", "No covariates", "Two", "Five"], rows)


if __name__ == "__main__":
    lattices()
    noise_models()
    synergy()

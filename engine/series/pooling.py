"""One correlation for all steps, each with its own variance and drift (Youngman and Stephenson's events)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..fitter import Fitter
from ..kernels import Values
from ..likelihood import Slope
from ..optimise import Optimum, minimise
from ..progress import Progress
from ..selection import AUTO_FAMILIES, RELATIVE_RANGE, first_structure, is_anisotropic
from ..structures import Structure

# The power of a step's scale by which each kind of parameter grows. All others are the same in every step.
_POWERS = {"sill": 2, "nugget": 2, "noise": 1, "spread": 1}
PER_STEP = tuple(_POWERS)
_CLEAR = 0.1  # in log likelihood per station


@dataclass(frozen=True)
class Pooled:
    structure: Structure
    values: dict[str, float]  # variances for a step whose scale is one


def scaled(values: Values, scale: float) -> dict[str, float]:
    return {name: value * scale ** _POWERS.get(name.split(":")[0], 0) for name, value in values.items()}


class _Sum:
    """The steps' likelihoods together. A step lacks the parameters of the networks that it lacks."""

    def __init__(self, fitters: list[Fitter], scales: list[float], structure: Structure, values: Values) -> None:
        self.parts = []
        for fitter, scale in zip(fitters, scales):
            kernel = fitter.kernel(
                replace(structure, wander=structure.wander and "network" in fitter.layout.space.columns)
            )
            search = fitter.priors.search(kernel)
            own = {**search.values(search.vector({})), **scaled(values, scale), **search.fixed}
            self.parts.append((fitter.likelihood(kernel, own), kernel, own))
        self.cost = sum(likelihood.cost for likelihood, _, _ in self.parts)

    def slope(self, names: list[str]) -> Slope:
        slopes = [likelihood.slope(names) for likelihood, _, _ in self.parts]
        return Slope(sum(slope.gradient for slope in slopes), sum(slope.information for slope in slopes))


def pool(fitters: list[Fitter], progress: Progress) -> Pooled:
    """The parameters are held in the units of the step with the most networks, and rescaled for each other."""
    lead = max(fitters, key=lambda fitter: (len(fitter.layout.members()), len(fitter.problem)))
    scales = [fitter.priors.scale / lead.priors.scale for fitter in fitters]
    settings, first = lead.layout.settings, first_structure(lead.layout)

    def fit(structure: Structure, start: Values, tolerance: float, give_up: float = np.inf) -> Optimum:
        search = lead.priors.search(lead.kernel(structure))
        return minimise(lambda values: _Sum(fitters, scales, structure, values), search, start, tolerance, give_up)

    best = fit(first, settings.start, 5.0)
    for done in range(2):
        progress(done / 4)
        for index, (fitter, (_, kernel, own)) in enumerate(
            zip(fitters, _Sum(fitters, scales, first, best.values).parts)
        ):
            solution = fitter.solve(kernel, own)
            if fitter.robust:
                fitter.reweigh_from(own, solution)
            scores = np.minimum(solution.residual**2 / solution.residual_variance, 16)
            scales[index] *= max(float(np.nanmean(scores)), 0.01) ** 0.5 if "sill" not in settings.fixed else 1.0
        best = fit(first, best.values, 1.0)

    # The steps differ, and a rough, round kernel suffers least where it is wrong. Another has to be clearly better.
    structure, margin = first, _CLEAR * sum(len(fitter.problem) for fitter in fitters)
    for family in AUTO_FAMILIES[1:] if settings.kernel == "auto" and first.family in AUTO_FAMILIES else ():
        progress(0.6)
        start = {
            **best.values,
            "range": best.values["range"] * RELATIVE_RANGE[family] / RELATIVE_RANGE[structure.family],
        }
        tried = fit(replace(first, family=family), start, 1.0, best.cost - margin)
        if tried.evidence <= best.evidence + (margin if structure is first else 0):
            break
        structure, best = replace(first, family=family), tried
    if is_anisotropic(lead.layout) is None:
        progress(0.8)
        start = {**best.values, "ratio": 0.9, "angle": 30.0}
        tried = fit(replace(structure, anisotropic=True), start, 1.0, best.cost - margin / 4)
        if tried.evidence > best.evidence + margin / 4:
            structure, best = replace(structure, anisotropic=True), tried
    unit = float(np.median([scale / fitter.priors.scale for scale, fitter in zip(scales, fitters)]))
    return Pooled(structure, scaled(best.values, unit))

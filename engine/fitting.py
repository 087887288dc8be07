"""From stations and settings to a model."""

from __future__ import annotations

import numpy as np

from .checks import network_warnings, usable_stations
from .data import Stations
from .doubt import variance_factor
from .fitter import FINE, Candidate, Fitter
from .layout import Layout
from .model import Fitted, Member, Model
from .objectives import Tradeoff, cross_validated
from .progress import Progress, part, silent
from .selection import compete, first_fit, new_fitter, weigh
from .settings import Settings
from .skew import choose_transform
from .solve import Solution, solve
from .solvers import EXACT_FIT_LIMIT, is_exact, solving_blocks
from .structures import NO_PATTERN
from .units import in_one_unit

_PATTERN_EVIDENCE = 1.0  # the lead over pure noise below which no pattern is claimed


def fit(stations: Stations, settings: Settings | None = None, progress: Progress = silent) -> Model:
    """Learn the field's covariance, the drift, and each network's bias and noise. Same input, same model."""
    settings = settings or Settings()
    stations, warnings = usable_stations(stations, settings)
    stations, about_units = in_one_unit(stations, settings)
    progress(0.0)
    choosing = 0.3 if settings.transform == "boxcox" else 0.05
    layout = Layout(stations, settings, choose_transform(stations, settings, part(progress, 0, choosing)))
    progress = part(progress, choosing, 1)
    # With many stations the passes over all of them outweigh the search, which uses a sample.
    searching = 0.9 / (1 + len(stations) / 50_000)
    fitter = new_fitter(layout, part(progress, 0, searching))
    warnings += about_units + layout.warnings + network_warnings(layout)

    weighted = _choose_kernels(fitter, warnings)
    best = weighted[0][0]
    front: tuple[Tradeoff, ...] = ()
    if settings.objective == "likelihood":
        factor = variance_factor(fitter, best, fitter.solve(best.kernel, best.values))
    else:
        best, factor, front = cross_validated(fitter, best)
        weighted = [(best, 1.0)]
    return finish(fitter, weighted, factor, warnings, front, part(progress, searching, 1))


def finish(
    fitter: Fitter,
    weighted: list[tuple[Candidate, float]],
    factor: float,
    warnings: list[str],
    front: tuple[Tradeoff, ...],
    progress: Progress,
) -> Model:
    """Condition the chosen kernels on all stations."""
    solutions = _solve_all(fitter, [candidate for candidate, _ in weighted], progress)
    members = tuple(
        Member(candidate.structure, candidate.values, _spreads(candidate), weight, solution.coefficients)
        for (candidate, weight), solution in zip(weighted, solutions)
    )
    progress(1.0)
    return Model(fitter.layout, Fitted(members, fitter.problem.tails, factor, tuple(warnings), front), solutions)


def _choose_kernels(fitter: Fitter, warnings: list[str]) -> list[tuple[Candidate, float]]:
    layout = fitter.layout
    stated = {*layout.settings.fixed, *layout.settings.prior} & {"sill", "range", "nugget"}
    if fitter.priors.constant and not stated:
        warnings.append("The values are constant, so there is no pattern to learn and no error to estimate.")
        return [(fitter.no_pattern({}), 1.0)]
    candidates = compete(fitter, first_fit(fitter))
    best = max(candidates, key=lambda candidate: candidate.optimum.evidence)
    if not stated and len(layout.problem) >= 10:
        noise = fitter.no_pattern(best.values)
        if best.optimum.evidence < noise.optimum.evidence + _PATTERN_EVIDENCE:
            explained = " beyond what the rasters explain" if len(layout.drift.columns) > 1 else ""
            warnings.append(f"No spatial pattern was found{explained}: near stations agree no better than far ones.")
            candidates = [noise, best] if layout.settings.kernel == "auto" else candidates
    weighted = weigh(layout, candidates)
    if fitter.robust and weighted[0][0].structure.family != NO_PATTERN:
        fitter.reweigh(weighted[0][0])
    return weigh(layout, [fitter.fit(candidate.structure, candidate.values, FINE) for candidate, _ in weighted])


def _solve_all(fitter: Fitter, candidates: list[Candidate], progress: Progress) -> list[Solution]:
    layout, best = fitter.layout, candidates[0]
    # Where the search saw only a sample, the other stations' weights still come from their neighbours' median.
    rounds = 2 if fitter.robust and not is_exact(layout, EXACT_FIT_LIMIT) else 0
    share = 1 / (1 + rounds + len(candidates))
    steps = (part(progress, index * share, (index + 1) * share) for index in range(1 + rounds + len(candidates)))
    blocks = solving_blocks(layout, best.values, next(steps))
    for _ in range(rounds):
        step = next(steps)
        fitter.reweigh_from(
            best.values, solve(fitter.problem, best.kernel, best.values, blocks, step), part(step, 1, 1)
        )
    return [solve(fitter.problem, c.kernel, c.values, blocks, step) for c, step in zip(candidates, steps)]


def _spreads(candidate: Candidate) -> dict[str, float]:
    optimum = candidate.optimum
    return dict(zip(optimum.search.names, np.sqrt(optimum.covariance.diagonal()).tolist()))

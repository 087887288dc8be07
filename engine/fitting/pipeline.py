"""From stations and settings to a model."""

from __future__ import annotations

import numpy as np

from ..base.data import Stations
from ..base.progress import Progress, part, silent
from ..base.settings import Settings
from ..covariance.structures import NO_PATTERN
from ..equations.checks import network_warnings, usable_stations
from ..equations.specification import Specification
from ..model.model import Fitted, Member, Model, Tradeoff
from ..solving.leave_one_out import LeftOut, leave_one_out
from ..solving.solver_choice import EXACT_FIT_LIMIT, is_exact, solving_blocks
from .estimator import FINE, Candidate, Estimator
from .hyperparameter_uncertainty import variance_factor
from .knowledge import Knowledge, Pooled
from .objectives import cross_validated
from .selection import check_names, compete, first_fit, new_estimator, pooled_fit, weigh
from .transform_choice import choose_transform
from .units import in_one_unit

_PATTERN_EVIDENCE = 1.0  # the lead over pure noise below which no pattern is claimed


def fit(stations: Stations, settings: Settings | None = None, progress: Progress = silent) -> Model:
    """Learn the field's covariance, the drift, and each network's bias and noise. Same input, same model."""
    return fit_knowing(stations, settings or Settings(), None, progress)


def prepare(
    stations: Stations, settings: Settings, knowledge: Knowledge | None, progress: Progress
) -> tuple[Estimator, list[str]]:
    """Check the stations and set up their equations. Also returns the warnings so far."""
    stations, warnings = usable_stations(stations, settings)
    kept, about_units = in_one_unit(stations, settings, may_drop=knowledge is None)
    progress(0.0)
    choosing = 0.3 if settings.transform == "boxcox" else 0.05
    transform = knowledge.transform if knowledge else choose_transform(kept, settings, part(progress, 0, choosing))
    spec = Specification(kept, settings, transform)
    if knowledge:
        spec.system = knowledge.calibration.applied(spec.system)
    else:  # a series checks the names over all its steps, as one may lack a network
        check_names([spec])
    estimator = new_estimator(spec, part(progress, choosing, 1))
    return estimator, warnings + about_units + spec.warnings + network_warnings(spec)


def fit_knowing(stations: Stations, settings: Settings, knowledge: Knowledge | None, progress: Progress) -> Model:
    """The one fit. What is known already is not searched for again."""
    # With many stations the passes over all of them outweigh the search, which uses a sample.
    searching = 0.9 / (1 + len(stations) / 50_000)
    estimator, warnings = prepare(stations, settings, knowledge, part(progress, 0, searching))
    weighted = _choose_kernels(estimator, knowledge.pooled if knowledge else None, warnings)
    best = weighted[0][0]
    front: tuple[Tradeoff, ...] = ()
    if settings.objective == "likelihood":
        factor = variance_factor(estimator, best, estimator.leave_one_out(best.kernel, best.values))
    else:
        best, factor, front = cross_validated(estimator, best)
        weighted = [(best, 1.0)]
    left_outs = _solve_all(estimator, [candidate for candidate, _ in weighted], part(progress, searching, 1))
    members = tuple(
        Member(candidate.structure, candidate.values, _spreads(candidate), weight, left_out.coefficients)
        for (candidate, weight), left_out in zip(weighted, left_outs)
    )
    progress(1.0)
    return Model(estimator.spec, Fitted(members, estimator.system.inflation, factor, tuple(warnings), front), left_outs)


def _choose_kernels(estimator: Estimator, pooled: Pooled | None, warnings: list[str]) -> list[tuple[Candidate, float]]:
    spec = estimator.spec
    stated = {*spec.settings.fixed, *spec.settings.prior} & {"sill", "range", "nugget"}
    if estimator.priors.constant and not stated:
        warnings.append("The values are constant, so there is no pattern to learn and no error to estimate.")
        return [(estimator.no_pattern({}), 1.0)]
    if pooled:
        return [(pooled_fit(estimator, pooled), 1.0)]
    candidates = compete(estimator, first_fit(estimator))
    best = max(candidates, key=lambda candidate: candidate.optimum.evidence)
    if not stated and len(spec.system) >= 10:
        noise = estimator.no_pattern(best.values)
        if best.optimum.evidence < noise.optimum.evidence + _PATTERN_EVIDENCE:
            explained = " beyond what the rasters explain" if len(spec.drift.columns) > 1 else ""
            warnings.append(f"No spatial pattern was found{explained}: near stations agree no better than far ones.")
            candidates = [noise, best] if spec.settings.kernel == "auto" else candidates
    weighted = weigh(spec, candidates)
    if estimator.robust and weighted[0][0].structure.family != NO_PATTERN:
        estimator.reweigh(weighted[0][0])
    return weigh(spec, [estimator.fit(candidate.structure, candidate.values, FINE) for candidate, _ in weighted])


def _solve_all(estimator: Estimator, candidates: list[Candidate], progress: Progress) -> list[LeftOut]:
    spec, best = estimator.spec, candidates[0]
    # Where the search saw only a sample, the other stations' weights still come from their neighbours' median.
    rounds = 2 if estimator.robust and not is_exact(spec, EXACT_FIT_LIMIT) else 0
    share = 1 / (1 + rounds + len(candidates))
    steps = (part(progress, index * share, (index + 1) * share) for index in range(1 + rounds + len(candidates)))
    blocks = solving_blocks(spec, best.values, next(steps))
    for _ in range(rounds):
        step = next(steps)
        estimator.reweigh_from(
            best.values, leave_one_out(estimator.system, best.kernel, best.values, blocks, step), part(step, 1, 1)
        )
    return [leave_one_out(estimator.system, c.kernel, c.values, blocks, step) for c, step in zip(candidates, steps)]


def _spreads(candidate: Candidate) -> dict[str, float]:
    optimum = candidate.optimum
    return dict(zip(optimum.search.names, np.sqrt(optimum.covariance.diagonal()).tolist()))

"""From stations and settings to a model."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..base import openblas
from ..base.data import Stations
from ..base.progress import Progress, part, silent
from ..base.settings import Settings
from ..base.threads import on_large_stack
from ..equations.checks import bound_warnings, network_warnings, refuse_beyond_bounds, usable_stations
from ..equations.specification import Specification
from ..model.model import Fitted, Member, Model
from ..solving.leave_one_out import LeftOut, leave_one_out
from ..solving.solver_choice import EXACT_FIT_LIMIT, solving_blocks
from .estimator import FINE, SETTLED, Candidate, Estimator
from .first_fit import check_names, first_fit, new_estimator, pooled_fit
from .hyperparameter_uncertainty import variance_factor
from .knowledge import Knowledge, Pooled
from .local_fit import find_dispersion, find_peaks
from .muting import mute_useless
from .objectives import Tuned, cross_validated
from .selection import compete, weigh
from .transform_choice import choose_transform

_LARGE_FACTOR = 4.0
_PATTERN_EVIDENCE = 1.0  # the lead over pure noise below which no pattern is claimed


def fit(stations: Stations, settings: Settings | None = None, progress: Progress = silent) -> Model:
    """Learn the field's covariance, the drift, and each network's bias and noise. Same input, same model."""
    return fit_knowing(stations, settings or Settings(), None, progress)


def prepare(
    stations: Stations, settings: Settings, knowledge: Knowledge | None, progress: Progress
) -> tuple[Estimator, list[str]]:
    """Check the stations and set up their equations. Also returns the warnings so far."""
    stations, warnings = usable_stations(stations, settings)
    if not (knowledge and knowledge.calibration):  # a series checks all its steps together
        refuse_beyond_bounds([stations], settings)
    progress(0.0)
    choosing = 0.0 if knowledge else 0.2
    transform = knowledge.transform if knowledge else choose_transform(stations, settings, part(progress, 0, choosing))
    spec = Specification(stations, settings, transform, progress=part(progress, choosing, choosing))
    if knowledge and knowledge.calibration:
        spec.system = knowledge.calibration.applied(spec.system)
    else:  # a series checks the names over all its steps, as one may lack a network
        check_names([spec])
    estimator = new_estimator(spec, part(progress, choosing, 1))
    return estimator, warnings + spec.warnings + network_warnings(spec) + bound_warnings(spec)


@on_large_stack
def fit_knowing(stations: Stations, settings: Settings, knowledge: Knowledge | None, progress: Progress) -> Model:
    """The one fit. What is known already is not searched for again."""
    with nullcontext() if settings.solver == "exact" and len(stations) > EXACT_FIT_LIMIT else openblas.one_thread():
        return _fit(stations, settings, knowledge, progress)


def _fit(stations: Stations, settings: Settings, knowledge: Knowledge | None, progress: Progress) -> Model:
    # With many stations the passes over all of them outweigh the search, which uses a sample.
    searching = 0.9 / (1 + len(stations) / 50_000)
    estimator, warnings = prepare(stations, settings, knowledge, part(progress, 0, searching))
    estimator, weighted = _choose_kernels(estimator, knowledge.pooled if knowledge else None, warnings)
    best = weighted[0][0]
    if settings.objective == "likelihood":
        tuned = Tuned(best, variance_factor(estimator, best, estimator.leave_one_out(best.kernel, best.values)), ())
    else:
        tuned = cross_validated(estimator, best)
        weighted = [(tuned.candidate, 1.0)]
    left_outs = _solve_all(estimator, [candidate for candidate, _ in weighted], part(progress, searching, 1))
    members = tuple(
        Member(candidate.structure, candidate.values, _spreads(candidate), weight, left_out.coefficients)
        for (candidate, weight), left_out in zip(weighted, left_outs)
    )
    warnings = _gross_warning(estimator, left_outs[0]) + warnings + _factor_warning(tuned.factor, settings)
    spec, fitted = (
        estimator.spec,
        Fitted(members, estimator.system.weights, tuned.factor, tuple(warnings), tuned.front, apart=tuned.apart),
    )
    model = Model(spec, fitted, left_outs)
    if not spec.textbook and not estimator.priors.constant:
        fitted = replace(fitted, peaks=find_peaks(model, estimator.gross))
        if settings.objective == "likelihood":  # the others have set the variance already
            fitted = replace(fitted, dispersion=find_dispersion(model))
    progress(1.0)
    return Model(spec, fitted, None if tuned.apart else left_outs)


def _choose_kernels(
    estimator: Estimator, pooled: Pooled | None, warnings: list[str]
) -> tuple[Estimator, list[tuple[Candidate, float]]]:
    spec = estimator.spec
    stated = {*spec.settings.fixed, *spec.settings.prior} & {"sill", "range", "nugget"}
    if estimator.priors.constant and not stated:
        warnings.append("The values are constant, so there is no pattern to learn and no error to estimate.")
        return estimator, [(estimator.no_pattern({}), 1.0)]
    first = pooled_fit(estimator, pooled) if pooled else first_fit(estimator)
    estimator, first = mute_useless(estimator, first, warnings)
    if pooled:
        return estimator, [(first, 1.0)]
    candidates = compete(estimator, first)
    best = max(candidates, key=lambda candidate: candidate.merit)
    if not stated and len(spec.system) >= 10:
        noise = estimator.no_pattern(best.values)
        if best.optimum.evidence < noise.optimum.evidence + _PATTERN_EVIDENCE:
            explained = " beyond what the rasters explain" if len(spec.drift.columns) > 1 else ""
            warnings.append(f"No spatial pattern was found{explained}: near stations agree no better than far ones.")
            candidates = [noise, best] if spec.settings.kernel == "auto" else candidates
    weighted = weigh(spec, candidates)
    estimator.reweigh(weighted[0][0].kernel, weighted[0][0].values)
    return estimator, weigh(spec, [estimator.fit(own.structure, own.values, FINE) for own, _ in weighted])


def _solve_all(estimator: Estimator, candidates: list[Candidate], progress: Progress) -> list[LeftOut]:
    spec, best = estimator.spec, candidates[0]
    # Where the search saw only a sample, the other stations' weights still come from their neighbours' median.
    rounds = (
        0 if estimator.sees_all else 6 if estimator.has_limits else 2 * int(spec.noisy.any()) or int(estimator.reweighs)
    )
    share = 1 / (1 + rounds + len(candidates))
    steps = [part(progress, index * share, (index + 1) * share) for index in range(1 + rounds + len(candidates))]
    blocks = solving_blocks(spec, best.values, steps[0])
    for step in steps[1 : 1 + rounds]:
        left_out = leave_one_out(estimator.system, best.kernel, best.values, blocks, step)
        if estimator.reweigh_from(best.values, left_out, part(step, 1, 1)) < SETTLED:
            break
    return [
        leave_one_out(estimator.system, c.kernel, c.values, blocks, s) for c, s in zip(candidates, steps[1 + rounds :])
    ]


def _gross_warning(estimator: Estimator, left_out: LeftOut) -> list[str]:
    rows = np.flatnonzero(estimator.gross)
    worst = rows[np.argsort(-np.abs(left_out.miss[rows]), kind="stable")]
    text = (
        "These official readings are far from all around them. They shape only the cells beside them; check them "
        "for a typing error: "
    )
    return [text + estimator.spec.stations.listed(worst)] if len(rows) else []


def _factor_warning(factor: float, settings: Settings) -> list[str]:
    text = (
        f"The stations say little about the kernel's parameters, so the uncertainty was widened {factor**0.5:.2g} "
        "times. Add stations, or fix what you know."
    )
    return [text] if factor > _LARGE_FACTOR and settings.objective == "likelihood" else []


def _spreads(candidate: Candidate) -> dict[str, float]:
    optimum = candidate.optimum
    return dict(zip(optimum.search.names, np.sqrt(optimum.covariance.diagonal()).tolist()))

"""Which kernels to try, and how much each counts in the map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..base.progress import Progress
from ..covariance.structures import Structure, build_kernel
from ..equations.checks import check_count
from ..equations.parameters import parameter_names
from ..equations.specification import Specification
from ..solving.solver_choice import fitting_blocks, is_exact
from .estimator import FINE, Candidate, Estimator
from .knowledge import SCALE_POWERS, Pooled, scaled

AUTO_FAMILIES = ("exponential", "matern32", "gaussian")
# No kernel is the true one, so the evidence overstates the case for the winner. Tempering it hedges.
TEMPERATURE = 2.0
_HOPELESS = 12.0  # a lead in log evidence that anisotropy or an axis seldom overturns
_WORTHWHILE = 1.0
_FEW_STATIONS = 400  # up to which every variant of every family is cheap to try
_SMALLEST_WEIGHT = 0.05
# A smoother kernel falls off about as far over a shorter range.
RELATIVE_RANGE = {"exponential": 1.0, "matern32": 0.55, "gaussian": 0.4}


def is_anisotropic(spec: Specification) -> bool | None:
    """None where the data decide."""
    settings = spec.settings
    if settings.anisotropy != "auto":
        return settings.anisotropy == "anisotropic"
    if {"ratio", "angle"} & {*settings.fixed, *settings.start, *settings.prior}:
        return True
    return False if "range" in settings.fixed else None


def first_structure(spec: Specification) -> Structure:
    """The simplest kernel that has every parameter the user names."""
    settings, axes = spec.settings, spec.axes.columns
    named = {*settings.fixed, *settings.start, *settings.prior}
    family = settings.kernel
    if family == "auto":
        family = "matern" if "smoothness" in named else AUTO_FAMILIES[0]
    return Structure(
        family,
        anisotropic=bool(is_anisotropic(spec)),
        long_family="exponential" if {"sill:long", "range:long"} & named else None,
        covariate=next(
            (a.partition(":")[2] for a in axes if a.startswith("covariate:") and f"range:{a}" in named), None
        ),
        per_axis=family == "matern" and "smoothness:across" in named,
        local_bias="network" in axes,
    )


def check_names(specs: Sequence[Specification]) -> None:
    """Refuse a parameter that the settings name and that none of these sets of stations has."""
    settings, parameters, held = specs[0].settings, set(), {"mean"}
    for spec in specs:
        parameters.update(parameter_names(spec, build_kernel(first_structure(spec), spec.axes, settings.space_time)))
        held.update(f"bias:{name}" for name, member in spec.members() if not spec.reference[member].any())
    for name in [*(settings.fixed.keys() - held), *settings.start, *settings.prior]:
        if name not in parameters:
            known = ", ".join(sorted(parameters | held))
            raise InputError(f"This model has no parameter '{name}'. Remove it, or use one of: {known}.")


def new_estimator(spec: Specification, progress: Progress) -> Estimator:
    settings = spec.settings
    passes = (70 if settings.kernel == "auto" else 40) + (0 if settings.objective == "likelihood" else 300)
    check_count(spec)
    return Estimator(spec, first_structure(spec), passes, progress)


def _turned(estimator: Estimator, structure: Structure, start: dict[str, float]) -> dict[str, float]:
    """A start for anisotropy. At a ratio of 1 the angle has no gradient, so two directions tell where to begin."""
    fixed = estimator.spec.settings.fixed
    if "ratio" in start or "angle" in fixed:
        return start
    kernel = estimator.kernel(structure)
    search = estimator.priors.search(kernel)
    values = search.values(search.vector(start))
    north, diagonal = (
        estimator.likelihood(kernel, {**values, "ratio": 1.0, "angle": angle}).slope(["range", "ratio"]).gradient
        @ [-0.5, 1]
        for angle in (0.0, 45.0)
    )
    angle = math.degrees(math.atan2(diagonal, north)) / 2
    return {**start, "range": values["range"] * 1.15, "ratio": 0.75, "angle": angle}


def first_fit(estimator: Estimator) -> Candidate:
    """The first kernel, from the best of a few ranges, in turn with the stations' weights."""
    spec = estimator.spec
    structure, start = first_structure(spec), dict(spec.settings.start)
    kernel = estimator.kernel(structure)
    search = estimator.priors.search(kernel)
    centre = search.values(search.vector(start))
    if "range" in search.names and "range" not in start:
        # The likelihood of a smooth kernel has several modes in its range; that of a rough one rarely has.
        shares = (1.0,) if structure.family == "exponential" else (1.0, 0.3, 0.1)
        trials = [{**centre, "range": centre["range"] * share} for share in shares]
        best = min(trials, key=lambda v: estimator.likelihood(kernel, v).cost) if len(trials) > 1 else centre
        start["range"] = best["range"]
    if structure.anisotropic:
        start = _turned(estimator, structure, start)
    candidate = estimator.fit(structure, start, 1.0 if estimator.robust else FINE)
    if {"range:height", "range:time"} & candidate.values.keys():
        estimator.blocks = fitting_blocks(spec, candidate.values, estimator.tick)
        candidate = estimator.fit(structure, candidate.values)
    for _ in range(6 if estimator.robust else 0):
        change = estimator.reweigh(candidate)
        candidate = estimator.fit(structure, candidate.values)
        if change < 0.25:
            break
    return candidate


def pooled_fit(estimator: Estimator, pooled: Pooled) -> Candidate:
    """The correlation is known. The variances are these stations' own, near their pooled proportions."""
    # A pooled gain mostly measures how little two networks have in common, and would blow up each step's noise.
    values = {n: v for n, v in scaled(pooled.values, estimator.priors.scale).items() if not n.startswith("gain:")}
    shared = {name: value for name, value in values.items() if name.split(":")[0] not in SCALE_POWERS}
    structure = pooled.structure_for(estimator.spec)
    estimator.priors.inform(shared, {name: value for name, value in values.items() if name not in shared})
    if estimator.robust:
        kernel = estimator.kernel(structure)
        search = estimator.priors.search(kernel)
        start = search.values(search.vector(values))
        estimator.reweigh_from(start, estimator.leave_one_out(kernel, start))
    candidate = estimator.fit(structure, values)
    if estimator.robust:
        estimator.reweigh(candidate)
    return candidate


class _Contest:
    def __init__(self, estimator: Estimator, first: Candidate) -> None:
        self.estimator, self.candidates = estimator, [first]
        self.crowded = len(estimator.system) > _FEW_STATIONS

    @property
    def best(self) -> Candidate:
        return max(self.candidates, key=lambda candidate: candidate.optimum.evidence)

    def leaders(self, count: int) -> list[Candidate]:
        ranked = sorted(self.candidates, key=lambda candidate: -candidate.optimum.evidence)
        return [c for c in ranked[:count] if c.optimum.evidence > ranked[0].optimum.evidence - _HOPELESS]

    def enter(self, structure: Structure, start: dict[str, float]) -> Candidate:
        give_up = min(candidate.optimum.cost for candidate in self.candidates) + _HOPELESS
        self.candidates.append(self.estimator.fit(structure, start, give_up=give_up))
        return self.candidates[-1]

    def extend(self, parent: Candidate, structure: Structure, start: dict[str, float], margin: float = 0.0) -> None:
        """Try a variant. With many stations, where each kernel is costly, it replaces its parent or is dropped."""
        if self.crowded or margin:
            variant = self.estimator.fit(structure, start, give_up=parent.optimum.cost)
            if variant.optimum.evidence > parent.optimum.evidence + (margin or _WORTHWHILE):
                self.candidates = [c for c in self.candidates if c is not parent] + [variant]
        else:
            self.enter(structure, start)


def _as_family(candidate: Candidate, family: str, extent: float) -> dict[str, float]:
    values = dict(candidate.values)
    values["range"] = min(values["range"], extent) * RELATIVE_RANGE[family] / RELATIVE_RANGE[candidate.structure.family]
    # A rough kernel explains small-scale variation that a smooth one leaves to the nugget.
    values["nugget"] += 0.02 * min(values["sill"], values["sill"] * extent / candidate.values["range"])
    return values


def compete(estimator: Estimator, first: Candidate) -> list[Candidate]:
    """Families first, then anisotropy, a second scale and further axes on those in the lead."""
    spec, contest = estimator.spec, _Contest(estimator, first)
    settings = spec.settings
    breadth = 1 if contest.crowded else 3
    open_choice = settings.kernel == "auto" and first.structure.family in AUTO_FAMILIES
    if open_choice:
        previous = first
        for family in AUTO_FAMILIES[1:]:
            previous = contest.enter(
                replace(first.structure, family=family), _as_family(previous, family, estimator.priors.extent)
            )
    if first.structure.local_bias:
        # A few reference stations cannot rule local biases out, so only clear evidence drops them.
        best, margin = contest.best, 2.0 if spec.reference.sum() < 30 else 0.5
        contest.extend(best, replace(best.structure, local_bias=False), best.values, margin)
    if is_anisotropic(spec) is None and len(spec.system) >= 10:
        for leader in contest.leaders(breadth):
            structure = replace(leader.structure, anisotropic=True)
            contest.extend(leader, structure, _turned(estimator, structure, leader.values))
    extended = first.structure.long_family or first.structure.covariate
    if not open_choice or extended or {"sill", "range"} & settings.fixed.keys() or len(spec.system) < 20:
        return contest.candidates

    if "background" in spec.axes.columns and is_anisotropic(spec) is not False:
        structure = Structure("matern", anisotropic=True, per_axis=True, local_bias=contest.best.structure.local_bias)
        contest.enter(structure, _turned(estimator, structure, contest.best.values))
    leaders = [leader for leader in contest.leaders(breadth) if not leader.structure.per_axis]
    for leader in leaders[:2]:
        for name in _strongest_covariates(estimator, leader)[:2]:
            contest.extend(leader, replace(leader.structure, covariate=name), leader.values)
    for leader in [c for c in contest.leaders(breadth) if not c.structure.per_axis][:1]:
        values = leader.values
        start = {**values, "sill": values["sill"] / 2, "range": values["range"] / 2, "sill:long": values["sill"] / 2}
        start["range:long"] = max(4 * values["range"], estimator.priors.extent / 2)
        contest.extend(leader, replace(leader.structure, long_family="exponential"), start)
    return contest.candidates


def _strongest_covariates(estimator: Estimator, candidate: Candidate) -> list[str]:
    names = [axis.partition(":")[2] for axis in estimator.spec.axes.columns if axis.startswith("covariate:")]
    return sorted(names, key=lambda name: -candidate.values.get(f"spread:{name}", 0.0))


def weigh(spec: Specification, candidates: list[Candidate]) -> list[tuple[Candidate, float]]:
    """The candidates that count, best first. Each costs a prediction, and many stations leave little doubt."""
    most = 1 if not is_exact(spec) else 5 if len(spec.system) <= _FEW_STATIONS else 2
    ranked = sorted(candidates, key=lambda candidate: -candidate.optimum.evidence)[:most]
    weights = np.exp(np.array([c.optimum.evidence - ranked[0].optimum.evidence for c in ranked]) / TEMPERATURE)
    weights = weights[weights >= _SMALLEST_WEIGHT * weights.sum()]
    return list(zip(ranked, (weights / weights.sum()).tolist()))

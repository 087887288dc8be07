"""Which kernels to try, and how much each counts in the map."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .checks import check_count, check_names
from .fitter import FINE, Candidate, Fitter
from .layout import Layout
from .progress import Progress
from .solvers import fitting_blocks, is_exact
from .structures import Structure

AUTO_FAMILIES = ("exponential", "matern32", "gaussian")
# No kernel is the true one, so the evidence overstates the case for the winner. Tempering it hedges.
TEMPERATURE = 2.0
_HOPELESS = 12.0  # a lead in log evidence that anisotropy or an axis seldom overturns
_WORTHWHILE = 1.0
_FEW_STATIONS = 400  # up to which every variant of every family is cheap to try
_SMALLEST_WEIGHT = 0.05
# A smoother kernel falls off about as far over a shorter range.
RELATIVE_RANGE = {"exponential": 1.0, "matern32": 0.55, "gaussian": 0.4}


def is_anisotropic(layout: Layout) -> bool | None:
    """None where the data decide."""
    settings = layout.settings
    if settings.anisotropy != "auto":
        return settings.anisotropy == "anisotropic"
    if {"ratio", "angle"} & {*settings.fixed, *settings.start, *settings.prior}:
        return True
    return False if "range" in settings.fixed else None


def first_structure(layout: Layout) -> Structure:
    """The simplest kernel that has every parameter the user names."""
    settings, axes = layout.settings, layout.space.columns
    named = {*settings.fixed, *settings.start, *settings.prior}
    family = settings.kernel
    if family == "auto":
        family = "matern" if "smoothness" in named else AUTO_FAMILIES[0]
    return Structure(
        family,
        anisotropic=bool(is_anisotropic(layout)),
        long_family="exponential" if {"sill:long", "range:long"} & named else None,
        covariate=next(
            (a.partition(":")[2] for a in axes if a.startswith("covariate:") and f"range:{a}" in named), None
        ),
        per_axis=family == "matern" and "smoothness:across" in named,
        wander="network" in axes,
    )


def new_fitter(layout: Layout, progress: Progress, strict: bool = True) -> Fitter:
    """Unless `strict`, the settings may name parameters that these stations lack."""
    settings, first = layout.settings, first_structure(layout)
    passes = (70 if settings.kernel == "auto" else 40) + (0 if settings.objective == "likelihood" else 300)
    fitter = Fitter(layout, first, passes, progress)
    check_count(layout)
    if strict:
        check_names(layout, set(fitter.priors.names(fitter.kernel(first))))
    return fitter


def _turned(fitter: Fitter, structure: Structure, start: dict[str, float]) -> dict[str, float]:
    """A start for anisotropy. At a ratio of 1 the angle has no gradient, so two directions tell where to begin."""
    fixed = fitter.layout.settings.fixed
    if "ratio" in start or "angle" in fixed:
        return start
    kernel = fitter.kernel(structure)
    search = fitter.priors.search(kernel)
    values = search.values(search.vector(start))
    north, diagonal = (
        fitter.likelihood(kernel, {**values, "ratio": 1.0, "angle": angle}).slope(["range", "ratio"]).gradient
        @ [-0.5, 1]
        for angle in (0.0, 45.0)
    )
    angle = math.degrees(math.atan2(diagonal, north)) / 2
    return {**start, "range": values["range"] * 1.15, "ratio": 0.75, "angle": angle}


def first_fit(fitter: Fitter) -> Candidate:
    """The first kernel, from the best of a few ranges, in turn with the stations' weights."""
    layout = fitter.layout
    structure, start = first_structure(layout), dict(layout.settings.start)
    kernel = fitter.kernel(structure)
    search = fitter.priors.search(kernel)
    centre = search.values(search.vector(start))
    if "range" in search.names and "range" not in start:
        # The likelihood of a smooth kernel has several modes in its range; that of a rough one rarely has.
        shares = (1.0,) if structure.family == "exponential" else (1.0, 0.3, 0.1)
        trials = [{**centre, "range": centre["range"] * share} for share in shares]
        best = min(trials, key=lambda v: fitter.likelihood(kernel, v).cost) if len(trials) > 1 else centre
        start["range"] = best["range"]
    if structure.anisotropic:
        start = _turned(fitter, structure, start)
    candidate = fitter.fit(structure, start, 1.0 if fitter.robust else FINE)
    if {"range:height", "range:time"} & candidate.values.keys():
        fitter.blocks = fitting_blocks(layout, candidate.values, fitter.tick)
        candidate = fitter.fit(structure, candidate.values)
    for _ in range(6 if fitter.robust else 0):
        change = fitter.reweigh(candidate)
        candidate = fitter.fit(structure, candidate.values)
        if change < 0.25:
            break
    return candidate


class _Contest:
    def __init__(self, fitter: Fitter, first: Candidate) -> None:
        self.fitter, self.candidates = fitter, [first]
        self.crowded = len(fitter.problem) > _FEW_STATIONS

    @property
    def best(self) -> Candidate:
        return max(self.candidates, key=lambda candidate: candidate.optimum.evidence)

    def leaders(self, count: int) -> list[Candidate]:
        ranked = sorted(self.candidates, key=lambda candidate: -candidate.optimum.evidence)
        return [c for c in ranked[:count] if c.optimum.evidence > ranked[0].optimum.evidence - _HOPELESS]

    def enter(self, structure: Structure, start: dict[str, float]) -> Candidate:
        give_up = min(candidate.optimum.cost for candidate in self.candidates) + _HOPELESS
        self.candidates.append(self.fitter.fit(structure, start, give_up=give_up))
        return self.candidates[-1]

    def extend(self, parent: Candidate, structure: Structure, start: dict[str, float], margin: float = 0.0) -> None:
        """Try a variant. With many stations, where each kernel is costly, it replaces its parent or is dropped."""
        if self.crowded or margin:
            variant = self.fitter.fit(structure, start, give_up=parent.optimum.cost)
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


def compete(fitter: Fitter, first: Candidate) -> list[Candidate]:
    """Families first, then anisotropy, a second scale and further axes on those in the lead."""
    layout, contest = fitter.layout, _Contest(fitter, first)
    settings = layout.settings
    breadth = 1 if contest.crowded else 3
    open_choice = settings.kernel == "auto" and first.structure.family in AUTO_FAMILIES
    if open_choice:
        previous = first
        for family in AUTO_FAMILIES[1:]:
            previous = contest.enter(
                replace(first.structure, family=family), _as_family(previous, family, fitter.priors.extent)
            )
    if first.structure.wander:
        # A few reference stations cannot rule local biases out, so only clear evidence drops them.
        best, margin = contest.best, 2.0 if layout.reference.sum() < 30 else 0.5
        contest.extend(best, replace(best.structure, wander=False), best.values, margin)
    if is_anisotropic(layout) is None and len(layout.problem) >= 10:
        for leader in contest.leaders(breadth):
            structure = replace(leader.structure, anisotropic=True)
            contest.extend(leader, structure, _turned(fitter, structure, leader.values))
    extended = first.structure.long_family or first.structure.covariate
    if not open_choice or extended or {"sill", "range"} & settings.fixed.keys() or len(layout.problem) < 20:
        return contest.candidates

    if "background" in layout.space.columns and is_anisotropic(layout) is not False:
        structure = Structure("matern", anisotropic=True, per_axis=True, wander=contest.best.structure.wander)
        contest.enter(structure, _turned(fitter, structure, contest.best.values))
    leaders = [leader for leader in contest.leaders(breadth) if not leader.structure.per_axis]
    for leader in leaders[:2]:
        for name in _strongest_covariates(fitter, leader)[:2]:
            contest.extend(leader, replace(leader.structure, covariate=name), leader.values)
    for leader in [c for c in contest.leaders(breadth) if not c.structure.per_axis][:1]:
        values = leader.values
        start = {**values, "sill": values["sill"] / 2, "range": values["range"] / 2, "sill:long": values["sill"] / 2}
        start["range:long"] = max(4 * values["range"], fitter.priors.extent / 2)
        contest.extend(leader, replace(leader.structure, long_family="exponential"), start)
    return contest.candidates


def _strongest_covariates(fitter: Fitter, candidate: Candidate) -> list[str]:
    names = [axis.partition(":")[2] for axis in fitter.layout.space.columns if axis.startswith("covariate:")]
    return sorted(names, key=lambda name: -candidate.values.get(f"spread:{name}", 0.0))


def weigh(layout: Layout, candidates: list[Candidate]) -> list[tuple[Candidate, float]]:
    """The candidates that count, best first. Each costs a prediction, and many stations leave little doubt."""
    most = 1 if not is_exact(layout) else 5 if len(layout.problem) <= _FEW_STATIONS else 2
    ranked = sorted(candidates, key=lambda candidate: -candidate.optimum.evidence)[:most]
    weights = np.exp(np.array([c.optimum.evidence - ranked[0].optimum.evidence for c in ranked]) / TEMPERATURE)
    weights = weights[weights >= _SMALLEST_WEIGHT * weights.sum()]
    return list(zip(ranked, (weights / weights.sum()).tolist()))

"""Learn from all steps, then fit each."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..checks import usable_stations
from ..data import Array
from ..errors import InputError
from ..fitter import Candidate, Fitter
from ..fitting import finish
from ..layout import Layout
from ..model import Model
from ..progress import Progress, part, silent
from ..repeats import group_mean
from ..selection import new_fitter
from ..settings import Settings
from ..skew import choose_transform, shifted
from ..summary import station_table
from ..tails import robust_spread
from ..transforms import Transform
from .history import History, Record, learn
from .pooling import PER_STEP, Pooled, pool, scaled
from .steps import Step

_POOLED_STATIONS = 1200  # summed over the steps that the correlation is learnt from
_MOST_POOLED_STEPS, _MOST_HISTORY_STEPS = 24, 200


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What all steps share. It is small, and all that a worker needs besides a step."""

    settings: Settings
    transform: Transform
    pooled: Pooled | None  # None if no step has a pattern to learn from
    history: History


def _fitter(step: Step, knowledge: Knowledge, progress: Progress) -> Fitter:
    if not len(step.stations):
        lacking = f": {step.incomplete} have too few readings in this period" if step.incomplete else ""
        lacking = lacking or (": the background is unknown or too low at all of them" if step.unplaced else "")
        raise InputError(f"There are no stations{lacking}.")
    stations, _ = usable_stations(step.stations, replace(knowledge.settings, background_threshold=None))
    layout = Layout(stations, knowledge.settings, knowledge.transform)
    problem, factor = layout.problem, knowledge.history.noise[step.identity]
    layout.problem = replace(
        problem,
        values=knowledge.history.corrected(step.identity, problem.values),
        noise={name: proxy * factor for name, proxy in problem.noise.items()},
    )
    return new_fitter(layout, progress, strict=False)


def _fit(fitter: Fitter, pooled: Pooled | None) -> Candidate:
    """The correlation is fixed. The variances are the step's own, near their pooled proportions."""
    if pooled is None or fitter.priors.constant:
        return fitter.no_pattern({})
    # A pooled gain mostly measures how little two networks have in common, and would blow up each step's noise.
    values = {name: v for name, v in scaled(pooled.values, fitter.priors.scale).items() if not name.startswith("gain:")}
    shared = {name: value for name, value in values.items() if name.split(":")[0] not in PER_STEP}
    structure = replace(pooled.structure, wander=pooled.structure.wander and "network" in fitter.layout.space.columns)
    fitter.priors.inform(shared, {name: value for name, value in values.items() if name not in shared})
    if fitter.robust:
        kernel = fitter.kernel(structure)
        search = fitter.priors.search(kernel)
        start = search.values(search.vector(values))
        fitter.reweigh_from(start, fitter.solve(kernel, start))
    candidate = fitter.fit(structure, values)
    if fitter.robust:
        fitter.reweigh(candidate)
    return candidate


def fit_step(step: Step, knowledge: Knowledge, progress: Progress = silent) -> Model:
    """An `InputError` says why a step cannot be mapped."""
    fitter = _fitter(step, knowledge, progress)
    # The correlation is known from many steps, but the step's own variance only from its stations.
    freedom = max(len(fitter.problem) - fitter.problem.flat_count(), 3)
    return finish(fitter, [(_fit(fitter, knowledge.pooled), 1.0)], freedom / (freedom - 2), [], (), progress)


def _fitters(steps: Sequence[Step], knowledge: Knowledge, progress: Progress) -> list[Fitter]:
    found = []
    for step in steps:
        try:
            fitter = _fitter(step, knowledge, progress)
        except InputError:  # it is reported when the step is mapped
            continue
        found += [] if fitter.priors.constant else [fitter]
    return found


def _spread_out(steps: Sequence[Step], count: int) -> list[Step]:
    return [steps[i] for i in np.unique(np.linspace(0, len(steps) - 1, count).round().astype(int))] if steps else []


def _record(step: Step, knowledge: Knowledge, fitter: Fitter) -> tuple[Array, ...]:
    candidate = _fit(fitter, knowledge.pooled)
    solution, layout = fitter.solve(candidate.kernel, candidate.values), fitter.layout
    gain = fitter.problem.station_gains(candidate.values)
    expected = fitter.problem.values - gain * solution.residual
    budget = fitter.problem.budget(candidate.values)
    field_variance = np.maximum(solution.residual_variance - budget * fitter.problem.tails, 1e-6 * budget)
    usable = ~layout.other & np.isfinite(expected) & (layout.reference | (budget > 0))
    residual = gain * solution.residual
    variances = gain**2 * field_variance, gain**2 * budget
    return tuple(
        c[usable]
        for c in (
            step.identity,
            np.where(layout.reference, -1, step.stations.network),
            expected,
            residual,
            *variances,
            fitter.problem.tails,
        )
    )


def _common_transform(
    sample: Sequence[Step], steps: Sequence[Step], settings: Settings, progress: Progress
) -> Transform:
    """One must serve all steps. `auto` takes one if most steps of the sample call for it."""
    plain = replace(settings, transform="none") if settings.transform == "auto" else settings
    common = choose_transform(steps[0].stations, plain, progress)
    powers = []
    for step in sample if settings.transform == "auto" else ():
        with suppress(InputError):  # it is reported when the step is mapped
            powers.append(choose_transform(step.stations, settings, progress).power)
    asked = [power for power in powers if power is not None]
    if len(asked) <= len(powers) / 2:
        return common
    values = np.concatenate([step.stations.values[step.stations.party == 1] for step in steps])
    return shifted(common, min(asked) if np.mean(asked) < 0.25 else max(asked), values)


def learn_series(steps: Sequence[Step], settings: Settings, progress: Progress = silent) -> Knowledge:
    """Pool the correlation over a sample of steps, then learn the cheaper stations' own errors from a larger one."""
    if settings.objective != "likelihood" or settings.transform == "boxcox":
        raise InputError("A series is fitted by likelihood, and not under Box-Cox. Change those settings.")
    lively = [step for step in steps if len(step.stations) >= 5 and np.ptp(step.stations.values) > 0]
    spreads = np.array([robust_spread(step.stations.values) for step in lively])
    # Steps with next to no variation, such as dry days, show the gauges' resolution rather than the field.
    telling = [step for step, spread in zip(lively, spreads) if spread >= spreads.mean() / 2]
    size = np.mean([len(step.stations) for step in telling]) if telling else 1
    sample = _spread_out(telling, int(np.clip(min(_POOLED_STATIONS / size, len(telling) / 3), 3, _MOST_POOLED_STEPS)))
    transform = _common_transform(_spread_out(sample, 3), telling or steps, settings, part(progress, 0, 0))
    count = max(int(step.identity.max(initial=-1)) for step in steps) + 1
    knowledge = Knowledge(settings, transform, None, History.blank(count))
    fitters = _fitters(sample, knowledge, part(progress, 0, 0))
    if not fitters:
        return knowledge
    knowledge = replace(knowledge, pooled=pool(fitters, part(progress, 0, 0.4)))
    sample, records = _spread_out(telling, _MOST_HISTORY_STEPS), []
    if len(sample) < 3 or not any((step.stations.party > 1).any() for step in sample):
        return knowledge
    for index, step in enumerate(sample):
        here = 0.4 + 0.6 * index / len(sample)
        records += [
            _record(step, knowledge, fitter) for fitter in _fitters([step], knowledge, part(progress, here, here))
        ]
    return replace(knowledge, history=learn(Record(*map(np.concatenate, zip(*records))), count))


def station_errors(step: Step, model: Model, knowledge: Knowledge) -> Array:
    """A row for each of the step's stations: its identity, whole bias and noise in the readings' units, and weight."""
    table, transform = station_table(model), knowledge.transform
    typical = transform.forward(np.nan_to_num(table.left_out) + np.nan_to_num(table.bias))
    history, identity = knowledge.history, step.identity
    own = history.offset[identity] + history.slope[identity] * (typical - history.level[identity])
    bias = table.bias + transform.backward(typical + own) - transform.backward(typical)
    return np.column_stack([identity, bias, table.noise * (1 + history.slope[identity]), table.weight])


def average_errors(rows: Array, count: int) -> Array:
    """From the stacked rows of `station_errors`: by identity, the steps mapped and the mean bias, noise and weight."""
    identity = rows[:, 0].astype(int)
    return np.column_stack(
        [np.bincount(identity, minlength=count), *(group_mean(identity, c, count) for c in rows[:, 1:].T)]
    )

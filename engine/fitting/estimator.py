"""Fit one kernel at a time to one set of stations, and keep each station's weight up to date."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..base.data import Array
from ..base.progress import Progress
from ..base.robust import robust_spread
from ..covariance.kernels import Kernel, Values
from ..covariance.structures import NO_PATTERN, Structure, build_kernel
from ..equations.specification import Specification
from ..solving.blocks import Block
from ..solving.leave_one_out import LeftOut, leave_one_out
from ..solving.likelihood import Likelihood
from ..solving.solver_choice import fitting_blocks, nearness
from .censoring import first_stand_ins, updated_stand_ins
from .optimise import Optimum, minimise
from .priors import ENOUGH_REFERENCE, Priors
from .robust_weights import gross_excess, network_inflation, screen

ROUGH, FINE = 0.1, 0.01  # in log likelihood; a difference of 2 is the least that matters
SETTLED = 0.25  # a change of the weights that calls for no new fit
_HANDICAPS = {"matern32": 1.5, "gaussian": 3.0}
_FEWEST_TO_CHECK = 8  # stations, to call an official one gross
_MOST_REWEIGHED = 20_000


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: Structure
    kernel: Kernel
    optimum: Optimum

    @property
    def values(self) -> dict[str, float]:
        return self.optimum.values

    @property
    def merit(self) -> float:
        """The log evidence, less a handicap. Real fields are rough, and few stations readily suggest otherwise."""
        structure = self.structure
        extras = structure.anisotropic + bool(structure.covariate) + structure.background_axis
        return self.optimum.evidence - _HANDICAPS.get(structure.family, 0.0) - extras / 2 - bool(structure.long_family)


class Estimator:
    def __init__(self, spec: Specification, first: Structure, expected_passes: int, progress: Progress) -> None:
        self.spec, self.system, self.priors = spec, spec.system, Priors(spec)
        self._progress, self._expected = progress, expected_passes
        self._passes = [0]  # shared with copies
        self.tick()
        search = self.priors.search(self.kernel(first))
        start = search.values(search.vector(spec.settings.start))
        self.heard = np.ones(len(spec.system), dtype=bool)  # False in a network that says nothing
        self.arrange(start)
        self._heavy_tailed = spec.noisy & spec.settings.robust
        self._checked = np.zeros(len(spec.system), dtype=bool)
        points = nearness(spec, start, self.system.coordinates)
        screening = screen(points, self.priors.residuals, spec.stations.network, spec.noisy, self.tick)
        cheap = ~self.system.has_nugget & ~spec.other & (self.system.censored == 0)
        # Enough reference stations speak for themselves, and limits hide the scatter.
        if (
            cheap.sum() >= 10
            and spec.reference.sum() < ENOUGH_REFERENCE
            and not self.system.censored[spec.reference].any()
        ):
            self.priors.cheap_scatter = max(robust_spread(screening.surprise[cheap]), 0.03 * self.priors.scale)
        if spec.settings.robust:
            if len(points) >= _FEWEST_TO_CHECK and not spec.textbook:
                self._checked = ~spec.noisy & screening.alone
            self.system = self.system.reweighted(
                inflation=np.where(spec.noisy, screening.inflation, 1.0),
                excess=np.where(self._checked & screening.gross, 4 * screening.surprise**2, 0.0),
            )
        self.has_limits = bool(self.system.censored.any())
        if self.has_limits:
            self.system = first_stand_ins(self.system, self.priors.station_scales)

    @property
    def reweighs(self) -> bool:
        return self.has_limits or bool(self._heavy_tailed.any() or self._checked.any())

    @property
    def gross(self) -> Array:
        return self.heard & (self.system.weights.excess > 0)

    def arrange(self, values: Values) -> None:
        """Find each station's neighbours. Weights need every station's left-out miss, while that is affordable."""
        self.blocks = fitting_blocks(self.spec, values, self.heard, True, self.tick)
        self.sees_all = self.heard.sum() <= _MOST_REWEIGHED
        complete = self.sees_all and sum(len(block.own) for block in self.blocks) < self.heard.sum()
        self._all_blocks = fitting_blocks(self.spec, values, self.heard, False, self.tick) if complete else self.blocks

    def without(self, muted: Array, values: Values) -> Estimator:
        """A copy to which these stations say nothing."""
        other = copy.copy(self)
        other.heard = self.heard & ~muted
        vague = 1e6 * np.maximum(self.priors.station_scales, np.abs(self.priors.residuals)) ** 2
        other.system = self.system.reweighted(excess=np.where(muted, vague, self.system.weights.excess))
        other.arrange(values)
        return other

    def tick(self, _: float = 0.0) -> None:
        """The number of passes is not known beforehand, so progress nears its end without reaching it."""
        self._progress(math.tanh(self._passes[0] / self._expected))

    def kernel(self, structure: Structure) -> Kernel:
        return build_kernel(structure, self.spec.axes, self.spec.settings.space_time)

    def likelihood(self, kernel: Kernel, values: Values) -> Likelihood:
        self._passes[0] += 1
        return Likelihood(self.system, kernel, values, self._blocks_for(kernel), self.tick)

    def leave_one_out(self, kernel: Kernel, values: Values, blocks: list[Block] | None = None) -> LeftOut:
        self._passes[0] += 1
        return leave_one_out(self.system, kernel, values, blocks or self._blocks_for(kernel), self.tick)

    def fit(self, structure: Structure, start: Values, tolerance: float = ROUGH, give_up: float = np.inf) -> Candidate:
        kernel = self.kernel(structure)
        search = self.priors.search(kernel)
        optimum = minimise(lambda values: self.likelihood(kernel, values), search, start, tolerance, give_up)
        return Candidate(structure, kernel, optimum)

    def misses(self, kernel: Kernel, values: Values) -> LeftOut:
        return self.leave_one_out(kernel, values, self._all_blocks)

    def reweigh(self, kernel: Kernel, values: Values) -> float:
        """Bring the weights into line with these parameters. Returns how much they had to change, up to about 1."""
        changes = [0.0]
        for _ in range((3 if self.has_limits else 1) * self.reweighs):
            changes.append(self.reweigh_from(values, self.misses(kernel, values)))
            if changes[-1] < SETTLED:
                break
        return max(changes)

    def reweigh_from(self, values: Values, left_out: LeftOut, progress: Progress | None = None) -> float:
        system, miss, variance = self.system, left_out.miss, left_out.variance
        before, budget, network = system.weights, system.budget(values), self.spec.stations.network
        known = self.heard & np.isfinite(miss)
        inflation, excess = before.inflation.copy(), before.excess.copy()
        usable = known & self._heavy_tailed & (budget > 0)
        for index in np.unique(network[usable]):
            rows = usable & (network == index)
            rest = np.maximum(variance[rows] - budget[rows], 1e-6 * budget[rows])
            inflation[rows] = network_inflation(
                miss[rows], system.censored[rows], rest, budget[rows], progress or self.tick
            )
        if (rows := known & ~self.spec.noisy).any():
            excess[rows] = self._checked[rows] * gross_excess(miss[rows], system.censored[rows], variance[rows])
        gains = system.station_gains(values)
        old, new = (
            variance + (i - 1) * budget + e / gains**2
            for i, e in ((before.inflation, before.excess), (inflation, excess))
        )
        self.system, moved = updated_stand_ins(
            system.reweighted(inflation=inflation, excess=excess), np.where(known, gains * miss, np.nan), gains**2 * new
        )
        shifted = np.abs(variance / np.maximum(new, variance) - variance / np.maximum(old, variance))[known]
        # Among many stations some weight always wavers, and matters little.
        return max(float(np.sqrt(np.sum(shifted**2) / max(len(shifted) / 100, 1))), 3 * moved)

    def _blocks_for(self, kernel: Kernel) -> list[Block]:
        if kernel.terms:
            return self.blocks
        # Without a pattern the stations are independent, and small blocks are exact.
        own = np.concatenate([block.own for block in self.blocks])
        return [Block(rows) for rows in np.array_split(own, -(-len(own) // 100))]

    def no_pattern(self, start: Values) -> Candidate:
        return self.fit(Structure(NO_PATTERN), {**start, "nugget": self.priors.scale**2})

"""Fit one kernel at a time to one set of stations, and keep each station's weight up to date."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..base.progress import Progress
from ..covariance.kernels import Kernel, Values
from ..covariance.structures import NO_PATTERN, Structure, build_kernel
from ..equations.specification import Specification
from ..solving.blocks import Block
from ..solving.leave_one_out import LeftOut, leave_one_out
from ..solving.likelihood import Likelihood
from ..solving.solver_choice import fitting_blocks, nearness
from .optimise import Optimum, minimise
from .priors import Priors
from .robust_weights import first_inflation, updated_inflation

ROUGH, FINE = 0.1, 0.01  # in log likelihood; a difference of 2 is the least that matters


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: Structure
    kernel: Kernel
    optimum: Optimum

    @property
    def values(self) -> dict[str, float]:
        return self.optimum.values


class Estimator:
    def __init__(self, spec: Specification, first: Structure, expected_passes: int, progress: Progress) -> None:
        self.spec, self.system, self.priors = spec, spec.system, Priors(spec)
        self._progress, self._expected, self._passes = progress, expected_passes, 0
        self.tick()
        self.robust = spec.settings.robust and bool(spec.noisy.any())
        search = self.priors.search(self.kernel(first))
        start = search.values(search.vector(spec.settings.start))
        self.blocks = fitting_blocks(spec, start, self.tick)
        if self.robust:
            points = nearness(spec, start, self.system.coordinates)
            inflation = first_inflation(points, self.priors.residuals, spec.stations.network, spec.noisy, self.tick)
            self.system = replace(self.system, inflation=inflation)

    def tick(self, _: float = 0.0) -> None:
        """The number of passes is not known beforehand, so progress nears its end without reaching it."""
        self._progress(math.tanh(self._passes / self._expected))

    def kernel(self, structure: Structure) -> Kernel:
        return build_kernel(structure, self.spec.axes, self.spec.settings.space_time)

    def likelihood(self, kernel: Kernel, values: Values) -> Likelihood:
        self._passes += 1
        return Likelihood(self.system, kernel, values, self._blocks_for(kernel), self.tick)

    def leave_one_out(self, kernel: Kernel, values: Values, blocks: list[Block] | None = None) -> LeftOut:
        self._passes += 1
        return leave_one_out(self.system, kernel, values, blocks or self._blocks_for(kernel), self.tick)

    def fit(self, structure: Structure, start: Values, tolerance: float = ROUGH, give_up: float = np.inf) -> Candidate:
        kernel = self.kernel(structure)
        search = self.priors.search(kernel)
        optimum = minimise(lambda values: self.likelihood(kernel, values), search, start, tolerance, give_up)
        return Candidate(structure, kernel, optimum)

    def reweigh(self, candidate: Candidate) -> float:
        return self.reweigh_from(candidate.values, self.leave_one_out(candidate.kernel, candidate.values))

    def reweigh_from(self, values: Values, left_out: LeftOut, progress: Progress | None = None) -> float:
        """Update the stations' weights from their left-out residuals; return the largest change of a weight."""
        before, budget = self.system.inflation, self.system.budget(values)
        network = self.spec.stations.network
        inflation = updated_inflation(
            left_out.residual, left_out.residual_variance, budget, before, network, progress or self.tick
        )
        self.system = replace(self.system, inflation=inflation)
        return float(np.abs(1 / np.maximum(inflation, 1) - 1 / np.maximum(before, 1)).max())

    def _blocks_for(self, kernel: Kernel) -> list[Block]:
        if kernel.terms:
            return self.blocks
        # Without a pattern the stations are independent, and small blocks are exact.
        own = np.concatenate([block.own for block in self.blocks])
        return [Block(rows) for rows in np.array_split(own, -(-len(own) // 100))]

    def no_pattern(self, start: Values) -> Candidate:
        return self.fit(Structure(NO_PATTERN), {**start, "nugget": self.priors.scale**2})

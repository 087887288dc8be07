"""Fit one kernel at a time to one set of stations, and keep each station's weight up to date."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .blocks import Block
from .kernels import Kernel, Values
from .layout import Layout
from .likelihood import Likelihood
from .optimise import Optimum, minimise
from .priors import Priors
from .progress import Progress
from .solve import Solution, solve
from .solvers import fitting_blocks, nearness
from .structures import NO_PATTERN, Structure, build_kernel
from .tails import first_tails, updated_tails

ROUGH, FINE = 0.1, 0.01  # in log likelihood; a difference of 2 is the least that matters


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: Structure
    kernel: Kernel
    optimum: Optimum

    @property
    def values(self) -> dict[str, float]:
        return self.optimum.values


class Fitter:
    def __init__(self, layout: Layout, first: Structure, expected_passes: int, progress: Progress) -> None:
        self.layout, self.problem, self.priors = layout, layout.problem, Priors(layout)
        self._progress, self._expected, self._passes = progress, expected_passes, 0
        self.tick()
        self.robust = layout.settings.robust and bool(layout.noisy.any())
        search = self.priors.search(self.kernel(first))
        start = search.values(search.vector(layout.settings.start))
        self.blocks = fitting_blocks(layout, start, self.tick)
        if self.robust:
            points = nearness(layout, start, self.problem.coordinates)
            tails = first_tails(points, self.priors.residuals, layout.stations.network, layout.noisy, self.tick)
            self.problem = replace(self.problem, tails=tails)

    def tick(self, _: float = 0.0) -> None:
        """The number of passes is not known beforehand, so progress nears its end without reaching it."""
        self._progress(math.tanh(self._passes / self._expected))

    def kernel(self, structure: Structure) -> Kernel:
        return build_kernel(structure, self.layout.space, self.layout.settings.space_time)

    def likelihood(self, kernel: Kernel, values: Values) -> Likelihood:
        self._passes += 1
        return Likelihood(self.problem, kernel, values, self._blocks_for(kernel), self.tick)

    def solve(self, kernel: Kernel, values: Values, blocks: list[Block] | None = None) -> Solution:
        self._passes += 1
        return solve(self.problem, kernel, values, blocks or self._blocks_for(kernel), self.tick)

    def fit(self, structure: Structure, start: Values, tolerance: float = ROUGH, give_up: float = np.inf) -> Candidate:
        kernel = self.kernel(structure)
        search = self.priors.search(kernel)
        optimum = minimise(lambda values: self.likelihood(kernel, values), search, start, tolerance, give_up)
        return Candidate(structure, kernel, optimum)

    def reweigh(self, candidate: Candidate) -> float:
        return self.reweigh_from(candidate.values, self.solve(candidate.kernel, candidate.values))

    def reweigh_from(self, values: Values, solution: Solution, progress: Progress | None = None) -> float:
        """Update the stations' weights from their left-out residuals; return the largest change of a weight."""
        before, budget = self.problem.tails, self.problem.budget(values)
        network = self.layout.stations.network
        tails = updated_tails(
            solution.residual, solution.residual_variance, budget, before, network, progress or self.tick
        )
        self.problem = replace(self.problem, tails=tails)
        return float(np.abs(1 / np.maximum(tails, 1) - 1 / np.maximum(before, 1)).max())

    def _blocks_for(self, kernel: Kernel) -> list[Block]:
        if kernel.terms:
            return self.blocks
        # Without a pattern the stations are independent, and small blocks are exact.
        own = np.concatenate([block.own for block in self.blocks])
        return [Block(rows) for rows in np.array_split(own, -(-len(own) // 100))]

    def no_pattern(self, start: Values) -> Candidate:
        return self.fit(Structure(NO_PATTERN), {**start, "nugget": self.priors.scale**2})

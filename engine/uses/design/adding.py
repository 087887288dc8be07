"""The sites and networks at which new stations lower the variance most."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...base.data import Array, Sites
from ...base.errors import InputError
from ...base.linalg import column_squares, product
from ...base.progress import Progress, part, silent
from ...base.threads import on_large_stack
from .objective import Objective, Readings, View

MOST_SITES = 1000
_MOST_EXCHANGED = 100  # beyond this, greedy choices are as good as exchanged ones
_FEW_SITES = 5
_CHUNK = 2000


@dataclass(frozen=True, eq=False)
class Additions:
    """In the order in which to build them."""

    rows: Array  # of the candidates
    network: Array
    cost: Array
    gain: Array  # the fall in the mean variance, given the sites before


class _Gains:
    """One kernel's gain for every option, under rank-one updates as options are taken and given back."""

    def __init__(self, objective: Objective, view: View, sites: Sites, network: Array, progress: Progress) -> None:
        self._view, self._chunks, parts = view, [], []
        for start in range(0, len(sites), _CHUNK):
            progress(start / len(sites))
            readings = objective.readings(
                view, sites.take(slice(start, start + _CHUNK)), network[start : start + _CHUNK]
            )
            self._chunks.append(readings)
            parts.append(view.to_area(readings))
        self._to_area = np.hstack(parts)
        self._first_squares = column_squares(self._to_area)
        self._first_variance = np.concatenate([self._own_variance(readings) for readings in self._chunks])
        self._columns: dict[int, tuple[Array, Array]] = {}
        self.reset()

    def _own_variance(self, readings: Readings) -> Array:
        return self._view.posterior.variance(readings.targets, readings.terms) + readings.independent

    def reset(self) -> None:
        self._squares, self._variance = self._first_squares.copy(), self._first_variance.copy()
        # Each update takes sign · a bᵀ off the covariance of area and options. These hold a, b and the signs.
        self._area_factors, self._option_factors = (
            np.empty((16, len(self._to_area))),
            np.empty((16, len(self._variance))),
        )
        self._signs: list[float] = []

    @property
    def gain(self) -> Array:
        return np.maximum(self._squares, 0.0) / np.maximum(self._variance, 1e-12 * self._first_variance + 1e-300)

    def _column(self, option: int) -> tuple[Array, Array]:
        """Before any update: the option's covariance with all options, and with them by way of the area."""
        if option not in self._columns:
            chunk, row = self._chunks[option // _CHUNK], [option % _CHUNK]
            terms = type(chunk.terms)(
                chunk.terms.mean[row], chunk.terms.explained[:, row], chunk.terms.coefficient_error[:, row]
            )
            one = chunk.targets.take(row), terms
            direct = np.concatenate([self._view.posterior.between(*one, c.targets, c.terms)[0] for c in self._chunks])
            direct[option] = self._first_variance[option]
            self._columns[option] = direct, product(self._to_area.T, self._to_area[:, option].copy())
        return self._columns[option]

    def update(self, others: list[int], option: int, sign: float) -> None:
        """Take the option (sign 1) or give it back (sign −1), while `others` stay taken."""
        taken = [*others, option]
        direct, by_area = (np.array(side) for side in zip(*map(self._column, taken)))
        # The combination of the taken readings that is the option's news beyond the others.
        mix = linalg.solve(direct[:, taken] + 1e-12 * np.diag(self._first_variance[taken]), np.eye(len(taken))[-1])
        mix /= np.sqrt(abs(mix[-1]))  # rounding can turn its sign where the option holds no news
        area, options = product(self._to_area[:, taken], mix), product(direct.T, mix)
        done = len(self._signs)
        earlier = product(self._option_factors[:done].T, self._signs * product(self._area_factors[:done], area))
        self._squares += -2 * sign * options * (product(by_area.T, mix) - earlier) + options**2 * (area @ area)
        self._variance -= sign * options**2
        if done == len(self._area_factors):
            self._area_factors, self._option_factors = (
                np.vstack([f, f]) for f in (self._area_factors, self._option_factors)
            )
        self._area_factors[done], self._option_factors[done] = area, options
        self._signs.append(sign)


class _Plan:
    def __init__(self, kernels: list[_Gains], cost: Array, site: Array, budget: float, progress: Progress) -> None:
        self._kernels, self._cost, self._site, self._budget, self._progress = (
            kernels,
            cost,
            site,
            budget * (1 + 1e-9),
            progress,
        )
        self.taken: list[int] = []
        self.total = 0.0
        for kernel in kernels:
            kernel.reset()

    def gain(self) -> Array:
        return sum(kernel.gain for kernel in self._kernels)

    def open(self) -> Array:
        affordable = self._cost <= self._budget - self._cost[self.taken].sum()
        return affordable & ~np.isin(self._site, self._site[self.taken])

    def take(self, option: int) -> None:
        self._progress(self._cost[self.taken].sum() / self._budget)
        self.total += self.gain()[option]
        for kernel in self._kernels:
            kernel.update(self.taken, option, 1.0)
        self.taken.append(option)

    def give_back(self, option: int) -> None:
        self.taken.remove(option)
        for kernel in self._kernels:
            kernel.update(self.taken, option, -1.0)
        self.total -= self.gain()[option]

    def fill(self, per_cost: float, among: Array = True) -> None:
        """Greedily, by gain over cost to the power `per_cost`."""
        while (choices := self.open() & among).any():
            self.take(int(np.where(choices, self.gain() / self._cost**per_cost, -1.0).argmax()))

    def exchange(self) -> bool:
        """Early choices were made without knowing the later ones. Swap each for a better one, if there is one."""
        before = self.total
        for option in list(self.taken):
            self.give_back(option)
            gain = np.where(self.open(), self.gain(), -1.0)
            self.take(int(gain.argmax()) if gain.max() > gain[option] * (1 + 1e-6) else option)
        self.fill(1.0)
        return self.total > before * (1 + 1e-3)

    def _become(self, taken: list[int]) -> None:
        self.taken, self.total = [], 0.0
        for kernel in self._kernels:
            kernel.reset()
        for option in taken:
            self.take(option)

    def exchange_pairs(self) -> None:
        """In a small plan one choice weighs much: also try one dear station for two cheap ones, and the reverse."""
        best, highest = list(self.taken), self.total
        for pair, per_cost in itertools.product(itertools.combinations_with_replacement(self.taken, 2), (0.0, 1.0)):
            if set(pair) <= set(best):
                self._become([option for option in best if option not in pair])
                self.fill(per_cost)
                self.exchange()
                best, highest = (list(self.taken), self.total) if self.total > highest else (best, highest)
        self._become(best)


@on_large_stack
def add_stations(
    objective: Objective, candidates: Sites, costs: Mapping[int, float], budget: float, progress: Progress = silent
) -> Additions:
    """`costs` gives the price of a station for each network, by index, that may be used. A site takes one station."""
    usable = np.flatnonzero(objective.model.spec.needed(candidates).complete())
    if not len(usable):
        raise InputError("There are no candidate sites at which the covariates are known. Give some inside the area.")
    if not costs or min(costs.values()) <= 0 or budget < min(costs.values()):
        raise InputError(f"A budget of {budget:g} buys no station. Raise it, and give a class a cost above zero.")
    if min(budget / min(costs.values()), len(usable)) > MOST_SITES:
        raise InputError(f"The budget could buy over {MOST_SITES:,} stations, which is the limit. Lower it.")
    site, network = np.tile(usable, len(costs)), np.repeat(list(costs), len(usable))
    cost, count = np.repeat(list(costs.values()), len(usable)).astype(float), len(objective.views)
    kernels = [
        _Gains(objective, view, candidates.take(site), network, part(progress, 0.4 * i / count, 0.4 * (i + 1) / count))
        for i, view in enumerate(objective.views)
    ]
    # The best value for money can leave too little for a station that is worth more, so both ways are tried.
    tries = []
    for per_cost in (0.0, 1.0) if len(set(costs.values())) > 1 else (1.0,):
        plan = _Plan(kernels, cost, site, budget, part(progress, 0.4 + 0.25 * per_cost, 0.65 + 0.25 * per_cost))
        plan.fill(per_cost)
        for _ in range(min(_MOST_EXCHANGED // len(plan.taken), 4)):
            if not plan.exchange():
                break
        if len(plan.taken) <= _FEW_SITES:
            plan.exchange_pairs()
        tries.append(plan)
    ranked = _Plan(kernels, cost, site, budget, part(progress, 0.9, 1))
    ranked.fill(1.0, np.isin(np.arange(len(site)), max(tries, key=lambda tried: tried.total).taken))
    chosen = ranked.taken
    return Additions(
        site[chosen], network[chosen], cost[chosen], objective.gains(candidates.take(site[chosen]), network[chosen])
    )

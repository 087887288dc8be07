"""The free hyperparameters as one vector, with their priors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..base.data import Array
from ..equations.parameters import from_search, to_search


@dataclass(frozen=True)
class Prior:
    """A normal prior on the search coordinate. `centre` and the limits are natural values."""

    centre: float
    spread: float
    lower: float
    upper: float
    step: float = 1.5  # the longest move of the search at one time
    flat: bool = False  # for the angle: uniform, with `spread` giving only its volume
    degrees: float = 1e12  # of freedom, if it is Student's t


class Search:
    """The free parameters of one model as a vector."""

    def __init__(self, priors: Mapping[str, Prior], fixed: Mapping[str, float]) -> None:
        free = {name: prior for name, prior in priors.items() if name not in fixed}
        self.names = list(free)
        self.fixed = {name: float(fixed[name]) for name in priors if name in fixed}
        self.centre, self.lower, self.upper = (
            np.array([to_search(name, getattr(prior, field)) for name, prior in free.items()])
            for field in ("centre", "lower", "upper")
        )
        self.precision = np.array([prior.spread**-2 for prior in free.values()])
        self._pulls = np.array([not prior.flat for prior in free.values()], dtype=bool)
        self._degrees = np.array([prior.degrees for prior in free.values()])
        self.step = np.array([prior.step for prior in free.values()])

    def vector(self, values: Mapping[str, float]) -> Array:
        """The coordinates of `values`; the prior's centre for those that it lacks."""
        known = [to_search(n, values[n]) if n in values else centre for n, centre in zip(self.names, self.centre)]
        return np.clip(known, self.lower, self.upper)

    def values(self, vector: Array) -> dict[str, float]:
        return {**self.fixed, **{name: from_search(name, x) for name, x in zip(self.names, vector)}}

    def penalty(self, vector: Array) -> float:
        """The negative log prior, up to a constant."""
        squares = self._pulls * self.precision * (vector - self.centre) ** 2
        return float(0.5 * (self._degrees + 1) @ np.log1p(squares / self._degrees))

    def stiffness(self, vector: Array) -> Array:
        """The precision of the normal prior that would pull as hard here."""
        squares = self._pulls * self.precision * (vector - self.centre) ** 2
        return self.precision * (self._degrees + 1) / (self._degrees + squares)

    def pull(self, vector: Array) -> Array:
        """The penalty's gradient."""
        return self._pulls * self.stiffness(vector) * (vector - self.centre)

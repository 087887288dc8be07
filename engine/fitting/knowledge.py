"""What a fit may be told beforehand. A series learns it from all its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..base.data import Array
from ..covariance.kernels import Values
from ..covariance.structures import Structure
from ..equations.system import System
from ..equations.transforms import Transform

# The power of a step's scale by which each kind of parameter grows. The others do not depend on it.
_SCALE_POWERS = {"sill": 2, "nugget": 2, "noise": 1, "spread": 1}


def scaled(values: Values, scale: float) -> dict[str, float]:
    return {name: value * scale ** _SCALE_POWERS.get(name.split(":")[0], 0) for name, value in values.items()}


@dataclass(frozen=True)
class Pooled:
    """A kernel that many sets of readings share."""

    structure: Structure
    values: dict[str, float]  # variances for a set whose scale is one


@dataclass(frozen=True, eq=False)
class Calibration:
    """By station. One reads offset + slope · (field − level) above its network; `noise` scales its variance."""

    offset: Array
    slope: Array
    level: Array
    noise: Array

    def take(self, rows: Array) -> Calibration:
        return Calibration(*(column[rows] for column in vars(self).values()))

    def applied(self, system: System) -> System:
        return replace(
            system,
            values=self.level + (system.values - self.level - self.offset) / (1 + self.slope),
            noise={name: proxy * self.noise for name, proxy in system.noise.items()},
        )


@dataclass(frozen=True, eq=False)
class Knowledge:
    transform: Transform
    calibration: Calibration | None = None
    pooled: Pooled | None = None  # without it, the fit chooses its own kernel

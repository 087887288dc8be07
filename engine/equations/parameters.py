"""Which hyperparameters a model has, and the unbounded coordinate on which each is searched and differentiated."""

from __future__ import annotations

import math

from ..covariance.kernels import Kernel, LocalBias
from .specification import Specification

_LINEAR = ("angle", "velocity")


def to_search(name: str, value: float) -> float:
    if name == "correlation":
        return math.atanh(min(max(value, -0.9999), 0.9999))
    return value if name.split(":")[0] in _LINEAR else math.log(max(value, 1e-300))


def from_search(name: str, coordinate: float) -> float:
    if name == "correlation":
        return math.tanh(coordinate)
    return float(coordinate) if name.split(":")[0] in _LINEAR else math.exp(coordinate)


def parameter_names(spec: Specification, kernel: Kernel) -> list[str]:
    system = spec.system
    names = [sill for sill, _ in kernel.terms]
    for factor in kernel.factors():
        names += [factor.range] if factor.range else []
        names += ["ratio", "angle"] if factor.anisotropic else []
        names += [name for name, _ in factor.axes]
        names += [factor.smoothness] if factor.family == "matern" else []
        names += ["velocity:east", "velocity:north"] if factor.advected is not None else []
    names += ["correlation"] if kernel.terms and spec.other.any() else []
    names += ["wander"] if any(isinstance(f, LocalBias) for _, factors in kernel.terms for f in factors) else []
    names += ["nugget", *system.noise, *system.gains, *(s for s in system.spreads if isinstance(s, str))]
    return list(dict.fromkeys(names))

"""The kernels that can be fitted: a short description of each, and the `Kernel` that it stands for."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .axes import Axes
from .families import TITLES
from .kernels import Coregion, Factor, Kernel, LocalBias, Term

NO_PATTERN = "none"


@dataclass(frozen=True)
class Structure:
    family: str
    anisotropic: bool = False
    long_family: str | None = None  # of a second, longer scale
    covariate: str | None = None  # that is also an axis of the kernel
    per_axis: bool = False  # a product of a Matérn along the angle and one across it (Youngman and Stephenson)
    local_bias: bool = False  # whether the cheaper networks' biases vary over the map
    background_axis: bool = False  # whether places with unlike backgrounds are less alike

    def within(self, axes: Axes) -> Structure:
        """Without the parts for which these axes lack a column."""
        return replace(
            self,
            local_bias=self.local_bias and "network" in axes.columns,
            covariate=self.covariate if f"covariate:{self.covariate}" in axes.columns else None,
        )

    def describe(self) -> str:
        if self.family == NO_PATTERN:
            return "no spatial pattern"
        words = [TITLES[self.family] + (" per axis" if self.per_axis else "")]
        words += ["anisotropic"] if self.anisotropic else []
        words += [f"with a second, {TITLES[self.long_family]} scale"] if self.long_family else []
        words += [f"with {self.covariate} as an axis"] if self.covariate else []
        words += ["with the background as an axis"] if self.background_axis else []
        words += ["local biases"] if self.local_bias else []
        return ", ".join(words)


def build_kernel(structure: Structure, axes: Axes, space_time: str) -> Kernel:
    if structure.family == NO_PATTERN:
        return Kernel(())

    def axis(name: str) -> tuple[str, tuple[int, ...]]:
        return f"range:{name}", axes.columns[name]

    def alone(family: str, name: str) -> Factor:
        return Factor(family, range=None, axes=(axis(name),))

    timed = "time" in axes.columns
    in_lag = ["height"] if "height" in axes.columns else []
    in_lag += [f"covariate:{structure.covariate}"] if structure.covariate else []
    in_lag += ["time"] if timed and space_time in ("metric", "advected") else []
    ground = Factor(structure.family, anisotropic=structure.anisotropic)
    if timed and space_time == "advected":
        ground = replace(ground, advected=axes.columns["time"][0])

    barriers = axes.columns.get("barriers", ())
    detours = barriers[1:]
    around = [Factor("exponential", directions=(), detours=detours)] if detours else []
    regions = [Factor("gaussian", range=None, region=column) for column in barriers[:1]]

    if structure.per_axis:
        across = replace(ground, directions=("across",), smoothness="smoothness:across")
        spatial = [replace(ground, directions=("along",)), across, *(alone(ground.family, name) for name in in_lag)]
        spatial += around
    elif structure.family == "spherical":  # valid in three dimensions at most
        spatial = [ground, *(alone("spherical", name) for name in in_lag), *around]
    else:
        spatial = [replace(ground, axes=tuple(axis(name) for name in in_lag), detours=detours)]

    shared = list(regions)
    if structure.background_axis and "background" in axes.columns:
        shared.append(alone("gaussian", "background"))
    if "terrain" in axes.columns:
        # Either way the factor is exp(−climb / length), as a climb is the square of an embedded distance.
        shared.append(alone("exponential" if len(axes.columns["terrain"]) == 1 else "gaussian", "terrain"))
    variable: list[Coregion | LocalBias] = [Coregion(axes.columns["variable"][0])] if "variable" in axes.columns else []
    variable += [LocalBias(axes.columns["network"][0])] if structure.local_bias else []
    temporal = [alone(structure.family, "time")] if timed and "time" not in in_lag else []

    terms: list[Term] = [("sill", (*spatial, *temporal, *shared, *variable))]
    if timed and space_time == "product_sum":
        terms += [("sill:space", (*spatial, *shared, *variable)), ("sill:time", (*temporal, *variable))]
    if structure.long_family:
        long_axes = tuple(
            (f"range:long {name}", axes.columns[name]) for name in ("height", "time") if name in axes.columns
        )
        long = Factor(structure.long_family, "range:long", structure.anisotropic, axes=long_axes, detours=detours)
        terms.append(("sill:long", (long, *regions, *variable)))
    return Kernel(tuple(terms))

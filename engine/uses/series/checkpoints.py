"""Finished steps on disk, so that an interrupted series can go on where it stopped."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...base.data import Array, Sites
from ...base.settings import Settings
from .steps import Step
from .workers import StepMap


def _arrays(sites: Sites) -> list[Array]:
    return [sites.positions, *sites.covariates.values(), *sites.extras().values()]


class Checkpoints:
    """Files are named by a digest of everything that a map depends on, so other inputs never reuse them."""

    def __init__(
        self, folder: Path, version: str, steps: Sequence[Step], settings: Settings, sites: Sites, stamp: str
    ) -> None:
        digest = hashlib.sha256(repr((version, settings, stamp)).encode())
        for step in steps:
            stations = step.stations
            digest.update(repr((step.start, stations.networks)).encode())
            proxies = [*stations.bias_proxies.values(), *stations.noise_proxies.values()]
            for array in (
                *_arrays(stations.sites),
                stations.values,
                stations.network,
                step.identity,
                stations.error,
                stations.censored,
                *proxies,
            ):
                digest.update(
                    b""
                    if array is None
                    else repr(array.tolist()).encode()
                    if array.dtype == object
                    else array.tobytes()
                )
        for array in _arrays(sites):
            digest.update(array.tobytes())
        self._folder, self._prefix = folder, digest.hexdigest()[:20]

    def _path(self, index: int) -> Path:
        return self._folder / f"step-{self._prefix}-{index}.npz"

    def has(self, index: int) -> bool:
        """A file that a crash has damaged does not count."""
        try:
            self.load(index)
        except (OSError, ValueError, EOFError, LookupError, zipfile.BadZipFile):
            return False
        return True

    def save(self, index: int, result: StepMap) -> None:
        self._folder.mkdir(exist_ok=True)
        draft = self._path(index).with_suffix(".part")
        with draft.open("wb") as file:
            np.savez(file, **{name: value for name, value in vars(result).items() if value is not None})
        draft.replace(self._path(index))

    def messages(self, index: int) -> tuple[str, list[str]]:
        """Why the step has no map, and its warnings."""
        with np.load(self._path(index)) as stored:
            return str(stored["problem"]), stored["warnings"].tolist()

    def verdict(self, index: int) -> tuple[Array, Array]:
        """A mapped step's scores and suspects."""
        with np.load(self._path(index)) as stored:
            return stored["scores"], stored["suspects"]

    def load(self, index: int) -> StepMap:
        with self._path(index).open("rb") as file, np.load(file) as stored:
            problem, warnings = str(stored["problem"]), stored["warnings"].tolist()
            arrays = {name: stored[name] for name in stored.files if name not in ("problem", "warnings")}
            return StepMap(problem=problem, warnings=warnings, **arrays)

    def remove(self) -> None:
        """Only our own files, in case the folder holds others."""
        with suppress(OSError):
            for path in self._folder.glob("step-*-*.*"):
                path.unlink()
            self._folder.rmdir()

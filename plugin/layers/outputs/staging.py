"""Outputs are written under temporary names, and take their own only when all of them are complete."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ....engine.base.errors import InputError
from ...text import tr

# Statistics, overviews and indexes of an earlier file would misdescribe the new one.
_STALE_ENDINGS = (".aux.xml", ".ovr", "-wal", "-shm")
_STALE_SHAPEFILE_PARTS = (".qix", ".sbn", ".sbx")


def cannot_write(path: Path | str, cause: object) -> InputError:
    return InputError(
        tr(
            "'{path}' cannot be written: {cause}. Choose another place, free some disk space, or close the file "
            "wherever it is open.",
            path=path,
            cause=str(cause).rstrip("."),
        )
    )


def _same_file(first: Path, second: Path) -> bool:
    return first.resolve() == second.resolve() or (first.exists() and second.exists() and first.samefile(second))


class Staging:
    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._inputs = list(inputs)
        self._folders: dict[Path, Path] = {}

    def stage(self, destination: str | Path) -> Path:
        """Where to write for now. It is on the same disk, so that the final move is a rename."""
        final = Path(destination).absolute()
        if final in self._folders:
            return self._folders[final] / final.name
        if any(_same_file(final, source) for source in self._inputs):
            raise InputError(
                tr("'{path}' is both an input and an output. Choose another name for the output.", path=final)
            )
        if final.is_dir():
            raise cannot_write(final, tr("it is a folder"))
        if final.exists() and not os.access(final, os.W_OK):
            raise cannot_write(final, tr("it is read-only"))
        try:
            self._folders[final] = Path(tempfile.mkdtemp(prefix=".kriging-le-", dir=final.parent))
        except OSError as error:
            raise cannot_write(final, error.strerror) from error
        return self._folders[final] / final.name

    def commit(self) -> None:
        moves = [
            (draft, final.with_name(draft.name))
            for final, folder in self._folders.items()
            for draft in folder.iterdir()
        ]
        try:
            for draft, final in moves:  # noqa: B007
                # A full disk can show only now, and a crash must not leave the name on unwritten data.
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
            for draft, final in moves:
                draft.replace(final)
        except OSError as error:
            raise cannot_write(final, error.strerror) from error
        written = {final for _, final in moves}
        for final in written & self._folders.keys():
            stale = [final.with_name(final.name + ending) for ending in _STALE_ENDINGS]
            stale += [final.with_suffix(suffix) for suffix in _STALE_SHAPEFILE_PARTS if final.suffix == ".shp"]
            for path in set(stale) - written:
                path.unlink(missing_ok=True)

    def discard(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)

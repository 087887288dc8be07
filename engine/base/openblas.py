"""OpenBLAS's own threads, which make matrices of a few hundred rows up to three times slower.

Any other BLAS is left as it is.
"""

from __future__ import annotations

import ctypes
import itertools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads the libraries)


def _find(package: str, *modules: str) -> tuple[Any, Any] | None:
    """The functions that get and set the number of threads, in the OpenBLAS that a package has loaded."""
    folder = Path(str(sys.modules[package].__file__)).parent
    # On Linux and macOS a module's handle reaches what it links to. Windows needs the library's own file.
    paths = [getattr(sys.modules.get(f"{package}.{name}"), "__file__", None) or "" for name in modules]
    paths = [path for path in paths if path.endswith(".so")]
    paths += [path for libs in (folder.with_suffix(".libs"), folder / ".libs") for path in libs.glob("*openblas*.dll")]
    for path, prefix, suffix in itertools.product(paths, ("", "scipy_"), ("", "64_")):
        with suppress(OSError, AttributeError):
            library, name = ctypes.CDLL(str(path)), prefix + "openblas_{}_num_threads" + suffix
            return library[name.format("get")], library[name.format("set")]
    return None


_SCIPY, _NUMPY = _find("scipy", "linalg._fblas"), _find("numpy", "_core._multiarray_umath", "core._multiarray_umath")
IN_NUMPY = _NUMPY is not None
_LIBRARIES = [own for own in (_SCIPY, _NUMPY) if own] if _SCIPY else []
_lock = threading.Lock()  # the number is one setting for the whole process
_holders: list[list[int]] = []  # for each open `one_thread`, the numbers from before the first


def thread_count() -> int:
    """As the user or the machine has set it; 1 for another BLAS, which then keeps the cores to itself."""
    with _lock:
        return (_holders[0][0] if _holders else _LIBRARIES[0][0]()) if _LIBRARIES else 1


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        _holders.append(_holders[0] if _holders else [count() for count, _ in _LIBRARIES])
        for _, set_count in _LIBRARIES:
            set_count(1)
    try:
        yield
    finally:
        with _lock:
            before = _holders.pop()
            for (_, set_count), count in zip(() if _holders else _LIBRARIES, before):
                set_count(count)

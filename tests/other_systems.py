"""The rules of macOS and Windows, imposed on Linux."""

import ctypes
import errno
import os
import re
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

SMALL_STACK = 512 * 1024  # of Qt's pool threads on macOS


def is_open(path):
    """In this process or one that it started."""
    children = [child for file in Path("/proc/self/task").glob("*/children") for child in _words(file)]
    for process in ("self", *children):
        for handle in Path(f"/proc/{process}/fd").glob("*"):
            with suppress(OSError):
                if str(handle.readlink()) == os.path.realpath(path):
                    return True
    return False


def _words(file):
    with suppress(OSError):
        return file.read_text().split()
    return []


@pytest.fixture
def windows_rule(monkeypatch):
    """An open file can be neither renamed, replaced nor deleted."""

    def guarded(function, count):
        def call(*arguments, **keywords):
            for path in () if keywords.get("dir_fd") else arguments[:count]:
                if is_open(path):
                    raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
            return function(*arguments, **keywords)

        return call

    for name, count in {"rename": 2, "replace": 2, "unlink": 1, "remove": 1}.items():
        monkeypatch.setattr(os, name, guarded(getattr(os, name), count))


@contextmanager
def two_blas_threads():
    paths = set(re.findall(r"/\S*libopenblas\S*", Path("/proc/self/maps").read_text()))
    libraries = [(library, library.openblas_get_num_threads()) for library in map(ctypes.CDLL, paths)]
    assert libraries
    for library, _ in libraries:
        library.openblas_set_num_threads(2)
    try:
        yield
    finally:
        for library, count in libraries:
            library.openblas_set_num_threads(count)


@pytest.fixture
def small_stacks():
    """For Python's threads. Qt's pools get theirs before their first thread starts, in conftest.py."""
    usual = threading.stack_size(SMALL_STACK)
    with two_blas_threads():
        yield
    threading.stack_size(usual)

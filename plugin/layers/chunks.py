"""Long columns, a piece at a time.

Python holds its lock throughout one operation on a list, and its garbage collector walks through every list. Pieces,
kept in arrays, leave the interface's thread room to breathe and Cancel a chance to act.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Callable

import numpy as np

from ...engine.base.data import Array
from ...engine.base.progress import Progress, silent

SIZE = 4000


def pieces(items: Iterable[Any], progress: Progress = silent) -> Iterator[list[Any]]:
    """`progress` is only asked whether to go on."""
    remaining = iter(items)
    while piece := list(islice(remaining, SIZE)):
        progress(0.0)
        yield piece


def objects(items: Sequence[Any]) -> Array:
    """A one-dimensional array, even of tuples."""
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def joined(arrays: list[Array], dtype: type = object) -> Array:
    return np.concatenate(arrays) if arrays else np.empty(0, dtype=dtype)


def mapped(
    function: Callable[[Any], Any], items: Iterable[Any], progress: Progress = silent, dtype: type = object
) -> Array:
    return joined(
        [np.array([function(item) for item in piece], dtype=dtype) for piece in pieces(items, progress)], dtype
    )


def distinct(items: Iterable[Any], progress: Progress = silent) -> dict[Any, None]:
    found: dict[Any, None] = {}
    for piece in pieces(items, progress):
        found.update(dict.fromkeys(piece))
    return found

"""Orders and groups of stations that do not depend on the order of their rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .data import Array


def coarse_to_fine(coordinates: Array, values: Array, network: Array) -> Array:
    """A shuffle that ignores the order of the rows, and takes the networks in turn so that small ones come early."""
    canonical = np.lexsort((values, *np.round(coordinates[:, 1::-1].T, 3)))
    shuffled = canonical[np.random.default_rng(0).permutation(len(canonical))]
    turn = np.empty(len(shuffled))
    for index in np.unique(network):
        member = network[shuffled] == index
        turn[member] = np.arange(member.sum())
    return shuffled[np.argsort(turn, kind="stable")]


def clusters(points: Array, rows: Array, size: int) -> Iterator[Array]:
    """Split `rows` into compact groups of at most `size`, all about equally large."""
    groups = -(-len(rows) // size)
    if groups <= 1:
        yield rows
        return
    chosen = points[rows]
    order = np.argsort(chosen[:, np.ptp(chosen, axis=0).argmax()], kind="stable")
    cut = len(rows) * (groups // 2) // groups
    yield from clusters(points, rows[order[:cut]], size)
    yield from clusters(points, rows[order[cut:]], size)


def boxes(columns: Array, rows: Array, size: int) -> Iterator[Array]:
    """Like `clusters` but without sorting, by halving the box around the points, so that groups differ in size."""
    if len(rows) <= size:
        yield from [rows] if len(rows) else []
        return
    longest = max((column[rows] for column in columns), key=np.ptp)
    lower = longest <= (longest.min() + longest.max()) / 2
    lower = np.arange(len(rows)) < len(rows) // 2 if lower.all() else lower
    yield from boxes(columns, rows[lower], size)
    yield from boxes(columns, rows[~lower], size)

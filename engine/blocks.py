"""The stations' joint density as a product of blocks, each given some earlier stations (Vecchia's approximation).

One block that holds every station is the exact density, so both solvers share all their algebra.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .data import Array
from .progress import Progress, silent

FIRST_LEVEL = 256  # stations in the coarsest level; each further level has four times as many
BLOCK = 64
GIVEN = 112


@dataclass(frozen=True, eq=False)
class Block:
    rows: Array  # the given stations, then the block's own
    given: int = 0

    @property
    def own(self) -> Array:
        return self.rows[self.given :]


def whole(count: int) -> list[Block]:
    return [Block(np.arange(count))]


def coarse_to_fine(coordinates: Array, values: Array, network: Array) -> Array:
    """A shuffle that ignores the order of the rows, and takes the networks in turn so that small ones come early."""
    canonical = np.lexsort((values, *np.round(coordinates[:, 1::-1].T, 3)))
    shuffled = canonical[np.random.default_rng(0).permutation(len(canonical))]
    turn = np.empty(len(shuffled))
    for index in np.unique(network):
        member = network[shuffled] == index
        turn[member] = np.arange(member.sum())
    return shuffled[np.argsort(turn, kind="stable")]


def level_ends(count: int) -> list[int]:
    ends = [min(FIRST_LEVEL, count)]
    while ends[-1] < count:
        ends.append(min(4 * ends[-1], count))
    return ends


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


def neighbour_blocks(points: Array, order: Array, per_level: int | None, progress: Progress = silent) -> list[Block]:
    """Blocks for stations at `points`, coarse to fine. With `per_level`, an even sample of each level's."""
    ends = level_ends(len(order))
    blocks = [Block(order[: ends[0]])]
    coarser: list[tuple[Array, cKDTree]] = [(order[: ends[0]], cKDTree(points[order[: ends[0]]]))]
    turn = np.full(len(points), -1)
    for start, end in zip(ends, ends[1:]):
        groups: list[Array] = []
        for group in clusters(points, order[start:end], BLOCK):
            progress(start / len(order))
            turn[group] = len(groups)
            groups.append(group)
        tree = cKDTree(points[order[:end]], balanced_tree=False)
        count = min(per_level or len(groups), len(groups))
        for index in ((np.arange(count) + 0.5) * len(groups) / count).astype(int):
            progress((start + (end - start) * index / len(groups)) / len(order))
            own = points[groups[index]]
            # Each station's nearest earlier neighbour comes first, then each one's second nearest, and so on.
            near = order[tree.query(own, k=32)[1]]
            earlier = turn[near] < index
            near = near[earlier][np.argsort(np.cumsum(earlier, axis=1)[earlier], kind="stable")]
            far = [rows[level.query(own.mean(axis=0), k=6)[1]] for rows, level in coarser[-3:]]
            candidates = np.concatenate([*far, near])
            given = candidates[np.sort(np.unique(candidates, return_index=True)[1])[:GIVEN]]
            blocks.append(Block(np.concatenate([given, groups[index]]), len(given)))
        turn[order[:end]] = -1
        coarser.append((order[:end], tree))
    return blocks

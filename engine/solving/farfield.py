"""Fast prediction at many sites, a compact tile at a time.

Over a tile, the covariance to a far station is smooth, so a low-order polynomial through a few nodes stands in for
it. Only the near stations' covariances are computed at every site, and the variance becomes a small quadratic form.
Each tile is checked against the exact answer at its hardest sites, and gets more near stations or is split if it fails.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lstsq, pinv

from ..base.data import Array
from ..base.linalg import product
from ..base.progress import Progress
from ..covariance.axes import HORIZONTAL, Ground
from ..covariance.kernels import Kernel
from ..equations.specification import Targets
from .posterior import Posterior

TOLERANCE = (
    0.005  # at the checked sites, of the tile's least standard deviation; the promise is 0.01 of each site's own
)
_NEAR = (0.8, 1.6, 2.5)  # stations within this many half-widths of a tile are near, at its first and later tries
_ORDER = 7  # nodes along each side of a tile
_FEWEST_STATIONS = 100  # below which the exact answer is as fast
_FEWEST_SITES = 500
_MOST_SITES = 40_000
_MOST_NEAR_ENTRIES = 500_000  # beyond which two smaller tiles are cheaper
_CHUNK = 2048
_SAMPLED = 200
_MOST_BEND = 0.1  # of a tile's half-width
_EXACT_WORK = 2e9  # stations² × sites of one exact piece: a few hundredths of a second


def moments(posterior: Posterior, ground: Ground, targets: Targets, progress: Progress) -> tuple[Array, Array]:
    """As `Posterior.moments`."""
    mean, variance = np.empty(len(targets)), np.empty(len(targets))
    count = len(posterior.system)
    scaling = posterior.kernel.scaling(posterior.values, targets.coordinates.shape[1])
    bent = _barrier_columns(posterior.kernel)
    # Terrain has many axes and changes from cell to cell, so no polynomial follows it.
    smooth = bool(posterior.kernel.terms) and len(scaling) - len(bent) <= HORIZONTAL + 3
    smooth &= count >= _FEWEST_STATIONS * (3 if bent else 1)  # around barriers more tiles fail
    stations, sites = product(scaling, posterior.system.coordinates.T), product(scaling, targets.coordinates.T)
    pending, done = [(np.arange(len(targets)), sites, 0)], 0
    while pending:
        progress(done / max(len(targets), 1))
        rows, points, failures = pending.pop()
        result = None
        if not smooth or len(rows) < _FEWEST_SITES or failures > 2:
            piece = max(int(_EXACT_WORK / max(count, 200) ** 2), _FEWEST_SITES)
            pending += [(rows[piece:], points, 3)] if len(rows) > piece else []
            rows = rows[:piece]
            result = posterior.moments(targets.take(rows))
        else:
            low, high = points.min(axis=1), points.max(axis=1)
            gap = np.maximum(np.maximum(low[:, None] - stations, stations - high[:, None]), 0.0)
            near = np.sqrt((gap**2).sum(axis=0)) <= _NEAR[failures] * (high - low).max() / 2
            if posterior.kernel.factors()[0].family == "gaussian" and len(posterior.kernel.terms) == 1:
                near &= (high - low).max() > 2  # smooth even at a station, so a small tile needs no near ones
            cheap = len(rows) <= _MOST_SITES and near.sum() * len(rows) <= _MOST_NEAR_ENTRIES and near.sum() < count / 2
            if cheap and (not bent or _is_unbroken(targets.coordinates[rows], bent)):
                result = _tile(posterior, ground, targets.take(rows), near, np.abs(scaling).max(axis=0))
                failures += 1
                if result is None and failures == 1 and near.any():
                    pending.append((rows, points, failures))
                    continue
            if result is None:
                axis = (high - low).argmax()
                lower = points[axis] <= (low[axis] + high[axis]) / 2
                failures = 3 if lower.all() else failures
                pending += [
                    (rows[side], points.compress(side, axis=1), failures) for side in (lower, ~lower) if side.any()
                ]
                continue
        mean[rows], variance[rows] = result
        done += len(rows)
    return mean, variance


def _barrier_columns(kernel: Kernel) -> list[int]:
    """The region's, then the detours'."""
    columns = {column for factor in kernel.factors() for column in (factor.region, *factor.detours)}
    return sorted(column for column in columns if column is not None)


def _is_unbroken(coordinates: Array, bent: list[int]) -> bool:
    """Whether no barrier parts these sites. The few checked ones could miss a corner that is cut off."""
    if np.ptp(coordinates[:, bent[0]]) > 0:
        return False
    offsets, detours = coordinates[:, :2] - coordinates[:, :2].mean(axis=0), coordinates[:, bent[1:]]
    size = np.abs(offsets).max() or 1.0
    x, y = offsets.T / size
    basis, some = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y]), _sample(len(x))
    return bool(np.abs(detours - product(basis, lstsq(basis[some], detours[some])[0])).max() < _MOST_BEND * size)


def _sample(count: int) -> Array:
    """Rows spread by the golden ratio, which follows no row or column of a grid."""
    return (np.arange(_SAMPLED) * 0.6180339887 % 1 * count).astype(int)


@lru_cache(maxsize=64)
def _rule(orders: tuple[int, ...]) -> tuple[Array, list[tuple[int, ...]], Array]:
    """Chebyshev nodes in the unit box, the degrees of the polynomials kept, and the map from node values to weights."""
    nodes = np.array(list(itertools.product(*(chebyshev.chebpts1(order) for order in orders))))
    # Products of high degree on several axes at once carry next to nothing.
    degrees = [d for d in itertools.product(*map(range, orders)) if sum(d) <= max(orders)]
    return nodes, degrees, np.linalg.pinv(_basis(nodes.T, degrees, np.empty((len(degrees), len(nodes)))))


def _basis(unit: Array, degrees: list[tuple[int, ...]], out: Array) -> Array:
    tables = [chebyshev.chebvander(values, highest).T for values, highest in zip(unit, np.max(degrees, axis=0))]
    for row, degree in zip(out, degrees):
        np.multiply(tables[0][degree[0]], tables[1][degree[1]], out=row)
        for table, power in zip(tables[2:], degree[2:]):
            if power:
                row *= table[power]
    return out


def _tile(posterior: Posterior, ground: Ground, tile: Targets, near: Array, reach: Array) -> tuple[Array, Array] | None:
    """The moments, or None if they miss the tolerance. `reach` is the lag per unit of each coordinate."""
    used = {column for factor in posterior.kernel.factors() for _, columns in factor.axes for column in columns}
    further = [column for column in sorted(used) if np.ptp(tile.coordinates[:, column]) > 0]
    inputs = np.array([*tile.positions.T, *(tile.coordinates[:, column] for column in further)])
    low, high = inputs.min(axis=1), inputs.max(axis=1)
    centre, half = (low + high) / 2, (high - low) / 2
    unit = (inputs - centre[:, None]) / np.where(half > 0, half, 1.0)[:, None]
    width = np.ptp(tile.coordinates[:, 0]) * reach[0] + 1e-300
    shares = [2 * half[2 + index] * reach[column] / width for index, column in enumerate(further)]
    nodes, degrees, weights = _rule((_ORDER, _ORDER, *(3 if s < 0.15 else 4 if s < 0.5 else 6 for s in shares)))
    if 2 * len(nodes) > len(tile):
        return None
    rim = [(unit[0] * math.cos(turn) + unit[1] * math.sin(turn)).argmax() for turn in np.arange(8) * math.pi / 4]
    if _barrier_columns(posterior.kernel):  # whose values are known only at the sites, so those serve as nodes
        some = _sample(len(tile))
        node_coordinates = tile.coordinates[some]
        weights = pinv(_basis(unit[:, some], degrees, np.empty((len(degrees), len(some)))))
    else:
        nodes = centre + half * nodes
        node_coordinates = np.repeat(tile.coordinates[:1], len(nodes), axis=0)
        node_coordinates[:, :HORIZONTAL], node_coordinates[:, further] = ground.metres(nodes[:, :2]), nodes[:, 2:]
    far = product(posterior.covariances(node_coordinates), weights)
    far[near] = 0.0

    # A site's features are its covariances to the near stations, the polynomials and its drift row.
    near_count, drift_count = int(near.sum()), tile.design.shape[1]
    explained = np.hstack([posterior.whitener[:, near], posterior.whiten(far), np.zeros((len(far), drift_count))])
    size = explained.shape[1]
    terms = posterior.terms(explained, np.eye(size, drift_count, drift_count - size))
    form = np.vstack(
        [product(terms.coefficient_error.T, terms.coefficient_error) - product(explained.T, explained), terms.mean]
    )

    mean, variance = np.empty(len(tile)), np.empty(len(tile))
    near_coordinates = posterior.system.coordinates[near]
    for start in range(0, len(tile), _CHUNK):
        rows = slice(start, start + _CHUNK)
        features = np.empty((size, len(mean[rows])))
        features[:near_count] = posterior.kernel.covariance(posterior.values, near_coordinates, tile.coordinates[rows])
        _basis(unit[:, rows], degrees, features[near_count : size - drift_count])
        features[size - drift_count :] = tile.design[rows].T
        mapped = product(form, features)
        mean[rows], variance[rows] = mapped[-1], np.einsum("ij,ij->j", mapped[:-1], features)
    variance = np.maximum(posterior.prior_variance(tile) + variance, 0.0) + posterior.nugget

    # The error is largest on the rim, and counts most where the variance is least.
    ends = [pick for axis in unit[2:] for pick in (axis.argmin(), axis.argmax())]
    checks = np.array([*rim, *ends, variance.argmin(), *np.linspace(0, len(tile) - 1, 11)[1:-1].astype(int)])
    exact_mean, exact_variance = posterior.moments(tile.take(checks))
    exact_sd = np.sqrt(exact_variance)
    error = np.maximum(np.abs(mean[checks] - exact_mean), np.abs(np.sqrt(variance[checks]) - exact_sd))
    return (mean, variance) if error.max() <= TOLERANCE * exact_sd.min() else None

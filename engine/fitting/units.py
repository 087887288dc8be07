"""Networks that seem to report in another unit than the reference."""

from __future__ import annotations

import numpy as np

from ..base.data import Array, Stations
from ..base.robust import robust_spread
from ..base.settings import Settings
from ..equations.budgets import reference_networks

_FEWEST = 3
_FEWEST_TO_JUDGE_SCALE = 10


def in_other_units(theirs: Array, ours: Array) -> bool:
    """Whether readings lie far outside the reference's span, or at a multiple of its level and spread."""
    if min(len(theirs), len(ours)) < _FEWEST:
        return False
    spreads, levels = (robust_spread(theirs), robust_spread(ours)), (np.median(theirs), np.median(ours))
    if min(spreads) == 0:
        return False
    if abs(levels[0] - levels[1]) > 8 * max(spreads):
        return True
    ratio = spreads[0] / spreads[1]
    return bool(not 1 / 3 < ratio < 3 and min(levels) > 0 and 0.5 < levels[0] / levels[1] / ratio < 2)


def in_one_unit(stations: Stations, settings: Settings, may_drop: bool) -> tuple[Stations, list[str]]:
    """Without the networks that are clearly on another scale, and a warning for each that may be.

    A mere offset is a bias like any other. But a wrong unit may as well be a wrong field, so it must not shape the map
    unless the user says what to make of it.
    """
    reference = reference_networks(stations)
    ours, kept, warnings = stations.values[np.isin(stations.network, reference)], np.ones(len(stations), dtype=bool), []
    for index, network in enumerate(stations.networks):
        theirs = stations.values[stations.network == index]
        if index in reference or network.other_variable or not in_other_units(theirs, ours):
            continue
        warning = f"'{network.name}' reads so differently from the reference that it may be in other units."
        rescaled = not 1 / 1.5 < robust_spread(theirs) / robust_spread(ours) < 1.5
        explained = settings.bias == "scaling" or settings.fixed or settings.start or settings.prior
        if may_drop and rescaled and not explained and min(len(theirs), len(ours)) >= _FEWEST_TO_JUDGE_SCALE:
            kept &= stations.network != index
            warning += (
                f" Its {len(theirs):,} stations were left out. Convert them, or give them as a correlated variable."
            )
        else:
            warning += " Check its units and field."
        warnings.append(warning)
    return stations if kept.all() else stations.take(kept), warnings

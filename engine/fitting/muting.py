"""The candidate that a network says nothing about the field."""

from __future__ import annotations

import numpy as np

from ..base.data import Array
from ..solving.leave_one_out import LeftOut
from ..solving.scores import forgiving_log_density
from .estimator import Candidate, Estimator
from .first_fit import settled

_FEWEST_JUDGES = 8  # reference stations; fewer fit themselves too well to judge others
_MOST_TRIED_SINGLY = 4


def log_scores(estimator: Estimator, left_out: LeftOut, gains: Array = 1.0) -> Array:
    """The log density that all other stations give each one's transformed reading."""
    censored, spread = estimator.system.censored, np.sqrt(left_out.variance)
    return forgiving_log_density(left_out.miss / spread, censored, 8.0) - np.log(gains * spread) * (censored == 0)


def mute_useless(estimator: Estimator, candidate: Candidate, warnings: list[str]) -> tuple[Estimator, Candidate]:
    """Silence each network without which the reference stations are predicted better.

    A network of the same quantity is trusted, and must do harm beyond chance. Another variable must do good
    beyond chance. The fewer the judges, the more they flatter a model of themselves alone.
    """
    spec = estimator.spec
    groups = [([name], member) for name, member in spec.members() if not spec.reference[member].any()]
    if not groups or spec.reference.sum() < _FEWEST_JUDGES or spec.textbook:
        return estimator, candidate
    if len(groups) > _MOST_TRIED_SINGLY:
        groups = [([names[0] for names, _ in groups], ~spec.reference)]
    scores = log_scores(estimator, estimator.misses(candidate.kernel, candidate.values))
    # Other variables first, being the likeliest to mislead.
    for names, member in sorted(groups, key=lambda group: not spec.other[group[1]].all()):
        rival = estimator.without(member, candidate.values)
        if rival.heard.sum() <= estimator.system.flat_count() + 2:
            continue
        start = {name: value for name, value in candidate.values.items() if name.partition(":")[2] not in names}
        alone = rival.fit(candidate.structure, start, 0.3)
        theirs = log_scores(rival, rival.misses(alone.kernel, alone.values))
        lead = (theirs - scores)[spec.reference & np.isfinite(theirs - scores)]
        chance = 1 + (0.3 + 7 / max(len(lead), 1)) * np.sqrt(np.sum((lead - lead.mean()) ** 2))
        margin = -chance if spec.other[member].all() else chance
        if len(lead) and lead.sum() > margin:
            estimator, candidate, scores = rival, settled(rival, alone), theirs
            warnings += [
                f"'{name}' was given no weight, as the official stations are predicted at least as well without it. "
                "Check its field, its times and its positions."
                for name in names
            ]
    return estimator, candidate

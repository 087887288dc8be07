"""Laboratory results that say only on which side of a limit the value lies."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....engine.base.data import Array
from ....engine.base.errors import InputError
from ...text import tr
from ..chunks import distinct, mapped, objects
from .numbers import MISSING, Numbers, parse_numbers, without_sentinels
from .table import Table

_LIMIT = r"(?:[lu]?lo[dq]|[mei]?dl|[lm]?rl|[mpl]?ql|l[dq]|bg|nw?g|(?:the )?(?:detection|reporting) limit)"
_UNSEEN = r"(?:n\.?\s?d\.?|n\.n\.|b\.?d\.?l?\.?|b[lr]?[qd]|b[qr]l|blo[dq]|not? detected|non-?detect(?:ed)?|uj?)"
_LESS, _MORE = r"(?:<=?|≤|＜|lt|less than|below)", r"(?:>=?|≥|＞|gt|(?:more|greater) than|above)"
_NUMBER = r"(?P<number>[-+−]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)"
_SPELLINGS = [
    (side, re.compile(pattern))
    for side, pattern in (
        (-1, rf"(?:{_UNSEEN}|{_LESS})[ @(\[]*{_LESS}? ?{_LIMIT}?[ =:(\[]*(?:{_NUMBER}[)\]]? ?\(?{_UNSEEN}?\)?)?"),
        (-1, rf"{_NUMBER} ?\(?{_UNSEEN}\)?"),
        (1, rf"(?:{_MORE}|tntc) ?{_LIMIT}?[ =:(\[]*{_NUMBER}?[)\]]?"),
        (0, rf"{_NUMBER} ?j"),  # detected, but estimated
    )
]
_FLAGS = dict.fromkeys(("left", "yes", "y", "true", "1", "-1", "l"), -1) | {"right": 1}
_FLAGS |= dict.fromkeys((*MISSING, "no", "n", "false", "0", "=", "j", "d", "detected"), 0)


@dataclass(frozen=True)
class Limits:
    """What the user adds to the cells."""

    detection_limit: float | None = None  # for an ND without a number
    flag_field: str = ""


def _read(cell: Any) -> tuple[int, str | None] | None:
    """The side and the number's text, if the cell is such a result."""
    text = " ".join(html.unescape(cell).lower().lstrip("'").split()) if isinstance(cell, str) else ""
    return next(((side, hit["number"]) for side, form in _SPELLINGS if (hit := form.fullmatch(text))), None)


def read_with_limits(table: Table, name: str, limits: Limits) -> tuple[Numbers, Array]:
    """The numbers, and for each −1 if the value is below it, 1 if above, and else 0."""
    numbers, sides, cells = table.numbers(name), np.zeros(len(table), dtype=np.int8), table.columns[name]
    rows = np.flatnonzero(numbers.unreadable)
    found = {cell: read for cell in distinct(cells[rows], table.progress) if (read := _read(cell))}
    for cell, (side, number) in found.items():
        if number is None and (side > 0 or limits.detection_limit is None):
            remedy = (
                tr("Write it in the cell, like >2400.")
                if side > 0
                else tr(
                    "Give the 'Detection limit' under Advanced, or write it like <0.5. If it means no data, empty it."
                )
            )
            raise InputError(tr("{where}: '{text}' names no limit. ", where=table.at(name), text=cell) + remedy)
    if found:
        sides[rows] = [found.get(cell, (0,))[0] for cell in cells[rows]]
        cells = cells.copy()
        cells[rows] = objects([found[c][1] or limits.detection_limit if c in found else c for c in cells[rows]])
        # With the other cells, as those tell the decimal mark.
        again = parse_numbers(cells, table.at(name), table.marks, table.progress)
        numbers = Numbers(without_sentinels(again.values), again.unreadable)
    if table.has(limits.flag_field):
        sides = np.where(sides, sides, _flags(table, limits.flag_field))
        if limits.detection_limit is not None:
            numbers.values[(sides < 0) & np.isnan(numbers.values)] = limits.detection_limit
    return numbers, sides


def _flags(table: Table, name: str) -> Array:
    texts, sides = table.texts(name), {}
    for text in distinct(texts, table.progress):
        sides[text] = _FLAGS.get(text.lower(), (_read(text) or (None,))[0])
        if sides[text] is None:
            message = tr(
                "{where}: '{text}' does not say whether the value is a limit. Use <, > or an empty cell.",
                where=table.at(name),
                text=text,
            )
            raise InputError(message)
    return mapped(sides.get, texts, table.progress, float).astype(np.int8)

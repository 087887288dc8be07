"""The rows of a vector input, once read."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from qgis.core import QgsFields

from ....engine.base.data import Array
from ....engine.base.progress import Progress
from ...text import tr
from ..chunks import mapped
from ..crs import Crs
from .columns import label_field
from .dates import Times, parse_times
from .numbers import Numbers, parse_numbers, without_sentinels


def _text(cell: Any) -> str:
    return "" if cell is None else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


@dataclass(eq=False)
class Table:
    """A row for each point; the parts of a multipoint get one each."""

    where: str
    fields: QgsFields
    progress: Progress  # asked whether to go on while a column is converted
    row_numbers: Array
    columns: dict[str, Array]
    originals: Array  # if they were asked for, each row's attributes and its geometry as WKB
    positions: Array = None  # NaN where there is none
    crs: Crs = field(default_factory=Crs)
    numbered: str = ""  # what `row_numbers` count: features, or the lines of a file that QGIS cannot open
    marks: set[str] = field(default_factory=set)  # the decimal marks of the coordinates

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, name: str) -> bool:
        return name in self.columns

    def at(self, name: str) -> str:
        return tr("{where}, field '{name}'", where=self.where, name=name)

    def numbers(self, name: str) -> Numbers:
        read = parse_numbers(self.columns[name], self.at(name), self.marks, self.progress)
        return Numbers(without_sentinels(read.values), read.unreadable)

    def times(self, name: str, plain_seconds: bool = False) -> Times:
        return parse_times(self.columns[name], self.at(name), plain_seconds, self.progress)

    def texts(self, name: str) -> Array:
        return mapped(_text, self.columns[name], self.progress)

    @cached_property
    def labels(self) -> Array:
        """What to call each row: its station's name if a field seems to hold one, or else its number."""
        name, row = label_field(self.fields.names()), self.numbered
        names = self.texts(name) if name in self.columns else np.full(len(self), "", dtype=object)
        return mapped(lambda pair: pair[0] or f"{row} {pair[1]}", zip(names, self.row_numbers), self.progress)

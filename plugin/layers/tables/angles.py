"""Coordinates in degrees, minutes and seconds."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[nsew])? ?(?P<sign>[-−+])?(?P<degrees>{_PART})"
    rf"(?:(?: ?(?:[°º˚d:]|deg) ?| |$|(?=[nsew]$))(?:(?P<minutes>{_PART})(?: ?['′’´:] ?|m ?| |$|(?=[nsew]$))"
    rf"(?:(?P<seconds>{_PART}) ?(?:[\"″”]|['′’´]{{2}})?)?)?) ?(?P<after>[nsew])?"
)


def parse_angle(cell: Any, sides: str) -> float:
    """NaN if it is none. `sides` are the letters that this coordinate can have, the positive one first."""
    text = " ".join(str(cell).lower().split())
    # In 21d06m10s the last letter is a unit, and not the south.
    found = _ANGLE.fullmatch(re.sub(r"(m ?[\d.,]+)s", r'\1"', text))
    if not found:
        return np.nan
    parts = [float(part.replace(",", ".")) for part in found.group("degrees", "minutes", "seconds") if part]
    side, negative = (found["before"] or "") + (found["after"] or ""), found["sign"] in ("-", "−")
    in_order = all(part < 60 for part in parts[1:]) and all(part.is_integer() for part in parts[:-1])
    if not in_order or side not in ("", *sides) or (negative and side == sides[0]):
        return np.nan
    return (-1 if negative or side == sides[1] else 1) * sum(part / 60**power for power, part in enumerate(parts))

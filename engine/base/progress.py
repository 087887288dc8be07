"""How progress and cancellation cross into the engine."""

from __future__ import annotations

from typing import Protocol


class Progress(Protocol):
    """Called often with the fraction done, from 0 to 1. It stops the work by raising `Cancelled`."""

    def __call__(self, fraction: float, /) -> None: ...


def silent(fraction: float, /) -> None:
    """Report nothing and never cancel."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a step that fills `start` to `end` of the whole."""
    return lambda fraction: progress(start + (end - start) * fraction)

"""Independent jobs on several cores. How work is cut into jobs never depends on the cores, so no result does."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Sequence
from concurrent import futures
from typing import Any, Callable, TypeVar

from . import openblas
from .progress import Progress, part
from .threads import start

_MOST_THREADS = 4  # more would mostly wait for Python's lock, and each needs its own memory
_POLL_SECONDS = 0.02
_this = threading.local()

Result = TypeVar("Result")


class _Stopped(Exception):
    pass


def in_parallel(work: Callable[[Any, Progress], Result], items: Sequence[Any], progress: Progress) -> list[Result]:
    """`work(item, progress)` for each item. The given `progress` is called on this thread alone."""
    count = min(openblas.thread_count(), len(items), _MOST_THREADS)
    with openblas.one_thread():
        if count < 2 or getattr(_this, "is_worker", False):
            return [work(item, part(progress, i / len(items), (i + 1) / len(items))) for i, item in enumerate(items)]
        return _on_threads(work, items, count, progress)


def _on_threads(work: Callable[[Any, Progress], Any], items: Sequence[Any], count: int, progress: Progress) -> list:
    results: list[Any] = [None] * len(items)
    waiting, done, stop = deque(enumerate(items)), [0.0] * len(items), threading.Event()

    def reporter(index: int) -> Progress:
        def report(fraction: float, /) -> None:
            if stop.is_set():
                raise _Stopped
            done[index] = max(done[index], fraction)

        return report

    def serve() -> None:
        _this.is_worker = True
        while not stop.is_set():
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            results[index] = work(item, reporter(index))
            done[index] = 1.0

    workers = running = {start(serve) for _ in range(count)}
    try:
        while running:
            progress(sum(done) / len(items))
            ended, running = futures.wait(running, _POLL_SECONDS, futures.FIRST_EXCEPTION)
            for worker in ended:
                worker.result()
    finally:
        stop.set()
        futures.wait(workers)
    return results

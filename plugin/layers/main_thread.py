"""Have the main thread do what only it may: touch the project's layers."""

from __future__ import annotations

import threading
from concurrent.futures import Future
from typing import Any, Callable

from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

from ...engine.base.threads import fulfil

# How long to wait for it. A script's main thread may be waiting for this one, with no event loop to get the request.
_PATIENCE_WITH_LOOP, _PATIENCE_WITHOUT = 60.0, 0.5


class _Porter(QObject):
    asked = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.moveToThread(QCoreApplication.instance().thread())
        self.asked.connect(self._serve, Qt.ConnectionType.QueuedConnection)

    @pyqtSlot(object)
    def _serve(self, request: Callable[[], None]) -> None:
        request()


_porters: list[_Porter] = []


def on_main_thread(job: Callable[[], Any], hand_over: Callable[[QThread], None] = lambda _: None) -> bool:
    """Wait until it has done the job, or return False if it does not answer. Errors are raised here.

    `hand_over` is called on this thread, once the main one stands ready, to pass it objects that this one owns.
    """
    main = QCoreApplication.instance().thread()
    if QThread.currentThread() == main:
        job()
        return True
    outcome: Future = Future()
    ready, handed = threading.Event(), threading.Event()

    def request() -> None:
        if outcome.set_running_or_notify_cancel():
            ready.set()
            handed.wait()
            fulfil(outcome, job)

    _porters.extend([] if _porters else [_Porter()])
    _porters[0].asked.emit(request)
    if not ready.wait(_PATIENCE_WITH_LOOP if main.loopLevel() else _PATIENCE_WITHOUT) and outcome.cancel():
        return False
    try:
        hand_over(main)
    finally:
        handed.set()
    outcome.result()
    return True

"""Turn the signals that would end the process into a request to stop."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
STOPPING = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_ECHO = 0.25  # seconds; `timeout` and other wrappers deliver one Ctrl-C twice


class Interrupted(BaseException):
    """Leaves a run whose state is safe in its checkpoint. No `except Exception` swallows it."""


class Signals:
    """The first signal that came. It only waits here, unless `urgent` is set."""

    def __init__(self) -> None:
        self.number: int | None = None
        self.urgent = False  # whether a signal raises `Interrupted`, wherever the program is
        self._pressed: float | None = None

    def handle(self, number: int, frame: FrameType | None) -> None:
        self.number = self.number or number
        if number == signal.SIGINT:
            now = time.monotonic()
            if self._pressed is None:
                self._pressed = now
            elif now - self._pressed > _ECHO:
                os._exit(128 + number)  # files are replaced atomically, so this tears none
        if self.urgent:
            self.urgent = False
            raise Interrupted


@contextmanager
def catch_signals() -> Iterator[Signals]:
    """Take the signals over, then hand them back. Only the main thread can receive them."""
    signals = Signals()
    earlier = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in STOPPING:
                earlier[number] = signal.signal(number, signals.handle)
        yield signals
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

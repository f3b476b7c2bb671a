"""Ctrl-C and SIGTERM in the command."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_TO_WIND_UP = 1


class Interrupts:
    """Delays the two signals until the command is able to report that it was interrupted."""

    def __init__(self) -> None:
        self._allowed = False
        self._arrived: float | None = None
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._handle)

    @contextmanager
    def allowed(self, *, earlier_too: bool) -> Iterator[None]:
        """In this context a signal raises KeyboardInterrupt. With `earlier_too`, so does one that was delayed."""
        self._allowed = True
        try:
            if earlier_too and self._arrived is not None:
                raise KeyboardInterrupt
            yield
        finally:
            self._allowed = False

    def _handle(self, *_: object) -> None:
        # One request often arrives twice, as from `timeout`, and the second must not cut off the result.
        if self._arrived is None or time.monotonic() - self._arrived > _SECONDS_TO_WIND_UP:
            self._arrived = time.monotonic()
            if self._allowed:
                raise KeyboardInterrupt

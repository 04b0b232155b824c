"""End the process promptly on Ctrl-C, or on the SIGTERM of a batch system.

Python raises KeyboardInterrupt only between its own instructions, and a sparse factorization or a
compilation can go on for many seconds without one. So a thread watches for the signal too, and
winds up the run itself if the main thread has not.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

_PATIENCE = 0.8
"""Seconds."""


class Watch:
    def __init__(self) -> None:
        self.signal: int | None = None
        self.last_words: Callable[[], None] | None = None
        self._raised = False
        self._lock = threading.Lock()

    @property
    def status(self) -> int:
        return 128 + (self.signal or signal.SIGINT)

    def begin(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not signal.SIG_IGN:  # As it is in a background job.
                signal.signal(number, self._interrupt)
        threading.Thread(target=self._watch, daemon=True).start()

    def wind_up(self) -> None:
        """Say the last words, in whichever thread comes first. The other waits for them."""
        with self._lock:
            last_words, self.last_words = self.last_words, None
            if last_words:
                last_words()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self.signal = self.signal or number
        if not self._raised:  # A second Ctrl-C would cut short the saving of the results.
            self._raised = True
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while (number := self._reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        self.signal = self.signal or number
        time.sleep(_PATIENCE)
        try:
            self.wind_up()
        except Exception as error:
            print(f"error: {error}", file=sys.stderr)
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(self.status)


WATCH = Watch()

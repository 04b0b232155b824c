"""End the process promptly on Ctrl-C, or on the SIGTERM of a batch system.

Python raises KeyboardInterrupt only between its own instructions, and a sparse factorization or a
compilation can go on for many seconds without one. So a thread watches for the signal too, and
does the run's cleanup itself if the main thread has not.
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

_GRACE_SECONDS = 0.8
"""The seconds that the main thread gets to act on a signal before the watching thread does."""


class InterruptHandler:
    """The handler of SIGINT and SIGTERM, which ends the process even if the main thread is busy."""

    def __init__(self) -> None:
        self.signal: int | None = None
        """The number of the first signal that arrived, if any has."""
        self.cleanup: Callable[[], None] | None = None
        """The function to call once before the process ends, such as one that saves results."""
        self._raised = False
        self._lock = threading.Lock()

    @property
    def status(self) -> int:
        """The exit status after an interrupt: 128 plus the signal's number, by default SIGINT's."""
        return 128 + (self.signal or signal.SIGINT)

    def install(self) -> None:
        """Install the signal handlers and start the watching thread, from the main thread."""
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not signal.SIG_IGN:  # As it is in a background job.
                signal.signal(number, self._interrupt)
        threading.Thread(target=self._watch, daemon=True).start()

    def run_cleanup(self) -> None:
        """Call `cleanup` once, in whichever thread comes first. The other waits for it."""
        with self._lock:
            cleanup, self.cleanup = self.cleanup, None
            if cleanup:
                cleanup()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        """Record the signal, and raise KeyboardInterrupt if it is the first."""
        self.signal = self.signal or number
        if not self._raised:  # A second Ctrl-C would cut short the saving of the results.
            self._raised = True
            raise KeyboardInterrupt

    def _watch(self) -> None:
        """Wait for a signal and then for the grace period, run the cleanup, and end the process."""
        while (number := self._reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        self.signal = self.signal or number
        time.sleep(_GRACE_SECONDS)
        try:
            self.run_cleanup()
        except Exception as error:
            print(f"error: {error}", file=sys.stderr)
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(self.status)


INTERRUPT_HANDLER = InterruptHandler()
"""The one interrupt handler of the process."""

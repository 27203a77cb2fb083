"""Ends a worker's process that is frozen, and all of them once their supervisor is gone.

Each process keeps writing its id to standard output, a pipe that only the supervisor reads.
"""

import os
import signal
import sys
import threading
import time
from contextlib import suppress

SECONDS_BETWEEN_KEEPALIVES = 0.2
_PIPE = 1  # A spawned process inherits only the standard streams.


def start_keepalives() -> None:
    sys.stdout = sys.stderr
    threading.Thread(target=_keep_alive, name="keepalive", daemon=True).start()


def send_keepalive(pid: int) -> None:
    os.write(_PIPE, b"\n%d\n" % pid)


def _keep_alive() -> None:
    with suppress(BrokenPipeError):
        while True:
            send_keepalive(os.getpid())
            time.sleep(SECONDS_BETWEEN_KEEPALIVES)
    os.killpg(os.getpgrp(), signal.SIGKILL)


class Watchdog:
    """Counts silence in turns, not by a clock: a machine that slept must not seem frozen."""

    def __init__(self, pipe: int, leader: int, seconds: float) -> None:
        os.set_blocking(pipe, False)
        self._pipe = pipe
        self._leader = leader
        self._most_turns = seconds / SECONDS_BETWEEN_KEEPALIVES
        self._silent_turns = {leader: 0}

    def kill_silent(self) -> list[int]:
        """Call it once for each interval between keepalives. Returns the processes it killed."""
        turns = {pid: count + 1 for pid, count in self._silent_turns.items()}
        with suppress(BlockingIOError):
            lines = os.read(self._pipe, 2**16).splitlines()
            turns |= {int(line): 0 for line in lines if line.isdigit()}
        self._silent_turns = {pid: n for pid, n in turns.items() if n <= self._most_turns}
        return [pid for pid in turns.keys() - self._silent_turns.keys() if self._kill(pid)]

    def _kill(self, pid: int) -> bool:
        with suppress(OSError, OverflowError):
            if pid and os.getpgid(pid) == self._leader:  # Else it ended, and its id was reused.
                os.kill(pid, signal.SIGKILL)
                return True
        return False

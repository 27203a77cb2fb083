"""A server that lasts as long as a block, on a free loopback port and with its own data."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trellis_hmm.core.errors import Unavailable

_SERVE = "from trellis_hmm.app.cli import main; main()"
_READY = re.compile(r"is ready.*?(http://127\.0\.0\.1:\d+)")
_SECONDS_TO_STOP = 30


@contextmanager
def temporary_server(folder: Path) -> Iterator[str]:
    """Yields its URL. The user's own settings must not lead it to their database or broker."""
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("TRELLIS_")}
    options = ["--host", "127.0.0.1", "--port", "0", "--data-dir", str(folder / "trellis-data")]
    log = folder / "server.log"
    on_termination = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with log.open("wb") as output:
        server = subprocess.Popen(
            [sys.executable, "-c", _SERVE, "serve", *options],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        while not (ready := _READY.search(text := log.read_text(errors="replace"))):
            if server.poll() is not None:
                last_line = text.strip().rpartition("\n")[2]
                raise Unavailable(f"the temporary server did not start: {last_line}")
            time.sleep(0.1)
        yield ready[1]
    finally:
        signal.signal(signal.SIGTERM, on_termination)
        server.terminate()
        try:
            server.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()

"""A real server on loopback with its data in a temporary folder, and a thin client."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from trellis_hmm.app.cli.demo.temporary_server import temporary_server

_PATIENCE = 180  # seconds


class Client:
    """One kept-alive connection. Richer clients would add their own time to every request."""

    def __init__(self, port: int) -> None:
        self._connection = HTTPConnection("127.0.0.1", port, timeout=_PATIENCE)

    def send(self, path: str, body: bytes | None = None, kind: str = "application/json") -> Any:
        self._connection.request("POST" if body else "GET", path, body, {"Content-Type": kind})
        response = self._connection.getresponse()
        answer = json.load(response)
        if response.status >= 400:
            raise RuntimeError(f"{path} answered {response.status}: {answer}")
        return answer

    def send_json(self, path: str, **fields: object) -> Any:
        return self.send(path, json.dumps(fields).encode())

    def send_file(self, path: str, name: str, content: bytes) -> Any:
        boundary = "0f7c1be2d9a84c53"
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="files"; filename="{name}"'
        body = f"{head}\r\n\r\n".encode() + content + f"\r\n--{boundary}--\r\n".encode()
        return self.send(path, body, f"multipart/form-data; boundary={boundary}")


@contextmanager
def serving() -> Iterator[int]:
    """The port of a server that is ready."""
    with tempfile.TemporaryDirectory() as folder, temporary_server(Path(folder)) as url:
        yield int(url.rpartition(":")[2])

"""An upload that pauses in the middle of its body."""

from contextlib import closing, contextmanager
from http.client import HTTPConnection

import httpx
from support.processes import PATIENCE
from support.service_data import UP, form, npy


class HalfSent:
    def __init__(self, connection, rest):
        self._connection, self._rest = connection, rest

    def status(self):
        return self._connection.getresponse().status

    def finish(self):
        self._connection.send(self._rest)
        return self.status()


@contextmanager
def half_sent_upload(api, dataset, name, frames=UP):
    url = api.base_url.join(f"/v1/datasets/{dataset}/files")
    request = httpx.Request("POST", url, files=form((f"{name}.npy", npy(frames))))
    body = request.read()
    with closing(HTTPConnection(url.host, url.port, timeout=PATIENCE)) as connection:
        connection.request("POST", url.path, body[: len(body) // 2], dict(request.headers))
        yield HalfSent(connection, body[len(body) // 2 :])

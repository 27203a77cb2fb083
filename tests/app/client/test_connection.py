"""Retries and refusals, against a server that follows a script."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from trellis_hmm.app.client import AccessDenied, Client, connection
from trellis_hmm.core import InvalidInput, TooLarge, TrellisError, Unavailable

HANG_UP = None


class Scripted(BaseHTTPRequestHandler):
    def answer(self):
        self.server.requests.append((self.path, self.headers, self.read_body()))
        if (step := self.server.script.pop(0)) is HANG_UP:
            return
        status, body, *headers = step
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def read_body(self):
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    do_GET = do_POST = answer


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.script, server.requests, server.pauses = [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(connection, "time", SimpleNamespace(sleep=server.pauses.append))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_an_upload_is_repeated_unchanged_under_one_key(server, tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n")
    added = {"added": 1, "n_missing": 0, "warnings": []}
    server.script = [(200, {}), HANG_UP, (429, {}, ("Retry-After", "7")), (201, added)]
    with Client(server.url, "k") as client:
        assert client.upload("a", tmp_path) == added
    [(key, body)] = {(headers["Idempotency-Key"], body) for _, headers, body in server.requests[1:]}
    assert key
    assert b"1,2\n" in body
    assert server.pauses[0] < 1 < 7 <= server.pauses[1]


def test_each_call_has_its_own_key_and_the_environment_gives_the_rest(server, monkeypatch):
    monkeypatch.setenv("TRELLIS_URL", f"{server.url}/behind/proxy/")
    monkeypatch.setenv("TRELLIS_API_KEY", "secret\n")
    server.script = [(202, {}), (202, {})]
    with Client() as client:
        client.train("a")
        client.train("a")
    (path, first, _), (_, second, _) = server.requests
    assert (path, first["Authorization"]) == ("/behind/proxy/v1/trainings", "Bearer secret")
    assert first["Idempotency-Key"] != second["Idempotency-Key"]


def test_lists_follow_their_pages(server):
    first = {"items": [1, 2], "next": "/v1/models?search=a&cursor=2"}
    server.script = [(200, first), (200, {"items": [3], "next": None})]
    with Client(server.url, "") as client:
        assert list(client.models(search="a")) == [1, 2, 3]
    assert [path for path, _, _ in server.requests] == ["/v1/models?search=a", first["next"]]


@pytest.mark.parametrize(
    ("script", "kind", "expected"),
    [
        ([(503, {"detail": "no database"})] * 3, Unavailable, "no database"),
        ([HANG_UP] * 3, Unavailable, "did not finish its answer"),
        ([(401, {"detail": "a key is needed"})], AccessDenied, "a key is needed"),
        ([(413, b"<html>")], TooLarge, "answered 413"),
        ([(500, {"detail": "internal"})], TrellisError, "internal"),
        ([(301, b"", ("Location", "/elsewhere"))], TrellisError, "points to /elsewhere"),
        ([(200, b"<html>")], TrellisError, "is it a Trellis server"),
    ],
)
def test_refusals_become_errors(server, script, kind, expected):
    server.script = list(script)
    with Client(server.url, "", retries=2) as client, pytest.raises(kind, match=expected):
        client.job("a")
    assert len(server.requests) == len(script)


def test_an_absent_server_fails_at_once_and_keeps_the_password(server):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with Client(f"http://me:pw@{address}", "") as client, pytest.raises(Unavailable) as error:
            client.job("a")
    assert f"cannot reach http://{address} " in str(error.value)
    assert server.pauses == []


@pytest.mark.parametrize(
    ("url", "key"), [("ftp://a", ""), ("http://", ""), ("a:b", ""), ("a", "é")]
)
def test_a_bad_url_or_key_is_refused(url, key):
    with pytest.raises(InvalidInput):
        Client(url, key)

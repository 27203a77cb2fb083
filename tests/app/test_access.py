"""Who may ask what. These run the application in this process, to reach its list of routes."""

import re
import subprocess
import threading
from contextlib import closing

import pytest
from fastapi import WebSocket
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient
from starlette.routing import Mount
from starlette.testclient import WebSocketDenialResponse
from support.processes import COMMAND, PATIENCE, environment, serving
from support.service_data import RAMP_PARAMETERS, UP

from trellis_hmm.app.api import create_app
from trellis_hmm.app.cli.processes import secure
from trellis_hmm.app.http import access
from trellis_hmm.app.routes import health
from trellis_hmm.app.service import Service
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.worker.broker import Broker

OPEN = {
    "GET /healthz",
    "GET /readyz",
    "GET /v2/health/live",
    "GET /v2/health/ready",
    "GET /static/x",
    "GET /ui/sign-in",
    "POST /ui/sign-in",
    "POST /ui/sign-out",
}


@pytest.fixture
def keys(tmp_path):
    with closing(open_registry(tmp_path)) as registry:
        yield registry.keys


@pytest.fixture
def client(tmp_path):
    with closing(open_registry(tmp_path)) as registry:
        yield client_of(registry)


def open_registry(folder, **options):
    unset = dict.fromkeys(["database_url", "broker_url", "storage_url", "first_key"])
    registry = Registry(Settings(data_dir=folder, **unset | {"allow_keyless": False} | options))
    registry.prepare()
    return registry


def client_of(registry):
    """With routes that the rules have never heard of."""
    app = create_app(Service(registry, Broker(registry.settings)))
    app.add_api_route("/new", lambda: "done", methods=["GET", "POST", "DELETE"])

    @app.websocket("/new")
    async def greet(socket: WebSocket):
        await socket.accept()
        await socket.close()

    return TestClient(app, base_url="http://localhost", follow_redirects=False)


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def every_route(client):
    for route in iter_route_contexts(client.app.routes):
        path = re.sub(r"\{.*?\}", "x", route.path)
        if isinstance(route.original_route, Mount):
            yield "GET", f"{path}/x"
        else:
            yield from ((method, path) for method in route.methods or ["WEBSOCKET"])


def status(client, method, path, headers=None):
    if method != "WEBSOCKET":
        response = client.request(method, path, headers=headers)
        is_sent_away = response.headers.get("location", "").startswith("/ui/sign-in?next=")
        return 401 if is_sent_away else response.status_code
    try:
        with client.websocket_connect(f"ws://localhost{path}", headers=dict(headers or {})):
            return 101
    except WebSocketDenialResponse as denial:
        return denial.status_code


def test_no_route_is_left_open(client, keys):
    routes = list(every_route(client))
    assert {("GET", "/"), ("WEBSOCKET", "/new"), ("POST", "/v1/trainings")} <= set(routes)
    for foreign in ({"Host": "example.test"}, {"Origin": "http://example.test"}):
        assert [route for route in routes if status(client, *route, foreign) != 403] == []

    revoked = keys.create("gone", "admin")
    keys.revoke("gone")
    client.get("/new")  # A server notices its first key at once here, and within a second anywhere.
    for headers in ({}, bearer("0" * 56), bearer(revoked), {"Cookie": f"trellis_key={revoked}"}):
        passed = {route for route in routes if status(client, *route, headers) != 401}
        assert {" ".join(route).replace("HEAD", "GET") for route in passed} <= OPEN
    assert status(client, "GET", "/healthz", {"Host": "example.test"}) == 200


def test_a_read_key_may_put_every_question_to_a_model(client, keys):
    headers = bearer(keys.create("reader", "read"))
    questions = [
        path
        for method, path in every_route(client)
        if method == "POST" and re.fullmatch(r"/v1/models/x/(?!versions|words)\w+", path)
    ]
    assert "/v1/models/x/align" in questions
    assert [path for path in questions if status(client, "POST", path, headers) == 403] == []


@pytest.mark.parametrize(
    ("route", "least"),
    [
        ("GET /new", "read"),
        ("WEBSOCKET /new", "read"),
        ("POST /v1/models/m@1/classify", "read"),
        ("POST /v1/emotion/timeline", "read"),
        ("POST /v2/models/m/versions/1/infer", "read"),
        ("POST /new", "write"),
        ("POST /v1/timelines", "write"),
        ("POST /v1/models/classify/versions", "write"),
        ("DELETE /v1/models/m/aliases/live", "write"),
        ("DELETE /v1/models/m", "admin"),
        ("DELETE /new", "admin"),
    ],
)
def test_a_scope_includes_those_below_it(client, keys, route, least):
    scopes = ["read", "write", "admin"]
    answers = [status(client, *route.split(), bearer(keys.create(s, s))) for s in scopes]
    allowed = [s for s, answer in zip(scopes, answers, strict=True) if answer not in (401, 403)]
    assert allowed == scopes[scopes.index(least) :]


def test_refusals_take_the_form_that_the_caller_expects(client, keys):
    reader = keys.create("reader", "read")
    assert client.get("/v1/models").headers["www-authenticate"] == "Bearer"
    assert list(client.get("/v2/models/m").json()) == ["error"]
    assert client.get("/ui/m?a=1").headers["location"] == "/ui/sign-in?next=%2Fui%2Fm%3Fa%3D1"
    refusal = client.post("/v1/trainings", headers=bearer(reader)).json()["detail"]
    assert refusal == "this needs the scope write, but the key 'reader' has the scope read"


def test_a_cookie_works_only_from_our_own_pages(client, keys):
    secret = keys.create("browser", "write")
    cookie = {"Cookie": f"trellis_key={secret}"}
    neighbour = {"Origin": "http://localhost:3000"}
    assert status(client, "POST", "/new", cookie | {"Origin": "http://localhost"}) == 200
    assert status(client, "POST", "/new", cookie | neighbour) == 403
    assert status(client, "WEBSOCKET", "/new", cookie | neighbour) == 403
    assert status(client, "POST", "/new", bearer(secret) | neighbour) == 200


def test_only_loopback_is_served_without_a_key(tmp_path):
    with closing(open_registry(tmp_path)) as registry:
        for host in ("127.0.0.1", "::1", "localhost"):
            secure(registry, host)
        for host in ("0.0.0.0", "::", "", "example.test"):
            with pytest.raises(InvalidInput, match="there is no API key"):
                secure(registry, host)
    with closing(open_registry(tmp_path, allow_keyless=True)) as registry:
        secure(registry, "0.0.0.0")
        client = client_of(registry)
        assert status(client, "GET", "/new", {"Host": "example.test"}) == 200
        registry.keys.create("late", "read")
        assert status(client, "GET", "/new") == 401


@pytest.mark.parametrize(
    ("header", "value", "answer"),
    [
        ("X-Forwarded-For", "127.0.0.1, 203.0.113.7", 403),
        ("X-Real-IP", "2001:db8::1", 403),
        ("Forwarded", "proto=https;For=203.0.113.7", 403),
        ("Via", "1.1 proxy", 403),
        ("X-Forwarded-For", "127.0.0.1", 200),
        ("Forwarded", 'for="[::1]:4711"', 200),
    ],
)
def test_without_a_key_nothing_may_be_forwarded_from_elsewhere(client, keys, header, value, answer):
    assert status(client, "GET", "/new", {header: value}) == answer
    assert status(client, "GET", "/new", {header: value} | bearer(keys.create("k", "read"))) == 200


def test_probes_answer_while_the_database_hangs(client, monkeypatch):
    assert "trellis_database_up 1.0" in client.get("/metrics").text
    released = threading.Event()
    monkeypatch.setattr(Database, "reading", lambda _: released.wait(PATIENCE))
    client.app.state.service.warm.set()
    for lane in (health._READINESS, health._COUNTS, access._FOR_METRICS):
        monkeypatch.setattr(lane, "seconds", 0.02)
    try:
        for _ in range(6):  # more often than they have threads
            assert "gave no answer" in client.get("/readyz").json()["detail"]
            assert "trellis_database_up 0.0" in client.get("/metrics").text
    finally:
        released.set()


def test_a_revoked_first_key_does_not_come_back(tmp_path):
    secret = "a1" * 24
    with closing(open_registry(tmp_path, first_key=secret)) as registry:
        secure(registry, "0.0.0.0")
        assert registry.keys.verify(secret).scope == "admin"
        registry.keys.revoke("first")
        secure(registry, "0.0.0.0")
        assert registry.keys.verify(secret) is None
        with pytest.raises(InvalidInput, match="TRELLIS_FIRST_KEY must be 32"):
            registry.keys.adopt_first("password")


@pytest.mark.slow
def test_the_command_line_governs_a_running_server(tmp_path):
    def keys(*arguments):
        command = [COMMAND, "keys", *arguments]
        return subprocess.check_output(
            command, cwd=tmp_path, env=environment(), text=True, timeout=PATIENCE
        ).strip()

    with serving(tmp_path, "--no-worker") as (server, api):
        route = f"/v1/models/{api.model(RAMP_PARAMETERS)}/classify"
        body = {"sequences": [{"frames": UP}]}
        api.call("POST", route, json=body)
        secret = keys("create", "phone")
        assert "an API key is needed" in api.problem("POST", route, 401, json=body)
        api.call("POST", route, json=body, headers=bearer(secret))
        keys("revoke", "phone")
        assert "revoked" in api.problem("POST", route, 401, json=body, headers=bearer(secret))
        api.problem("POST", route, 401, json=body)
        assert re.fullmatch(r"phone +read +created \S+ +revoked \S+", keys("list"))
    stored = b"".join(file.read_bytes() for file in tmp_path.rglob("registry.db*"))
    assert b"phone" in stored
    assert secret.encode() not in stored + server.log.encode()

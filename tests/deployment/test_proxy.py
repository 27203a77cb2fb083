"""Behind a real nginx, set up as the docs say."""

import json
import re
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from support.audio import speech
from support.backends import free_port
from support.compose import ROOT
from support.jobs import opened
from support.pages import Page
from support.processes import PATIENCE, Api, eventually, serving
from support.service_data import SMALL_RECIPE, form, npy, ramps
from websockets.exceptions import ConnectionClosedError
from websockets.sync.client import connect

from trellis_hmm.app.client import Client

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
DOCS = (ROOT / "docs" / "deployment.md").read_text("utf-8")
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
http {
    access_log off; client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server {
        listen 127.0.0.1:PORT;
        DOCUMENTED
        location /bare/ { proxy_pass http://127.0.0.1:8000/; }
    }
}
"""
behind_nginx = pytest.mark.skipif(not NGINX, reason="install nginx")


@contextmanager
def nginx(folder, upstream):
    port, [documented] = free_port(), re.findall(r"location /trellis/ \{.*?\}", DOCS, re.S)
    text = CONFIGURATION.replace("DOCUMENTED", documented).replace(":8000", f":{upstream}")
    (folder / "nginx.conf").write_text(text.replace("PORT", str(port)))

    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([NGINX, "-e", "stderr", "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            eventually(listens, "nginx")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The proxy's address, and the keys. First it shows how a server without any treats a proxy."""
    folder = tmp_path_factory.mktemp("proxied")
    with (
        serving(folder, "--no-worker", path_prefix="/trellis/") as (server, direct),
        nginx(folder, direct.base_url.port) as url,
        Api(base_url=url, trust_env=False) as api,
        opened(folder) as (registry, _),
    ):
        elsewhere = {"X-Forwarded-For": "203.0.113.7"}
        assert "through a proxy" in api.problem("GET", "/bare/v1/models", 403)
        assert "through a proxy" in api.problem("GET", "/trellis/v1/models", 403, headers=elsewhere)
        api.call("GET", "/trellis/v1/models")
        api.call("GET", "/bare/healthz")
        yield url, registry
    assert "Traceback" not in server.log


@contextmanager
def signed(site, name):
    url, registry = site
    headers = {"Authorization": f"Bearer {registry.keys.create(name, 'write')}"}
    with Api(base_url=f"{url}/trellis", headers=headers, timeout=PATIENCE, trust_env=False) as api:
        yield api


@pytest.mark.slow
@behind_nginx
def test_uploads_and_every_address_work_under_the_prefix(site):
    with signed(site, "uploader") as api:
        created = api.post("/v1/datasets", json={"name": "large"})
        assert created.headers["location"] == "/trellis/v1/datasets/large"
        files = form(*((f"{n}.npy", npy(np.full((200_000, 2), float(n)))) for n in range(2)))
        assert api.call("POST", "/v1/datasets/large/files", 201, files=files)["added"] == 2
        page = api.call("GET", "/v1/datasets/large/sequences?limit=1")
        assert page["next"].startswith("/trellis/v1/datasets/large/sequences?")
        assert api.get("/v1/models/").headers["location"] == f"{site[0]}/trellis/v1/models"
        assert api.call("GET", "/openapi.json")["servers"] == [{"url": "/trellis"}]
        assert api.get("/trellis/v1/models").status_code == 404
        secret = api.headers.pop("Authorization").removeprefix("Bearer ")
        with Client(str(api.base_url), key=secret) as client:
            assert "large" in [dataset["name"] for dataset in client.datasets()]

        assert api.get("/ui/jobs").headers["location"] == "/trellis/ui/sign-in?next=%2Fui%2Fjobs"
        entered = api.post("/ui/sign-in", data={"key": secret, "next": "/ui/jobs"})
        assert entered.headers["location"] == "/trellis/ui/jobs"
        assert "Path=/trellis;" in entered.headers["set-cookie"]
        addresses = set()
        for path in ["/", "/docs", "/ui/datasets/large", "/ui/models/emotion-starter", "/ui/try"]:
            found = api.get(path).raise_for_status().text
            addresses |= set(re.findall(r'(?:href|src|action)="(/[^"#?]*)', found))
        assert len(addresses) > 20
        for address in addresses - {"/trellis/ui/sign-out"}:
            assert api.get(site[0] + address).status_code in (200, 422), address
        assert f"{site[0]}/trellis/v1/" in Page(api.get("/ui/models/emotion-starter")).text


@pytest.mark.slow
@behind_nginx
def test_streams_pass_at_once_and_end_with_their_key(site):
    with signed(site, "listener") as api, ThreadPoolExecutor() as pool:
        job = api.submit("trainings", name="m", dataset=api.dataset(ramps()), recipe=SMALL_RECIPE)
        waiting = pool.submit(api.get, f"/v1/jobs/{job}?wait={PATIENCE}")
        live = f"{site[0]}/trellis/v1/emotion/live".replace("http", "ws")
        key = {"Authorization": api.headers["Authorization"]}
        with (
            api.stream("GET", f"/v1/jobs/{job}/events") as events,
            connect(live, additional_headers=key, proxy=None) as websocket,
        ):
            lines = events.iter_lines()
            assert '"queued"' in next(lines)
            websocket.send((speech(3) * 2**14).astype("<i2").tobytes())
            assert "model" in json.loads(websocket.recv(PATIENCE))
            assert not waiting.done()

            site[1].keys.revoke("listener")
            with pytest.raises(ConnectionClosedError, match=r"1008.*revoked"):
                websocket.recv(PATIENCE)
            assert not any(line.startswith("data") for line in lines)
        assert waiting.result().status_code == 401


def test_no_template_leaves_the_prefix_out():
    for template in (ROOT / "app" / "web" / "templates").rglob("*.html"):
        addresses = re.findall(r'\b(?:href|src|action)="([^"]*)', template.read_text("utf-8"))
        stray = [a for a in addresses if not a.startswith(("{{ root }}", "{{ link(", "#"))]
        assert stray == [], template.name

import pytest
from fastapi.testclient import TestClient
from support.pages import Page

from trellis_hmm.app.api import create_app
from trellis_hmm.app.service import Service
from trellis_hmm.worker.broker import Broker


@pytest.fixture
def client(registry):
    app = create_app(Service(registry, Broker(registry.settings)))
    return TestClient(app, base_url="http://localhost")


def test_signing_in_and_out(client, registry):
    assert "has no API keys" in client.get("/ui/sign-in").text
    key = registry.keys.create("reader", "read")
    [field] = Page(client.get("/ui/jobs?state=failed")).all("input", name="next")

    refused = client.post("/ui/sign-in", data={"key": "0" * 40, "next": field["value"]})
    assert (refused.status_code, len(client.cookies)) == (401, 0)
    assert "unknown or revoked" in refused.text and "0" * 40 not in refused.text

    admitted = client.post("/ui/sign-in", data={"key": f" {key}\n", "next": field["value"]})
    assert admitted.url == "http://localhost/ui/jobs?state=failed"
    cookie = admitted.history[0].headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    assert "Sign out" in admitted.text and key not in admitted.text

    client.post("/ui/sign-out")
    assert client.get("/").url.path == "/ui/sign-in"


def test_signing_in_leads_only_to_this_site(client, registry):
    key = registry.keys.create("reader", "read")
    for target in ("https://a.test", "//a.test", "/\\a.test", "/\t/a.test", "javascript:1", "/\n"):
        form = {"key": key, "next": target}
        response = client.post("/ui/sign-in", data=form, follow_redirects=False)
        assert response.headers["location"] == "/"

from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from support.pages import Page

from trellis_hmm.app.api import create_app
from trellis_hmm.app.service import Service
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.worker.broker import Broker


@pytest.fixture(scope="session")
def application(tmp_path_factory):
    """Built once, since that is slow; each test gives it a registry of its own."""
    settings = local_settings(tmp_path_factory.mktemp("application"))
    with closing(Registry(settings)) as registry:
        registry.prepare()
        yield create_app(Service(registry, Broker(settings)))


@pytest.fixture
def registry(tmp_path):
    with closing(Registry(local_settings(tmp_path))) as registry:
        registry.prepare()
        yield registry


@pytest.fixture
def visit(application, registry):
    application.state.service = Service(registry, Broker(registry.settings))
    client = TestClient(application, base_url="http://localhost")

    def visit(path, status=200, **query):
        response = client.get(path, params=query or None)
        assert response.status_code == status, response.text
        return Page(response)

    return visit


def local_settings(folder):
    return Settings(data_dir=folder, database_url=None, broker_url=None, storage_url=None)

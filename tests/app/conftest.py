import pytest
from support.processes import serving
from support.service_data import RAMP_PARAMETERS


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    """One real server with its worker. Tests keep apart by using names of their own."""
    with serving(tmp_path_factory.mktemp("server")) as (server, api):
        yield api
    assert "Traceback" not in server.log, server.log[server.log.find("Traceback") :][:20_000]


@pytest.fixture(scope="session")
def ramp_model(api):
    return api.model(RAMP_PARAMETERS)

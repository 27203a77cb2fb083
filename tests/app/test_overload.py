"""More clients than the server admits, clients that fall silent, and a stop amid requests."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from support.half_sent import half_sent_upload
from support.processes import eventually, serving
from support.service_data import RAMP_PARAMETERS, UP

BODY = {"sequences": [{"frames": UP * 100}]}


def await_requests_under_way(api, count):
    expected = f"trellis_requests_under_way {count + 1}.0"  # The scrape is one of them.
    eventually(lambda: expected in api.get("/metrics").text, f"{count} requests")


def test_an_ordinary_burst_queues(api, ramp_model):
    route = f"/v1/models/{ramp_model}/classify"
    with ThreadPoolExecutor(64) as pool:
        answers = pool.map(lambda _: api.post(route, json=BODY).status_code, range(128))
    assert set(answers) == {200}


def test_a_full_server_sheds_load_and_finishes_what_it_admitted(tmp_path):
    settings = {"max_requests": 4, "stall_seconds": 600, "shutdown_seconds": 600}
    with serving(tmp_path, "--no-worker", **settings) as (server, api), ExitStack() as stack:
        route, dataset = f"/v1/models/{api.model(RAMP_PARAMETERS)}/classify", api.dataset()
        await_requests_under_way(api, 0)
        uploads = [stack.enter_context(half_sent_upload(api, dataset, n)) for n in "abcd"]
        await_requests_under_way(api, 4)

        with ThreadPoolExecutor(16) as pool:
            flood = pool.map(lambda _: api.post(route, json=BODY), range(64))
            assert [api.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
        assert {(a.status_code, a.headers["retry-after"]) for a in flood} == {(503, "2")}
        assert "TRELLIS_MAX_REQUESTS" in api.problem("GET", "/v1/models", 503)
        api.problem("GET", "/v1/jobs/0", 404)  # Waiting for jobs has an allowance of its own.

        assert uploads.pop().finish() == 201
        await_requests_under_way(api, 3)
        api.call("POST", route, json=BODY)

        server.process.send_signal(signal.SIGTERM)
        server.await_log("Trellis is stopping")
        assert [upload.finish() for upload in uploads] == [201, 201, 201]
        assert server.process.wait(600) == 0

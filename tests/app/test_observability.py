"""Request ids, logs and metrics, and the refusal of unknown options."""

import json
import subprocess
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.processes import PATIENCE
from support.service_data import SMALL_RECIPE, UP, ramps

LOGGING_SCRIPT = """
import logging, sys
from trellis_hmm.core.base import logs
logs.configure_logging(sys.argv[1])
with logs.log_context(job_id="j1"):
    logging.getLogger("trellis_hmm").error("%s", "a\\nb\\x1b", exc_info=ValueError("c\\nd"))
"""


def scrape(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def logged(log_format):
    command = [sys.executable, "-c", LOGGING_SCRIPT, log_format]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stderr


def test_metrics_count_requests_by_route_and_jobs_by_state(api):
    before = scrape(api)
    api.problem("GET", "/v1/datasets/private-name", 404)
    api.problem("GET", "/private-path", 404)
    api.result(
        api.submit("trainings", name="counted", dataset=api.dataset(ramps()), recipe=SMALL_RECIPE)
    )
    after = scrape(api)
    missing = ("trellis_requests_total", "GET", "/v1/datasets/{name}", "404")
    trained = ("trellis_jobs", "training", "succeeded")
    assert after[missing] == before.get(missing, 0) + 1
    assert after[trained] > before[trained]
    assert after["trellis_database_up",] == 1
    assert "private" not in str(after)


def test_a_request_keeps_its_id_if_that_is_plain(api):
    def id_for(given):
        return api.get("/absent", headers={"X-Request-ID": given}).headers["x-request-id"]

    assert id_for("proxy-17") == "proxy-17"
    assert id_for("two words").isalnum()


def test_no_text_can_forge_a_log_line():
    first, *traceback = logged("text").splitlines()
    assert first.endswith(r" ERROR a\nb\x1b job_id=j1")
    assert traceback == ["    ValueError: c", "    d"]
    event = json.loads(logged("json"))
    assert (event["level"], event["message"], event["job_id"]) == ("error", "a\nb\x1b", "j1")


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("fromat=csv", "'fromat' is not a known query parameter; this route takes format"),
        ("format=csv&format=json", "format is given more than once"),
    ],
)
def test_a_query_that_would_be_misread_is_refused(api, ramp_model, query, cause):
    route = f"/v1/models/{ramp_model}/classify?{query}"
    assert cause in api.problem("POST", route, 422, json={"sequences": [{"frames": UP}]})


def test_every_described_query_parameter_is_known(api):
    for path, operations in api.call("GET", "/openapi.json")["paths"].items():
        for method, operation in operations.items():
            if path.startswith("/v1/"):
                names = [p["name"] for p in operation.get("parameters", []) if p["in"] == "query"]
                refusal = api.problem(method, f"{path}?misspelt=1", 422)
                assert refusal.endswith(f"takes {', '.join(sorted(names)) or 'none'}")

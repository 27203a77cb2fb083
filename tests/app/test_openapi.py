import re
import subprocess
import sys

import pytest
from support.processes import PATIENCE, serving
from support.service_data import RAMP_PARAMETERS, ramps

# Most generated requests go to things that exist, so that they reach past the look-up.
SCHEMATHESIS_SETTINGS = """
[dictionaries.things]
values = ["digits"]

[parameters]
"path.name" = { dictionary = "things", probability = 0.8 }
"path.ref" = { dictionary = "things", probability = 0.8 }
"query.model" = { dictionary = "things", probability = 0.8 }
"query.wait" = 0

[[operations]]
include-operation-id = ["delete_dataset", "delete_model"]
parameters = { "path.name" = "absent", "path.ref" = "absent" }
"""
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
]


def test_the_docs_need_no_other_host(api):
    page = api.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert assets
    assert all(asset.startswith("/") and api.get(asset).is_success for asset in assets)


def test_the_description_is_complete(api):
    response = api.get("/openapi.json")
    description = response.json()
    referenced = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert referenced <= description["components"]["schemas"].keys()
    assert "$defs" not in response.text
    bodies = description["paths"]["/v1/emotion"]["post"]["requestBody"]["content"]
    assert list(bodies) == ["application/json", "multipart/form-data", "application/octet-stream"]


@pytest.mark.slow
def test_generated_requests_get_the_described_answers(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SCHEMATHESIS_SETTINGS)
    with serving(tmp_path, "--no-worker") as (_, api):
        api.call("POST", "/v1/datasets", 201, json={"name": "digits"})
        api.call("POST", "/v1/datasets/digits/sequences", 201, json={"sequences": ramps()})
        api.model(RAMP_PARAMETERS, "digits")
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{api.base_url}/openapi.json"]
        command += ["--seed=1", "--max-examples=8", "--phases=examples,fuzzing"]
        command += [f"--checks={','.join(CHECKS)}", "--suppress-health-check=all", "--no-color"]
        command += ["--request-timeout=90"]  # Sampling thousands of sequences takes seconds.
        # Without a worker, the events of a job never end.
        command += ["--exclude-operation-id=follow_job", "--generation-database=none"]
        run = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
        )
    assert run.returncode == 0, run.stdout + run.stderr

"""What can be known about the Docker files without an engine."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.compose import ROOT, compose_services

BIN = Path(sys.executable).parent


def run(*command, **variables):
    environment = {"PATH": os.environ["PATH"], **variables}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
    ],
)
def test_the_linters_find_nothing(command):
    program, *arguments = command.split()
    linted = run(BIN / program, *arguments)
    assert linted.returncode == 0, linted.stdout + linted.stderr


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")
def test_compose_accepts_the_file_only_with_a_password(tmp_path):
    (tmp_path / "empty").touch()
    command = ["docker-compose", "--env-file", tmp_path / "empty", "config", "--quiet"]
    accepted = run(*command, TRELLIS_PASSWORD="secret")
    assert accepted.returncode == 0, accepted.stderr
    refused = run(*command)
    assert refused.returncode != 0
    assert "see the top of docker-compose.yml" in refused.stderr


def test_only_the_api_is_published_and_everything_is_watched():
    services = compose_services()
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert all("healthcheck" in service and service["volumes"] for service in services.values())

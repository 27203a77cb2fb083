import socket
import subprocess
import sys

import pytest
from support.processes import COMMAND, PATIENCE, environment


def complaint(folder, code, *arguments, **settings):
    run = subprocess.run(
        [COMMAND, *arguments],
        cwd=folder,
        env=environment(**settings),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert run.returncode == code
    [line] = run.stderr.splitlines()
    return line


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", COMMAND, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "serve" in run.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "sqlalchemy", "fastapi", "celery", "pydantic"}


def test_a_taken_port_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert f"port {port}: Address already in use" in complaint(
            tmp_path, 6, "serve", "--port", port
        )


@pytest.mark.parametrize(
    ("settings", "code", "expected"),
    [
        ({"data_dir": "file/data"}, 6, "cannot write to the data directory"),
        ({"broker_url": "pigeon://loft"}, 3, "TRELLIS_BROKER_URL cannot be used"),
    ],
)
def test_a_bad_setting_is_one_line(tmp_path, settings, code, expected):
    (tmp_path / "file").touch()
    assert expected in complaint(tmp_path, code, "serve", "--port", "0", **settings)

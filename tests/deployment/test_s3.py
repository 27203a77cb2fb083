"""Blobs in S3, played by a moto server on loopback."""

import os
import socket
import subprocess
from contextlib import closing
from datetime import timedelta

import fsspec
import pytest
from moto.server import ThreadedMotoServer
from support.processes import COMMAND, PATIENCE, environment, serving
from support.service_data import SMALL_RECIPE, UP, ramps
from werkzeug import Response

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage.blobs import Blobs, Extent, digest_of
from trellis_hmm.core.registry.storage.tables import now


@pytest.fixture
def s3(monkeypatch):
    """The server, with the bucket `trellis`. No setting leads to any other host."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    for name in list(os.environ):
        if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "fake",
        "AWS_SECRET_ACCESS_KEY": "fake",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    driver = fsspec.get_filesystem_class("s3")
    monkeypatch.setattr(driver, "retries", 1)
    driver.clear_instance_cache()
    try:
        driver().mkdirs("trellis", exist_ok=True)
        yield server
    finally:
        driver.clear_instance_cache()
        server.stop()


@pytest.mark.parametrize("kind", ["folder", "s3"])
def test_blobs_behave_alike(kind, request, tmp_path):
    if kind == "s3":
        request.getfixturevalue("s3")
    blobs = Blobs("s3://trellis/alike" if kind == "s3" else str(tmp_path))
    assert blobs.under("models") == []
    with blobs.create("models/deep/blob") as file:
        file.write(b"abcdef")
    assert blobs.under("models") == ["models/deep/blob"]
    assert abs(blobs.written_at("models/deep/blob") - now()) < timedelta(minutes=10)
    extent = Extent("models/deep/blob", 2, 3, digest_of(b"cde"))
    assert blobs.read(extent, "it") == b"cde"
    assert blobs.find(extent.blob, 4, 100) == b"ef"
    with pytest.raises(Unavailable, match="fails its checksum"):
        blobs.read(extent._replace(offset=6), "it")
    blobs.delete("models/deep")
    blobs.delete("models/deep")
    assert blobs.written_at(extent.blob) is None
    with pytest.raises(Unavailable, match="is missing"):
        blobs.read(extent, "it")


def test_failures_of_s3_are_named(s3):
    with pytest.raises(Unavailable, match=r"storage failed to write: .*bucket does not exist"):
        Blobs("s3://absent").check()
    s3.stop()
    with pytest.raises(Unavailable, match="storage failed to write: Could not connect"):
        Blobs("s3://trellis").check()


def test_a_silent_endpoint_is_asked_only_once_for_each_attempt(s3, monkeypatch):
    monkeypatch.setattr("trellis_hmm.core.registry.storage.s3._SECONDS_OF_SILENCE", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        blobs = Blobs("s3://trellis")
        with pytest.raises(Unavailable, match="storage failed to read"):
            blobs.find("blob", 0, 1)
        with pytest.raises(Unavailable, match="failed to write"), blobs.provisional("blob"):
            blobs.check()
        silent.setblocking(False)
        for _ in range(2):
            silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


@pytest.fixture
def without_listing(s3, monkeypatch):
    """Makes moto answer as S3 does without s3:ListBucket. Gives the methods of the requests."""
    answer, methods = s3._server.app, []

    def restricted(environ, start_response):
        methods.append(environ["REQUEST_METHOD"])
        response = Response.from_app(answer, environ, buffered=True)
        if response.status_code == 404 or "list-type" in environ["QUERY_STRING"]:
            response = Response("<Error><Code>AccessDenied</Code></Error>", 403)
        return response(environ, start_response)

    monkeypatch.setattr(s3._server, "app", restricted)
    return methods


def test_a_bucket_that_cannot_be_listed_works_with_a_warning(without_listing, tmp_path, caplog):
    settings = Settings(data_dir=tmp_path, database_url=None, storage_url="s3://trellis/unlisted")
    with closing(Registry(settings)) as registry:
        with pytest.raises(Unavailable):  # Nothing shows yet that reading is allowed.
            registry.blobs.find("features")
        registry.prepare()
        assert "grant s3:ListBucket" in caplog.text
        with registry.blobs.create("features") as file:
            file.write(b"cached")
        assert registry.blobs.find("features") == b"cached"
        registry.blobs.delete("features")
        assert registry.blobs.find("features") is None

        without_listing.clear()
        registry.check()
        assert without_listing == ["GET"]


@pytest.mark.slow
def test_a_model_trains_on_s3_and_moves_to_a_folder(s3, tmp_path):
    storage = {"storage_url": "s3://trellis/team"}
    with serving(tmp_path, **storage) as (_, api):
        job = api.submit("trainings", name="m", dataset=api.dataset(ramps()), recipe=SMALL_RECIPE)
        assert api.result(job)["model"] == "m@1"
        answer = api.call("POST", "/v1/models/m/classify", json={"sequences": [{"frames": UP}]})
        assert answer["results"][0]["label"] == "up"
        bundle = api.get("/v1/models/m/export").content
    assert not list(tmp_path.rglob("*.trellis"))
    for command, settings in [("backup", storage), ("restore", {"data_dir": "moved"})]:
        options = {"cwd": tmp_path, "env": environment(**settings), "timeout": PATIENCE}
        subprocess.run([COMMAND, command, "backup.zip"], check=True, **options)
    assert bundle in [file.read_bytes() for file in tmp_path.glob("moved/blobs/models/*")]

"""Redis over TLS and behind a Sentinel, on servers of our own."""

import shutil
import subprocess
from contextlib import ExitStack

import pytest
from support.backends import free_port, redis_server
from support.jobs import await_end, opened
from support.processes import eventually, running
from support.registries import add_ramps, submit

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.worker.broker import Broker


def test_a_certificate_is_verified_unless_the_url_says_otherwise(tmp_path, caplog):
    openssl = shutil.which("openssl") or pytest.skip("install openssl")
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=ours -addext subjectAltName=IP:127.0.0.1"
    command = [openssl, *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)

    def count(host, query):
        return Broker(Settings(broker_url=f"rediss://{host}:{port}/0{query}")).count_waiting()

    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    with redis_server(0, tmp_path, *tls, "--tls-auth-clients", "no"):
        with pytest.raises(Unavailable, match="certificate verify failed"):
            count("127.0.0.1", "")
        with pytest.raises(Unavailable, match="mismatch"):
            count("localhost", f"?ssl_ca_certs={certificate}")
        assert count("127.0.0.1", f"?ssl_ca_certs={certificate}") == 0
        assert count("localhost", "?ssl_cert_reqs=CERT_NONE") == 0
    assert "insecure" not in caplog.text


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("rediss://127.0.0.1:1?ssl_cert_reqs=yes", "must be required"),
        ("sentinel://127.0.0.1:1", "master_name=NAME"),
    ],
)
def test_a_url_that_cannot_work_is_refused_at_the_start(url, advice):
    with pytest.raises(InvalidInput, match=advice):
        Broker(Settings(broker_url=url))


@pytest.mark.slow
def test_jobs_follow_a_failover_that_a_sentinel_makes(tmp_path):
    first, second, sentinel, absent = (free_port() for _ in range(4))
    configuration = tmp_path / "sentinel.conf"
    configuration.write_text(
        f"requirepass secret\nsentinel monitor jobs 127.0.0.1 {first} 1\n"
        "sentinel down-after-milliseconds jobs 1000\nsentinel failover-timeout jobs 2000\n"
    )
    url = ";".join(f"sentinel://127.0.0.1:{port}/0" for port in (absent, sentinel))
    url += "?master_name=jobs&sentinel_password=secret"
    with ExitStack() as stack:
        at_once = ["--repl-diskless-sync-delay", 0]
        primary = stack.enter_context(redis_server(first, tmp_path, *at_once))
        replica = stack.enter_context(
            redis_server(second, tmp_path, "--replicaof", "127.0.0.1", first)
        )
        assert any("Finished with success" in line for line in replica.stdout)
        stack.enter_context(redis_server(sentinel, tmp_path, configuration, "--sentinel"))
        eventually(lambda: "known-replica" in configuration.read_text(), "the replica to be known")
        registry, broker = stack.enter_context(opened(tmp_path, broker_url=url))
        stack.enter_context(running(tmp_path, "worker", broker_url=url, concurrency=1))
        add_ramps(registry)
        for number in (1, 2):
            broker.announce(job_id := submit(registry))
            await_end(registry, job_id)
            assert registry.jobs.get(job_id).result["model"] == f"ramp@{number}"
            primary.kill()

"""Throwaway PostgreSQL databases and Redis queues, for the tests that can use them."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from uuid import uuid4

import psycopg
import pytest
import redis
from sqlalchemy import make_url


def _setting(name, example):
    return os.environ.get(name) or pytest.skip(f"set {name}, for example to {example}")


@contextmanager
def postgres_database(options=""):
    server = _setting("TRELLIS_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1/postgres")
    name = f"trellis_test_{uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield make_url(server).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def redis_queue():
    """The URL, and a queue name that prefixes every key."""
    url = _setting("TRELLIS_TEST_REDIS_URL", "redis://127.0.0.1:6379/0")
    queue = f"trellis-test-{uuid4().hex}"
    try:
        yield url, queue
    finally:
        drop_redis_keys(url, queue)


def drop_redis_keys(url, queue):
    with redis.Redis.from_url(url) as client:
        for key in client.scan_iter(f"{queue}:*"):
            client.delete(key)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def redis_server(port, folder, *options):
    """One of our own, which remembers nothing."""
    program = shutil.which("redis-server") or pytest.skip("install redis-server")
    command = [program, *map(str, options), "--bind", "127.0.0.1", "--port", str(port)]
    command += ["--dir", str(folder)] + ["--save", ""] * ("--sentinel" not in options)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any("Ready to accept" in line or "+monitor" in line for line in server.stdout)
            yield server
        finally:
            server.kill()

"""An installation on loopback, any of whose processes may be killed, frozen or restarted."""

import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import psutil
import psycopg
import redis

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings

LEASE_SECONDS = 10
PATIENCE = 300  # seconds
_NOT_YET = (httpx.HTTPError, psycopg.OperationalError, redis.RedisError, Unavailable)


def wait_until(condition: Callable[[], object]) -> bool:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(*_NOT_YET):
            if condition():
                return True
        time.sleep(0.25)
    return False


@dataclass
class Server:
    command: Sequence[str | Path]
    log: Path
    is_ready: Callable[[], object]
    options: dict[str, Any] = field(default_factory=dict)

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = psutil.Popen(self.command, stdout=log, stderr=log, **self.options)

    def await_ready(self) -> None:
        """As a service manager does, it starts one again that gave up during another's outage."""

        def is_up() -> object:
            if self.process.poll() is not None:
                self.start()
            return self.is_ready()

        if not wait_until(is_up):
            raise RuntimeError(f"{self.log.stem} is not ready:\n{self.log.read_text()[-3000:]}")

    @property
    def family(self) -> list[psutil.Process]:
        """The process and its descendants, the youngest generation last."""
        with suppress(psutil.NoSuchProcess):
            return [self.process, *self.process.children(recursive=True)]
        return []

    def stop(self) -> None:
        send(self.family, signal.SIGCONT)
        send(self.family[:1], signal.SIGINT)
        self.process.wait(PATIENCE)


def send(processes: Sequence[psutil.Process], number: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@dataclass(frozen=True)
class Cluster:
    url: str
    registry: Registry
    servers: dict[str, Server]


def postgres_programs() -> Path | None:
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    found = shutil.which("initdb") or (debian[-1] if debian else None)
    return Path(found).resolve().parent if found else None


@contextmanager
def cluster() -> Iterator[Cluster]:
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder, (database_port, broker_port, api_port) = Path(name), _free_ports(3)
        url = f"http://127.0.0.1:{api_port}"
        shared = {
            "database_url": f"postgresql://postgres@127.0.0.1:{database_port}/postgres",
            "broker_url": f"redis://127.0.0.1:{broker_port}/0",
            "storage_url": str(folder / "blobs"),
        }
        registry = stack.enter_context(closing(Registry(Settings(data_dir=folder, **shared))))

        def trellis(name: str, is_ready: Callable[[], object], *arguments: str) -> Server:
            settings = shared | {"data_dir": folder / name, "lease_seconds": LEASE_SECONDS}
            settings |= {"threads": 1, "concurrency": 1, "checkpoint_seconds": 0.3}
            settings["spread_seconds"] = (
                0 if name == "worker 1" else "inf"
            )  # for jobs of both kinds
            variables = {k: v for k, v in os.environ.items() if not k.startswith("TRELLIS_")}
            variables |= {f"TRELLIS_{key.upper()}": str(value) for key, value in settings.items()}
            command = [Path(sys.executable).with_name("trellis-hmm"), *arguments]
            return Server(command, folder / f"{name}.log", is_ready, {"env": variables})

        def is_api_ready() -> bool:
            return httpx.get(f"{url}/readyz", timeout=10, trust_env=False).is_success

        def are_workers_ready() -> bool:
            return registry.workers.count() == 2

        backends = {
            "PostgreSQL": _postgres(folder, database_port, shared["database_url"]),
            "Redis": _redis(folder, broker_port),
        }
        ours = {
            "API": trellis("API", is_api_ready, "serve", "--no-worker", "--port", str(api_port)),
            "worker 1": trellis("worker 1", are_workers_ready, "worker"),
            "worker 2": trellis("worker 2", are_workers_ready, "worker"),
        }
        for group in (backends, ours):
            for server in group.values():
                server.start()
                stack.callback(server.stop)
            for server in group.values():
                server.await_ready()
        yield Cluster(url, registry, backends | ours)


def _postgres(folder: Path, port: int, url: str) -> Server:
    programs, home = postgres_programs(), folder / "postgres"
    if programs is None:
        raise SystemExit("install PostgreSQL's server")
    home.mkdir()
    options: dict[str, Any] = {"cwd": home}
    if os.geteuid() == 0:  # It refuses to run as root.
        options["user"] = "postgres"
        folder.chmod(0o711)
        shutil.chown(home, "postgres")
    create = [programs / "initdb", "-D", home, "-U", "postgres", "-A", "trust", "-E", "UTF8"]
    subprocess.run(
        [*create, "--no-locale", "--no-sync"], check=True, capture_output=True, **options
    )

    def answers() -> bool:
        psycopg.connect(url, connect_timeout=5).close()
        return True

    command = [programs / "postgres", "-D", home, "-h", "127.0.0.1", "-p", str(port), "-k", ""]
    return Server(command, folder / "PostgreSQL.log", answers, options)


def _redis(folder: Path, port: int) -> Server:
    """It comes back empty each time."""
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    client = redis.Redis("127.0.0.1", port, socket_timeout=5)
    return Server(command, folder / "Redis.log", client.ping, {"cwd": folder})


def _free_ports(count: int) -> list[int]:
    """Below those that the system hands out, so that none is taken while its server is down."""
    ports = []
    for port in random.sample(range(20_000, 30_000), 100):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            ports.append(port)
    return ports[:count]

"""The two commands that run until they are stopped."""

import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

import uvicorn

from trellis_hmm.app.addresses import is_loopback
from trellis_hmm.app.api import create_app
from trellis_hmm.app.service import Service
from trellis_hmm.core.base.logs import configure_logging
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.models.starter import install_starters
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings, read_settings
from trellis_hmm.core.registry.upkeep.housekeeping import keep_house
from trellis_hmm.core.warm_up import warm_up_in_turn
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.supervisor import supervising

log = logging.getLogger(__name__)


def run_server(
    host: str, port: int, data_dir: Path | None, *, with_worker: bool, allow_keyless: bool
) -> None:
    service = _open_service(read_settings(data_dir=data_dir, allow_keyless=allow_keyless or None))
    secure(service.registry, host)
    install_starters(service.registry.versions, service.registry.settings.english_starter)
    with (
        _listen(host, port) as listener,
        _until_stopped(),
        supervising(service.registry, service.broker, service.closing, with_worker=with_worker),
    ):
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        log.info("Trellis is starting at %s, with its data in %s", url, _home(service))
        threading.Thread(target=_warm_up, args=[service, url], daemon=True).start()
        chores = [service.registry, service.closing]
        threading.Thread(target=keep_house, args=chores, daemon=True).start()
        _Server(service).run([listener])


def run_worker(concurrency: int | None, data_dir: Path | None) -> None:
    service = _open_service(read_settings(concurrency=concurrency, data_dir=data_dir))
    with _until_stopped(), supervising(service.registry, service.broker, service.closing):
        log.info("A Trellis worker is starting, with its data in %s", _home(service))
        while True:
            time.sleep(0.2)  # A signal that lands on another thread is handled only on waking.


def secure(registry: Registry, host: str) -> None:
    """Store the first key if one is given, and refuse to face a network unprotected."""
    if registry.settings.first_key:
        registry.keys.adopt_first(registry.settings.first_key)
    if registry.keys.any_exist():
        return
    if registry.settings.allow_keyless:
        log.warning("There is no API key: whoever reaches the port can read and delete everything")
    elif not is_loopback(host):
        raise InvalidInput(
            f"there is no API key, so anyone could use a server on {host!r}; create one with "
            "`trellis-hmm keys create NAME --scope admin`, or pass --allow-keyless"
        )


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=service.registry.settings.shutdown_seconds,
            timeout_keep_alive=75,  # longer than clients and proxies keep an idle connection
        )
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._service.closing.set()
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        seconds = self.config.timeout_graceful_shutdown
        log.info("Trellis is stopping; requests under way get %s s to finish", seconds)
        await super().shutdown(sockets)


def _open_service(settings: Settings) -> Service:
    configure_logging(settings.log_format)
    set_threads(settings.threads)
    service = Service(Registry(settings), Broker(settings))
    service.registry.prepare()
    service.broker.prepare()
    return service


def _home(service: Service) -> Path:
    return service.registry.settings.data_dir


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # asyncio turns off Nagle's 40 ms delay only on sockets that are explicitly TCP.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        listener.bind((host, port))
        listener.listen(socket.SOMAXCONN)
    except OSError as error:
        listener.close()
        raise Unavailable(
            f"cannot listen on {host} port {port}: {error.strerror}; try another --host or --port"
        ) from None
    return listener


def _warm_up(service: Service, url: str) -> None:
    log.info("Loading the kernels; the first start compiles them, which can take a minute")
    warm_up_in_turn(_home(service))
    service.warm.set()
    log.info("Trellis is ready; try it at %s/docs", url)


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM alike unwind the block, and then end the process."""
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        log.info("Trellis has stopped")
        logging.shutdown()
        os._exit(0)  # A normal exit would wait for threads that are deep in a kernel.

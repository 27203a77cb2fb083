"""The Celery application, and the messages that it carries: the id of a job or of a part."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from celery import Celery, chord
from filelock import FileLock
from kombu.exceptions import KombuError
from kombu.transport.sqlalchemy import Transport as SqlTransport
from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.jobs.rounds import Round
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage.database import sqlite_url
from trellis_hmm.worker.chords import ChordBackend
from trellis_hmm.worker.redis_urls import for_kombu

log = logging.getLogger(__name__)

RUN_JOB = "trellis.run_job"
RUN_PART = "trellis.run_part"

# As a transport option this would reach create_engine, which rejects it.
SqlTransport.polling_interval = 0.1


def create_celery(settings: Settings) -> Celery:
    url = settings.broker_url or "sqla+" + sqlite_url(settings.data_dir / "broker.db")
    options: dict[str, Any] = {}
    if url.startswith(("redis", "sentinel")):
        url, options = for_kombu(url)
        options["global_keyprefix"] = f"{settings.queue}:"
    celery = Celery("trellis", backend=ChordBackend, set_as_current=False)
    celery.conf.update(
        broker_read_url=url,  # Unlike broker_url, these two ignore a stray CELERY_BROKER_URL.
        broker_write_url=url,
        broker_transport_options=options,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        task_default_queue=settings.queue,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
    )
    return celery


class Broker:
    """The sending side. A message that is lost only delays its job until the sweeper repeats it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._celery = create_celery(settings)

    def prepare(self) -> None:
        """Declare the queue, which the SQL transport cannot do from two processes at once."""
        if "://" not in self._celery.conf.broker_write_url:
            raise InvalidInput("TRELLIS_BROKER_URL must be a URL such as redis://HOST:6379/0")
        try:
            with FileLock(self._settings.data_dir / "start.lock"):
                self.count_waiting()
        except (KeyError, ImportError, TypeError, ValueError) as error:
            raise InvalidInput(f"TRELLIS_BROKER_URL cannot be used: {error}") from None
        except Unavailable as error:
            log.warning("%s; jobs will wait until it is back", error)

    def announce(self, job_id: str) -> None:
        try:
            with self._connection() as connection:
                self._celery.send_task(RUN_JOB, [job_id], connection=connection, retry=False)
        except Unavailable as error:
            log.warning("job %s waits, since %s", job_id, error)

    def announce_round(self, round_: Round) -> None:
        """The parts as a chord, whose callback takes up the job again."""
        task = partial(self._celery.signature, immutable=True)
        parts = [task(RUN_PART, (part_id,)) for part_id in round_.part_ids]
        try:
            with self._connection():
                chord(parts, task(RUN_JOB, (round_.job_id,)), app=self._celery).apply_async()
        except Unavailable as error:
            log.warning("job %s waits, since %s", round_.job_id, error)

    def count_waiting(self) -> int:
        with self._connection() as connection:
            queue: Any = self._celery.amqp.queues[self._settings.queue]
            return int(queue.bind(connection.default_channel).queue_declare().message_count)

    def drop_delivered(self) -> None:
        """The SQL transport keeps every message for ever unless someone deletes it."""
        with self._connection() as connection:
            if isinstance(connection.transport, SqlTransport):
                session = connection.default_channel.session
                session.execute(text("DELETE FROM kombu_message WHERE NOT visible"))
                session.commit()

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        connection: Any = self._celery.connection_for_write()
        failures = (KombuError, OSError, SQLAlchemyError)
        failures += connection.connection_errors + connection.channel_errors
        try:
            with connection, ExitStack() as cleanup:
                connection.ensure_connection(max_retries=0)
                if isinstance(connection.transport, SqlTransport):
                    cleanup.callback(connection.default_channel.session.close)  # kombu does not
                yield connection
        except failures as error:
            reason = str(error).partition("\n")[0]
            raise Unavailable(f"the broker failed: {reason}") from error

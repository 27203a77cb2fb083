"""One line per event on standard error, as text or JSON, with the ids of its request or job."""

import logging
import time
from typing import Literal

from structlog import contextvars, processors, stdlib
from structlog.typing import EventDict, Processor

from trellis_hmm.core.base.wording import printable

LogFormat = Literal["text", "json"]

log_context = contextvars.bound_contextvars
"""`with log_context(job_id=...)` adds that field to every line that is logged inside."""


def configure_logging(log_format: LogFormat) -> None:
    gather: list[Processor] = [
        contextvars.merge_contextvars,
        stdlib.add_log_level,
        stdlib.ExtraAdder(),
        processors.format_exc_info,
    ]
    render: list[Processor] = [_as_text]
    if log_format == "json":
        gather += [stdlib.add_logger_name, processors.TimeStamper("iso", key="time")]
        render = [processors.EventRenamer("message"), processors.JSONRenderer()]
    handler = logging.StreamHandler()
    handler.setFormatter(
        stdlib.ProcessorFormatter(
            foreign_pre_chain=gather,
            processors=[stdlib.ProcessorFormatter.remove_processors_meta, *render],
        )
    )
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("trellis_hmm").setLevel(logging.INFO)


def _as_text(_logger: object, _method: str, event: EventDict) -> str:
    traceback = event.pop("exception", "").splitlines()
    words = [time.strftime("%Y-%m-%d %H:%M:%S"), event.pop("level").upper(), event.pop("event")]
    words += [f"{field}={value}" for field, value in event.items()]
    return "\n    ".join(map(printable, [" ".join(words), *traceback]))

"""The configuration that the API and the workers share."""

import re
import sys
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveInt, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.logs import LogFormat
from trellis_hmm.core.errors import InvalidInput

_OWN_PATHS = re.compile(
    r"/(v1|v2|ui|static(-offline-docs)?|docs|redoc|openapi\.json|metrics|healthz|readyz)(/.*)?"
)


class Settings(BaseSettings):
    """Each setting is read from the environment: `data_dir` is TRELLIS_DATA_DIR."""

    model_config = SettingsConfigDict(
        env_prefix="TRELLIS_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    data_dir: Path = Path("trellis-data")
    # These three may hold passwords. Each defaults to a place in the data directory.
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    storage_url: str | None = Field(None, repr=False)
    queue: str = Field("trellis", pattern=r"^[A-Za-z0-9._-]+$")
    threads: PositiveInt | None = None
    concurrency: PositiveInt = 2
    start_method: Literal["fork", "spawn"] = "fork" if sys.platform == "linux" else "spawn"
    lease_seconds: float = Field(30, ge=2, le=86_400)
    attempts: PositiveInt = 3
    checkpoint_seconds: float = Field(3, ge=0, allow_inf_nan=False)
    spread_seconds: float = Field(2, ge=0)
    emotion_model: str | None = None
    english_starter: bool = True
    first_key: str | None = Field(None, repr=False)
    allow_keyless: bool = False
    path_prefix: str = ""
    max_requests: PositiveInt = 128
    max_streams: PositiveInt = 512
    stall_seconds: float = Field(60, gt=0)
    shutdown_seconds: PositiveInt = 5
    log_format: LogFormat = "text"
    limits: Limits = DEFAULT_LIMITS

    @field_validator("data_dir")
    @classmethod
    def _make_absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("path_prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not re.fullmatch(r"(/\w[\w.-]*)*", prefix, re.ASCII):
            raise ValueError("it must look like /trellis")
        if _OWN_PATHS.fullmatch(prefix):
            raise ValueError("Trellis has paths of its own that begin like that")
        return prefix

    @property
    def scratch_dir(self) -> Path:
        """For uploads in transit and the working files of running jobs."""
        return self.data_dir / "scratch"


def read_settings(**options: object) -> Settings:
    """The environment's settings, overridden by those `options` that are not None."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return Settings(**given)  # type: ignore[arg-type]
    except SettingsError as error:
        raise InvalidInput(str(error)) from None
    except ValidationError as error:
        fault = error.errors()[0]
        variable = "TRELLIS_" + "__".join(map(str, fault["loc"])).upper()
        reason = "no such setting" if fault["type"] == "extra_forbidden" else fault["msg"]
        reason = reason.removeprefix("Value error, ")
        raise InvalidInput(f"{variable}: {reason}") from None

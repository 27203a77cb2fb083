"""What the API's process and the worker's both do first."""

import gc

from filelock import FileLock

from trellis_hmm.core import logs
from trellis_hmm.core.kernels.warm_up import warm_up
from trellis_hmm.core.registry.settings import Settings, read_settings


def configure_logging() -> None:
    logs.configure(read_settings().log_format)


def warm_kernels(settings: Settings) -> None:
    """The first process compiles the kernels; the others wait, and then load its work."""
    with FileLock(settings.data_dir / "kernels.lock"):
        warm_up()
    gc.freeze()  # Later collections skip all that was imported, and forks can share its pages.

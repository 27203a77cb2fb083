"""For the commands that work on an installation's own database and storage."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from trellis_hmm.core.registry.registry import Registry

DataDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where everything is kept. [default: TRELLIS_DATA_DIR or trellis-data]"
    ),
]


@contextmanager
def open_registry(data_dir: Path | None) -> Iterator["Registry"]:
    from trellis_hmm.core.registry.registry import Registry
    from trellis_hmm.core.registry.settings import read_settings

    with closing(Registry(read_settings(data_dir=data_dir))) as registry:
        registry.prepare()
        yield registry

"""For the commands that work on an installation's own database and storage."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trellis_hmm.core.errors import NotFound

if TYPE_CHECKING:
    from trellis_hmm.core.registry.registry import Registry

DataDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where everything is kept. [default: TRELLIS_DATA_DIR or trellis-data]"
    ),
]


@contextmanager
def open_registry(data_dir: Path | None, *, must_exist: bool = False) -> Iterator["Registry"]:
    from trellis_hmm.core.registry.registry import Registry
    from trellis_hmm.core.registry.settings import read_settings

    settings = read_settings(data_dir=data_dir)
    if must_exist and not (settings.database_url or (settings.data_dir / "registry.db").exists()):
        raise NotFound(f"there is no installation in {settings.data_dir}; pass --data-dir")
    with closing(Registry(settings)) as registry:
        registry.prepare()
        yield registry

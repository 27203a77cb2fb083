"""The commands that look after an installation: check, clean, backup and restore."""

import sys
from datetime import timedelta
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, TextIO

import typer

from trellis_hmm.app.cli.local import DataDir, open_registry
from trellis_hmm.app.cli.terminal import warn
from trellis_hmm.core.errors import InvalidInput, Unavailable

if TYPE_CHECKING:
    from trellis_hmm.core.registry.backups.archive import Manifest

upkeep = typer.Typer()

BackupFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The backup, a zip file; - for a pipe.")
]


@upkeep.command()
def check(
    data_dir: DataDir = None,
    worker: Annotated[
        bool, typer.Option("--worker", help="Also need a worker on this machine that takes jobs.")
    ] = False,
) -> None:
    """Fail if the database, storage or broker does not answer, or no worker takes a waiting job."""
    from trellis_hmm.core.registry.jobs.workers import NO_WORKER
    from trellis_hmm.worker.broker import Broker

    with open_registry(data_dir) as registry:
        Broker(registry.settings).count_waiting()
        print("The database, the storage and the broker answer.")
        if count := registry.workers.count(on_this_machine=worker):
            print(f"Workers that can take a job: {count}")
        elif worker or registry.queue.has_waiting():
            raise Unavailable(f"on this machine, {NO_WORKER}" if worker else NO_WORKER)
        else:
            warn([NO_WORKER])


@upkeep.command()
def clean(
    hours: Annotated[
        float, typer.Option(min=0, max=1e6, help="Spare younger blobs; 0 only while stopped.")
    ] = 24,
    data_dir: DataDir = None,
) -> None:
    """Remove orphaned blobs, as a server does every hour."""
    from trellis_hmm.core.registry.upkeep.orphans import remove_orphans

    with open_registry(data_dir, must_exist=True) as registry:
        removed = remove_orphans(registry, timedelta(hours=hours))
    print("\n".join(f"removed {blob}" for blob in removed) or "No orphaned blob is that old.")


@upkeep.command()
def backup(file: BackupFile, data_dir: DataDir = None) -> None:
    """Write everything to one file. The server may keep running."""
    from trellis_hmm.core.registry.backups.writing import write_backup

    target = _file_or(sys.stdout, file)
    with open_registry(data_dir, must_exist=True) as registry:
        summary = _summarise("Backed up", write_backup(registry, target))
    print(summary, file=sys.stdout if target is file else sys.stderr)


@upkeep.command()
def restore(file: BackupFile, data_dir: DataDir = None) -> None:
    """Fill a new installation from a backup, on either database."""
    from trellis_hmm.core.registry.backups.restoring import restore_backup

    source = _file_or(sys.stdin, file)
    with open_registry(data_dir) as registry:
        print(_summarise("Restored", restore_backup(registry, source)))


def _file_or(stream: TextIO, file: Path) -> Path | IO[bytes]:
    if str(file) != "-":
        return file
    if stream.isatty():
        raise InvalidInput("- stands for a pipe, but this is a terminal; with Compose, pass -T")
    return stream.buffer


def _summarise(verb: str, manifest: "Manifest") -> str:
    warn(manifest.warnings)
    tables = ("datasets", "sequences", "versions", "jobs", "api_keys")
    counts = ", ".join(f"{table} {manifest.rows[table]:,}" for table in tables)
    return f"{verb}: {counts}, blobs {len(manifest.blobs):,}"

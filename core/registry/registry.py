"""Everything that one process needs in order to read and change what is stored."""

import logging

from filelock import FileLock
from sqlalchemy import select

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.datasets.sequences import SequenceStore
from trellis_hmm.core.registry.datasets.store import Datasets
from trellis_hmm.core.registry.idempotency import IdempotencyKeys
from trellis_hmm.core.registry.jobs.files import JobFiles
from trellis_hmm.core.registry.jobs.queue import Queue
from trellis_hmm.core.registry.jobs.store import Jobs
from trellis_hmm.core.registry.jobs.workers import WorkerRegistry
from trellis_hmm.core.registry.keys import Keys
from trellis_hmm.core.registry.language.store import LanguageFiles
from trellis_hmm.core.registry.models.catalogue import Catalogue
from trellis_hmm.core.registry.models.versions import Versions
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.database import Database, sqlite_url
from trellis_hmm.core.registry.storage.schema import migrate
from trellis_hmm.core.registry.storage.tables import ModelRow

log = logging.getLogger(__name__)


class Registry:
    """Safe to share between threads, but not across a fork."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        home = settings.data_dir
        self.database = Database(settings.database_url or sqlite_url(home / "registry.db"))
        self.blobs = Blobs(settings.storage_url or str(home / "blobs"))
        self.datasets = Datasets(self.database, self.blobs)
        self.sequences = SequenceStore(self.database, self.blobs)
        self.versions = Versions(self.database, self.blobs)
        self.catalogue = Catalogue(self.database)
        self.language = LanguageFiles(self.database, self.blobs)
        self.job_files = JobFiles(self.database, self.blobs)
        self.jobs = Jobs(
            self.database,
            self.datasets,
            self.versions,
            self.language,
            self.job_files,
            settings.limits,
        )
        self.queue = Queue(self.database, settings.attempts)
        self.workers = WorkerRegistry(self.database)
        self.keys = Keys(self.database)
        self.idempotency_keys = IdempotencyKeys(self.database)

    def prepare(self) -> None:
        """Create the data directory and the tables, or bring them up to date."""
        home = self.settings.data_dir
        try:
            self.settings.scratch_dir.mkdir(parents=True, exist_ok=True)
            # Turning a new SQLite file to WAL fails at once if another process is doing the same.
            with FileLock(home / "start.lock"):
                migrate(self.database)
        except OSError as error:
            raise Unavailable(
                f"cannot write to the data directory {home}: {error.strerror}"
            ) from error
        self.blobs.check()
        if not self.blobs.can_list():
            log.warning(
                "The storage cannot be listed, so the files of ended jobs and deleted data sets "
                "will stay there; on S3, grant s3:ListBucket"
            )

    def check(self) -> None:
        """Raise Unavailable unless the database and the blob store both answer."""
        with self.database.reading() as session:
            session.execute(select(ModelRow.key).limit(1))
        self.blobs.check_cheaply()

    def close(self) -> None:
        self.database.close()

"""Bytes too big for a row, in a folder or any other file system that fsspec knows."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.storage.database import DatabaseUnavailable

log = logging.getLogger(__name__)

_PROBE = "probe"
_NETWORK_LIBRARIES = {"aiobotocore", "aiohttp", "botocore"}  # fsspec lets their errors through


class Extent(NamedTuple):
    """Where some bytes lie, and how to know that they are still the same."""

    blob: str
    offset: int
    size: int
    digest: str


def digest_of(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


class Blobs:
    """Blob paths are made by Trellis, never from a user's text."""

    def __init__(self, url: str) -> None:
        try:
            # Other processes write here too, so a remembered listing would be wrong.
            self._files, self._root = _open(url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InvalidInput(f"TRELLIS_STORAGE_URL: {error}") from None
        self._is_local = isinstance(self._files, LocalFileSystem)

    @contextmanager
    def create(self, blob: str, *, durable: bool = True) -> Iterator[BinaryIO]:
        path = self._path(blob)
        with _storage_errors("write"):
            if self._is_local:
                self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
            with self._files.open(path, "wb") as file:
                yield file
                if durable and self._is_local:
                    file.flush()
                    os.fsync(file.fileno())

    @contextmanager
    def provisional(self, blob: str) -> Iterator[None]:
        """Surrounds writing a blob and then committing its row; a failure takes the blob back."""
        try:
            yield
        except DatabaseUnavailable:
            raise  # The row may exist after all, and a spare blob is the lesser harm.
        except BaseException as error:
            if self._is_local or not isinstance(error, Unavailable):  # Else it would wait again.
                self.delete(blob)
            raise

    def read(self, extent: Extent, what: str) -> bytes:
        content = self.find(extent.blob, extent.offset, extent.offset + extent.size)
        if content is None or digest_of(content) != extent.digest:
            fault = "is missing" if content is None else "fails its checksum"
            raise Unavailable(
                f"{what} is damaged in storage: {extent.blob} {fault}; "
                "restore that file, or delete this and add it again"
            )
        return content

    def find(self, blob: str, start: int | None = None, end: int | None = None) -> bytes | None:
        """Unchecked bytes, or None if there is no such blob."""
        path = self._path(blob)
        with _storage_errors("read"), suppress(FileNotFoundError):
            try:
                return bytes(self._files.cat_file(path, start=start, end=end))
            except PermissionError:
                if not self._hides_absence():
                    raise
            except OSError as error:
                if start is None or _is_from_the_network(error) or start < self._files.size(path):
                    raise
                return b""  # as from a file; S3 refuses a range that starts past the end
        return None

    def under(self, folder: str) -> list[str]:
        """Every blob in `folder`, at any depth."""
        with _storage_errors("list"):
            paths: list[str] = self._files.find(self._path(folder))
        return [path.removeprefix(self._path("")) for path in paths]

    def written_at(self, blob: str) -> datetime | None:
        with _storage_errors("read"), suppress(FileNotFoundError):
            moment: datetime = self._files.modified(self._path(blob))
            return moment
        return None

    def delete(self, blob: str) -> None:
        """Remove a blob or a folder that no row refers to. A failure only wastes space."""
        path = self._path(blob)
        try:
            with _storage_errors("delete"), suppress(FileNotFoundError):
                try:
                    self._files.rm(path, recursive=True)
                except PermissionError:
                    if not self._files.isfile(path):
                        raise
                    self._files.rm_file(path)  # which needs no listing
        except Unavailable as error:
            log.warning("the blob %s stays, since %s", blob, error)

    def check(self) -> None:
        """Raise Unavailable unless the store takes a write."""
        with self.create(_PROBE, durable=False) as file:
            file.write(b"Trellis rewrites this file to check its storage.\n")

    def check_cheaply(self) -> None:
        """For frequent checks: a write to a bucket has a price, and may be kept as a version."""
        if self._is_local or self.find(_PROBE, 0, 1) is None:
            self.check()

    def can_list(self) -> bool:
        with _storage_errors("list"), suppress(PermissionError):
            with suppress(FileNotFoundError):
                self._files.ls(self._path(f"{_PROBE}-folder"))
            return True
        return False

    def _hides_absence(self) -> bool:
        """To whoever may read but not list, S3 says of a missing object that it is forbidden."""
        if self._is_local or self.can_list():
            return False
        return bool(self._files.isfile(self._path(_PROBE)))

    def _path(self, blob: str) -> str:
        return f"{self._root.rstrip('/')}/{blob}"


def _open(url: str, **options: object) -> tuple[Any, str]:
    if not url.startswith(("s3:", "s3a:")):
        files, root = fsspec.url_to_fs(url, **options)
        return files, root
    fsspec.get_filesystem_class("s3")  # If the extra is missing, this says what to install.
    from trellis_hmm.core.registry.storage.s3 import open_bucket

    return open_bucket(url, **options)


def _is_from_the_network(error: Exception) -> bool:
    return type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES


@contextmanager
def _storage_errors(verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unavailable(f"storage failed to {verb}: {error.strerror or error}") from error
    except Exception as error:
        if not _is_from_the_network(error):
            raise
        raise Unavailable(f"storage failed to {verb}: {error}") from error

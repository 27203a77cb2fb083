"""Bytes too big for a row, in a folder or any other file system that fsspec knows."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.storage.database import DatabaseUnavailable

log = logging.getLogger(__name__)


class Extent(NamedTuple):
    """Where some bytes lie, and how to know that they are still the same."""

    blob: str
    offset: int
    size: int
    digest: str


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Blobs:
    """Blob paths are made by Trellis, never from a user's text."""

    def __init__(self, url: str) -> None:
        try:
            self._files, self._root = fsspec.url_to_fs(url)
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
        except BaseException:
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
        with _storage_errors("read"), suppress(FileNotFoundError):
            return bytes(self._files.cat_file(self._path(blob), start, end))
        return None

    def delete(self, blob: str) -> None:
        """Remove a blob or a folder that no row refers to. A failure only wastes space."""
        try:
            self._files.rm(self._path(blob), recursive=True)
        except FileNotFoundError:
            pass
        except OSError as error:
            log.warning("could not delete the blob %s: %s", blob, error)

    def check(self) -> None:
        """Raise Unavailable unless the store takes a write."""
        with self.create("probe", durable=False) as file:
            file.write(b"Trellis rewrites this file to check its storage.\n")

    def _path(self, blob: str) -> str:
        return f"{self._root}/{blob}"


@contextmanager
def _storage_errors(verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unavailable(f"storage failed to {verb}: {error.strerror or error}") from error

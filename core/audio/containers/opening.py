"""Open encoded audio by its content."""

from contextlib import AbstractContextManager
from typing import IO

from trellis_hmm.core.audio.containers.media import demuxer_for, open_media
from trellis_hmm.core.audio.containers.recording import Recording, Window
from trellis_hmm.core.audio.containers.sound_files import open_sound_file


def open_recording(encoded: bytes | IO[bytes], where: str) -> AbstractContextManager[Recording]:
    """A file must be seekable; it is read from its start, a block at a time."""
    window = Window.of(encoded)
    demuxer = demuxer_for(window)
    return open_media(window, demuxer, where) if demuxer else open_sound_file(window, where)

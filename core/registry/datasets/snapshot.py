"""A data set as it was at one moment, in the form that the engine reads."""

import hashlib
import logging
import zlib
from collections.abc import Sequence
from operator import attrgetter

import pydantic_core

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.columns import require_names
from trellis_hmm.core.data.examples import Example, Kind
from trellis_hmm.core.data.source import Entry, entries_of
from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.datasets.admission import Form
from trellis_hmm.core.registry.datasets.packs import Packed, decode_array, encode_array
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.tables import DatasetRow

log = logging.getLogger(__name__)

_CACHE_FORMAT = 1  # a CRC-32, then the frames as .npy
_FINGERPRINTED = attrgetter("id", "label", "speaker", "split", "transcript", "weight")


class Snapshot:
    """Implements `Source`. Features are cached by content and front end, with the data set."""

    def __init__(
        self,
        blobs: Blobs,
        dataset: DatasetRow,
        kind: Kind,
        items: Sequence[Packed],
        last_key: int,
        twins: Sequence[tuple[str, str]],
    ) -> None:
        """`twins` has the digests of file and samples, for recordings that several files hold."""
        self._blobs = blobs
        self._folder = dataset.folder
        self._items = items
        self.name = dataset.name
        self.dataset_key = dataset.key
        self.last_key = last_key
        self.kind = kind
        self.columns = tuple(dataset.columns) if dataset.columns else None
        self._form = Form(kind, dataset.dimension)
        self.entries = entries_of([(_entry(item), item.samples_digest) for item in items], twins)

    @property
    def fingerprint(self) -> str:
        """Equal for the same contents and descriptions in the same order."""
        total = hashlib.sha256()
        for entry in self.entries:
            total.update(pydantic_core.to_json([entry.digest, *_FINGERPRINTED(entry.description)]))
        return total.hexdigest()

    def check_suits(self, ref: str, model: Model) -> None:
        """Refuse at once a model that could not read these sequences."""
        if model.columns and self.columns:
            require_names(model.columns, self.columns, f"data set '{self.name}'")
            return
        summary = model.summary
        takes = [Form("frames" if summary.dimension else "symbols", summary.dimension)]
        if model.front_end:
            takes.append(Form("audio", None))
        if self._form not in takes:
            raise InvalidInput(
                f"data set '{self.name}' holds {self._form}, "
                f"but {ref} takes {' or '.join(map(str, takes))}"
            )

    def example(self, index: int) -> Example:
        """As it was uploaded."""
        item = self._items[index]
        return Example(
            item.description, item.read(self._blobs), self.columns, alphabet=item.alphabet
        )

    def known_states(self, index: int) -> Ints:
        states = self._items[index].read_states(self._blobs)
        assert states is not None
        return states.codes

    def load(self, index: int, front_end: FrontEnd | None) -> Values:
        item = self._items[index]
        if self.kind == "audio" and front_end:
            frames = self._recall(self._cache_blob(item, front_end))
            if frames is not None:
                return frames
        content = item.read(self._blobs)
        if not isinstance(content, AudioFile):
            return content
        where = f"sequence {quote(item.description.id)}"
        if front_end is None:
            raise InvalidInput(f"{where} is audio, but the model has no front end to read it")
        frames = front_end.extract(content, where).frames
        self._remember(self._cache_blob(item, front_end), frames)
        return frames

    def _cache_blob(self, item: Packed, front_end: FrontEnd) -> str:
        cache = f"{self._folder}/features-{_CACHE_FORMAT}"
        return f"{cache}/{front_end.fingerprint}/{item.content_digest}"

    def _recall(self, blob: str) -> Values | None:
        """None also for an entry that is damaged, or that another job is still writing."""
        stored = self._blobs.find(blob) or b""
        checksum, content = stored[:4], stored[4:]
        return decode_array(content) if content and checksum == _checksum(content) else None

    def _remember(self, blob: str, frames: Values) -> None:
        content = encode_array(frames)
        try:
            with self._blobs.create(blob, durable=False) as file:
                file.write(_checksum(content) + content)
        except Unavailable as error:
            log.warning("features were not cached: %s", error)


def _entry(item: Packed) -> Entry:
    return Entry(
        item.description,
        item.extent.digest,
        item.sample_rate,
        alphabet=item.alphabet,
        state_names=item.state_names,
    )


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)

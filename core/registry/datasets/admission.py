"""The rules for what may join a data set, and the warnings about what does."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import InstrumentedAttribute, Session

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.base.wording import counted, listed, quote
from trellis_hmm.core.data.examples import Description, Example, Kind, Names
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.errors import Conflict, InvalidInput, TrellisError, refuse
from trellis_hmm.core.registry.datasets.packs import Packed
from trellis_hmm.core.registry.names import LONGEST_TEXT
from trellis_hmm.core.registry.storage.tables import DatasetRow, SequenceRow

_VALUES_PER_QUERY = 5_000


class Form(NamedTuple):
    """What all the sequences of a data set have in common."""

    kind: Kind
    dimension: int | None
    columns: Names | None = None
    is_named: bool = False  # its symbols

    @classmethod
    def of(cls, example: Example) -> "Form":
        if isinstance(example.content, AudioFile) or example.kind == "symbols":
            return cls(example.kind, None, is_named=example.alphabet is not None)
        return cls("frames", example.content.shape[1], example.columns)

    @classmethod
    def of_dataset(cls, dataset: DatasetRow) -> "Form | None":
        """None while it is empty."""
        columns = tuple(dataset.columns) if dataset.columns else None
        return (
            cls(dataset.kind, dataset.dimension, columns, dataset.alphabet is not None)
            if dataset.kind
            else None
        )

    @property
    def shape(self) -> "Form":
        return self._replace(columns=None)

    def __str__(self) -> str:
        if self.is_named:
            return "named symbols"
        return f"frames of dimension {self.dimension}" if self.dimension else self.kind


def check_form(example: Example, expected: Form, where: str, others: str) -> None:
    form = Form.of(example)
    if form.shape == expected.shape:
        return
    is_transposed = (
        form.kind == "frames"
        and not isinstance(example.content, AudioFile)
        and len(example.content) == expected.dimension
    )
    hint = "; it looks transposed, as each row must be one frame" if is_transposed else ""
    raise InvalidInput(f"{where} holds {form}, but {others} holds {expected}{hint}")


def with_numbers_as_names(example: Example, alphabet: Sequence[str]) -> Example:
    """A file may happen to hold only those of a data set's named symbols that look like numbers."""
    content = example.content
    if isinstance(content, AudioFile) or content.ndim == 2 or example.alphabet is not None:
        return example
    names, codes = Named.of_numbers(content)
    return replace(example, content=codes, alphabet=names) if {*names} <= {*alphabet} else example


def check_lengths(description: Description, where: str) -> None:
    for field in ("id", "label", "speaker", "split"):
        if len(getattr(description, field) or "") > LONGEST_TEXT:
            raise InvalidInput(f"{where}: the {field} is longer than {LONGEST_TEXT} characters")


def assign_ids(
    session: Session,
    dataset: DatasetRow,
    items: Sequence[Packed],
    *,
    from_files: bool,
    on_problem: Callable[[TrellisError], None] = refuse,
) -> tuple[list[Packed], list[str]]:
    """Give every item an id of its own; return the items and any warnings.

    An id that the user chose must be free. A file's name may be shared with other content, and
    then gets the start of its digest as a suffix, so that the same file still collides.
    """
    wanted = [
        item.description.id or f"sequence-{dataset.n_received + index}"
        for index, item in enumerate(items)
    ]
    spares = [f"{id_}~{item.extent.digest[:8]}" for id_, item in zip(wanted, items, strict=True)]
    stored = dict(_stored(session, dataset, SequenceRow.id, wanted + spares))
    taken = dict(stored)
    named, renamed = [], []
    for item, id_, spare in zip(items, wanted, spares, strict=True):
        if from_files:
            clashes = spare in taken or taken.get(id_) == item.extent.digest
        else:
            clashes = id_ in taken and (bool(item.description.id) or spare in taken)
        if clashes:
            is_stored = id_ in stored or spare in stored
            place = f"already in data set '{dataset.name}'" if is_stored else "twice in the request"
            on_problem(Conflict(f"{quote(id_)} is {place}; nothing was added"))
            continue
        if id_ in taken:
            renamed.append(f"{quote(id_)} became {quote(spare)}")
            id_ = spare
        taken[id_] = item.extent.digest
        named.append(replace(item, description=replace(item.description, id=id_)))
    return named, _warning("Different sequences came under one name", renamed)


def point_out_duplicates(
    session: Session, dataset: DatasetRow, items: Sequence[Packed]
) -> list[str]:
    digests = [item.extent.digest for item in items]
    first = {digest: id_ for id_, digest in _stored(session, dataset, SequenceRow.digest, digests)}
    samples = [item.samples_digest for item in items if item.samples_digest]
    by_samples = _stored(
        session, dataset, SequenceRow.samples_digest, samples, SequenceRow.samples_digest
    )
    first |= {digest: id_ for id_, digest in by_samples}
    cases = []
    for item in items:
        id_ = item.description.id
        twin = first.setdefault(item.content_digest, first.get(item.extent.digest, id_))
        if twin != id_:
            cases.append(f"{quote(id_)} equals {quote(twin)}")
    return _warning("Some sequences have the same content", cases)


def point_out_lookalikes(
    session: Session, dataset: DatasetRow, items: Sequence[Packed]
) -> list[str]:
    """Warn of labels such as `Angry` and `angry`, and of speakers such as `03` and `3`."""
    warnings = []
    for column in (SequenceRow.label, SequenceRow.speaker, SequenceRow.split):
        new = {getattr(item.description, column.key) for item in items} - {None}
        if not new:
            continue
        in_use = select(column).where(SequenceRow.dataset_key == dataset.key).distinct()
        spellings = defaultdict(list)
        for text in sorted(filter(None, new.union(session.scalars(in_use)))):
            spellings[essence(text)].append(text)
        cases = [
            listed(map(quote, group), separator=" and ")
            for group in spellings.values()
            if len(group) > 1 and new.intersection(group)
        ]
        warnings += _warning(f"Some {column.key}s look alike but are kept apart", cases)
    return warnings


def point_out_missing(items: Sequence[Packed]) -> list[str]:
    total = counted(sum(item.n_missing for item in items), "missing value")
    cases = [
        f"{item.n_missing:,} in {quote(item.description.id)}" for item in items if item.n_missing
    ]
    return _warning(f"Found {total}, which will count for nothing", cases)


def essence(text: str) -> str:
    words = text.casefold().replace("_", " ").split()
    return " ".join(words).lstrip("0")


def _stored(
    session: Session,
    dataset: DatasetRow,
    column: InstrumentedAttribute[Any],
    values: list[str],
    digests: InstrumentedAttribute[Any] = SequenceRow.digest,
) -> Iterator[tuple[str, str]]:
    """The id and digest of each stored sequence that has one of `values` in `column`."""
    query = select(SequenceRow.id, digests).where(SequenceRow.dataset_key == dataset.key)
    distinct = list(set(values))
    for start in range(0, len(distinct), _VALUES_PER_QUERY):
        batch = distinct[start : start + _VALUES_PER_QUERY]
        yield from (
            (id_, digest) for id_, digest in session.execute(query.where(column.in_(batch)))
        )


def _warning(headline: str, cases: Sequence[str]) -> list[str]:
    return [f"{headline}: {listed(cases, separator='; ')}."] if cases else []

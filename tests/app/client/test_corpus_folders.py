"""A folder reads as its zip does, however many requests it needs."""

import pytest
from support.corpora import CORPORA
from support.service_data import zip_of
from support.uploads import described, read

from trellis_hmm.app.client import files
from trellis_hmm.core.base.side_files import LISTS_TOO_MUCH

FIELDS = ("label", "speaker", "split", "transcript")


@pytest.mark.parametrize("most_files", [1, 4, 100])
@pytest.mark.parametrize("layout", CORPORA)
def test_each_request_carries_the_side_files_that_it_needs(
    layout, most_files, tmp_path, monkeypatch
):
    for name, content in CORPORA[layout].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    monkeypatch.setattr(files, "REQUEST_FILES", most_files)
    examples, warnings = [], []
    for [group] in files.divide(files.list_files([tmp_path])):
        packed = zip_of({file.name: file.path.read_bytes() for file in group.files})
        examples += read({"a.zip": packed}, warnings=warnings)
    whole = read({"a.zip": zip_of(CORPORA[layout])})
    assert sorted(described(examples, *FIELDS)) == sorted(described(whole, *FIELDS))
    assert [warning for warning in warnings if LISTS_TOO_MUCH not in warning] == []

import pytest
from support.registries import add_lexicon, add_ramps, stored_files, submit

from trellis_hmm.core.errors import Conflict, NotFound


def test_a_name_means_its_latest_upload_and_a_ref_never_changes(registry):
    files = registry.language
    first, second = add_lexicon(registry), add_lexicon(registry, "new c\n")
    assert files.get("lexicon", "ramps").ref == second != first
    assert "new" not in files.text("lexicon", first)

    assert add_lexicon(registry) == first == files.get("lexicon", "ramps").ref
    assert len(files.page("lexicon").items) == len(stored_files(registry, "*.txt")) == 2
    for kind, ref in [("language_model", "ramps"), ("lexicon", "ramps@"), ("lexicon", "a\0")]:
        with pytest.raises(NotFound):
            files.get(kind, ref)


def test_only_what_no_active_job_names_can_be_deleted(registry):
    add_ramps(registry)
    used = add_lexicon(registry)
    job = submit(registry, recipe={"speech": {"lexicon": "ramps"}})
    unused = add_lexicon(registry, "new c\n")
    assert registry.jobs.get(job).request["recipe"] == {"speech": {"lexicon": used}}
    for ref in (used, "ramps"):
        with pytest.raises(Conflict, match=f"in use by job {job}"):
            registry.language.delete("lexicon", ref)
    registry.language.delete("lexicon", unused)

    registry.jobs.cancel(job)
    registry.language.delete("lexicon", "ramps")
    assert stored_files(registry, "*.txt") == []
    with pytest.raises(NotFound, match="no lexicon 'ramps'"):
        submit(registry, recipe={"speech": {"lexicon": "ramps"}})

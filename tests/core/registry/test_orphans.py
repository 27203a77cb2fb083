from contextlib import closing
from datetime import timedelta

import pytest
from support.registries import add_lexicon, add_ramps, register, stored_files, submit

from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.upkeep.orphans import remove_orphans

ANY_AGE = timedelta(minutes=-1)


def test_only_old_blobs_that_nothing_needs_are_removed(registry):
    add_ramps(registry)
    register(registry)
    add_lexicon(registry)
    [lexicon] = registry.blobs.under("language")
    active, ended = submit(registry), registry.jobs.cancel(submit(registry)).id
    [pack], [bundle] = registry.blobs.under("datasets"), registry.blobs.under("models")
    folder = pack.rpartition("/")[0]
    needed = [f"{folder}/features-1/a/b", f"jobs/{active}/deep/checkpoint", "not-ours/file"]
    orphans = [f"{folder}/x.pack", "datasets/gone/features-1/a", "models/x", f"jobs/{ended}/x"]
    orphans.append("language/x.txt")
    for blob in needed + orphans:
        with registry.blobs.create(blob) as file:
            file.write(b"x")

    assert remove_orphans(registry) == []
    assert sorted(remove_orphans(registry, ANY_AGE)) == sorted(orphans)
    assert all(registry.blobs.find(blob) for blob in [pack, bundle, lexicon, *needed])
    assert not any(registry.blobs.find(blob) for blob in orphans)


def test_another_database_cannot_empty_the_storage(registry, tmp_path):
    register(registry)
    remove_orphans(registry)
    storage = str(registry.settings.data_dir / "blobs")
    with closing(Registry(Settings(data_dir=tmp_path / "new", storage_url=storage))) as mistaken:
        mistaken.prepare()
        with pytest.raises(Conflict, match="belongs to another database"):
            remove_orphans(mistaken, ANY_AGE)
    assert len(stored_files(registry, "*.trellis")) == 1

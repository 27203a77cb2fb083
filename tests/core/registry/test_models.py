from concurrent.futures import ThreadPoolExecutor

import pytest
from support.registries import register, stored_files

from trellis_hmm.core.errors import Conflict, NotFound, Unavailable
from trellis_hmm.core.registry.models.card import Card


def test_refs_follow_the_latest_version_and_aliases(registry):
    assert [register(registry) for _ in range(3)] == ["ramp@1", "ramp@2", "ramp@3"]
    for number in (1, 2):
        assert registry.catalogue.set_alias("ramp", "live", number).aliases == ["live"]
        assert registry.versions.load("ramp@live").ref == f"ramp@{number}"
    assert registry.versions.load("ramp").ref == registry.versions.load("ramp@latest").ref
    assert registry.versions.load("ramp").model is registry.versions.load("ramp@3").model
    [listed] = registry.catalogue.models().items
    assert (listed.n_versions, listed.aliases, listed.latest.version) == (3, {"live": 2}, 3)


def test_a_missing_version_is_explained(registry):
    register(registry)
    for ref, message in {
        "other": "no model 'other'",
        "ramp@7": "no version 7; its latest version is 1",
        "ramp@live": "no alias 'live'",
        "ramp@" + "9" * 30: "no version 999",
        "ramp\0@": "a ref is name, name@3 or name@alias",
    }.items():
        with pytest.raises(NotFound, match=message):
            registry.versions.load(ref)


def test_numbers_are_not_reused(registry):
    with ThreadPoolExecutor(4) as pool:
        refs = set(pool.map(lambda _: register(registry), range(8)))
    assert refs == {f"ramp@{number}" for number in range(1, 9)}
    registry.versions.delete_version("ramp@8")
    assert register(registry) == "ramp@9"
    registry.versions.delete_model("ramp")
    assert registry.catalogue.models().items == stored_files(registry, "*.trellis") == []
    assert register(registry) == "ramp@10"


def test_an_alias_protects_its_version(registry):
    registry.versions.load(register(registry))
    registry.catalogue.set_alias("ramp", "live", 1)
    with pytest.raises(Conflict, match="alias 'live'"):
        registry.versions.delete_version("ramp@1")
    registry.catalogue.delete_alias("ramp", "live")
    registry.versions.delete_version("ramp@1")
    with pytest.raises(NotFound):
        registry.versions.load("ramp@1")


def test_search_and_tags_filter_as_plain_text(registry):
    def names(**filters):
        return [model.name for model in registry.catalogue.models(**filters).items]

    for name in ("a_b", "axb"):
        register(registry, name)
    registry.catalogue.set_tag("axb", "stage", "old")
    assert registry.catalogue.set_tag("axb", "stage", "it's 100%").tags == {"stage": "it's 100%"}
    assert names(search="A_B") == ["a_b"]
    assert names(search="%") == names(tag="stage=old") == []
    assert names(tag="stage") == names(tag="stage=it's 100%") == ["axb"]
    registry.catalogue.delete_tag("axb", "stage")
    assert names(tag="stage") == []


def test_lineage_holds_only_versions_of_this_registry(registry):
    root = register(registry)
    child = register(registry, "tuned", origin="trained", base=root)
    grandchild = register(registry, "tuned", origin="trained", base=child)
    register(registry, "foreign", origin="imported", base=root)
    assert registry.catalogue.lineage(root).children == [child]
    registry.versions.delete_version(root)
    assert registry.catalogue.lineage(grandchild).ancestors == [child, root]


def test_a_corrupt_bundle_is_reported(registry):
    register(registry)
    [blob] = stored_files(registry, "*.trellis")
    blob.write_bytes(blob.read_bytes()[:-9])
    with pytest.raises(Unavailable, match="model ramp@1 is damaged"):
        registry.versions.load("ramp")


@pytest.mark.parametrize("card", [{"card_format": 2}, {"history": 3}, {"base": "\ud800"}])
def test_an_unreadable_card_is_dropped_with_a_warning(card):
    imported = Card.of_import({"seed": 5, **card}, [])
    assert imported.seed is None
    assert "could not be read" in imported.warnings[0]

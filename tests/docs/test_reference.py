"""The docs agree with the code, and with each other."""

import json
import re

import pytest
from support import docs
from support.promises import surfaces
from support.promises.terms import STEP

from trellis_hmm import core
from trellis_hmm.core.formats.models.manifest import VERSION
from trellis_hmm.core.registry.storage.schema import SCRIPTS
from trellis_hmm.core.training.recipes.presets import expand
from trellis_hmm.core.training.recipes.recipe import Recipe

EVERYTHING = "\n".join(page.read_text("utf-8") for page in docs.PAGES)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", docs.PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme, *pages = docs.PAGES
    assert [p.name for p in pages if f"(docs/{p.name})" not in readme.read_text("utf-8")] == []


def test_every_json_example_is_a_recipe():
    found = [
        json.loads(t) for page in docs.PAGES for kind, t in docs.blocks(page) if kind == "json"
    ]
    recipes = [
        item for document in found for item in (document if type(document) is list else [document])
    ]
    assert len(recipes) > 3
    for item in recipes:
        assert expand(item if isinstance(item, str) else Recipe.model_validate(item)).steps


def test_every_public_name_is_documented():
    commands = {place.split(STEP)[1] for place in surfaces.offered("command-line") if STEP in place}
    members = {place.split(STEP)[1] for place in surfaces.offered("python") if f"{STEP}." in place}
    settings = [name for name in surfaces.offered("names") if name.startswith("TRELLIS_")]
    names = [*core.__all__, *core.HMMClassifier().get_params(), *Recipe.model_fields, *commands]
    names += [name[1:] for name in members if name != ".__enter__"]
    names += [name.rpartition("__")[2] for name in settings]
    spelt = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", EVERYTHING))))
    assert [name for name in names if name not in spelt] == []


def test_every_variable_in_the_docs_exists():
    sources = [docs.ROOT / "docker-compose.yml", *(docs.ROOT / ".ci").iterdir()]
    sources += (docs.ROOT / "app").rglob("*.py")
    known = " ".join([*surfaces.offered("names"), *(item.read_text("utf-8") for item in sources)])
    assert {name for name in re.findall(r"TRELLIS_\w+", EVERYTHING) if name not in known} == set()


def test_every_source_file_that_the_docs_name_exists():
    named = set(re.findall(r"`((?:app|core|worker|tests|benchmarks)/[\w./]*)`", EVERYTHING))
    assert len(named) > 10
    assert [path for path in named if not (docs.ROOT / path).exists()] == []


def test_the_stored_formats_have_the_versions_that_the_docs_say():
    latest = max(path.name for path in (SCRIPTS / "versions").glob("r*.py"))[1:5]
    assert f"| The registry's tables | `{latest}` |" in EVERYTHING
    assert f"| A bundle, and its card | {VERSION}, " in EVERYTHING

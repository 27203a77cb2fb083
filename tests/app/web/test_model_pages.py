import shlex

import pytest
from support.pages import MARKUP
from support.random_models import random_model
from support.registries import register

from trellis_hmm.app.web.views.commands import curl_command
from trellis_hmm.core.registry.models.card import Card


def add(registry, name, model, **card):
    return registry.versions.register(name, model, Card(origin="imported", **card))


def history(labels, objectives):
    return [
        {"label": label, "step": "bw", "step_index": 0, "iteration": index, "objective": objective}
        for label in labels
        for index, objective in enumerate(objectives, 1)
    ]


def test_an_empty_registry_leads_to_the_first_steps(visit):
    assert "Upload your data" in visit("/").text
    assert "one folder for each label" in visit("/ui/datasets").text
    for path in ("/ui/train", "/ui/evaluate"):
        assert visit(path).all("a", href="/ui/datasets", class_="button primary")
    assert "No jobs yet" in visit("/ui/jobs").text
    assert "No model to try" in visit("/ui/try").text
    assert "Nothing to compare" in visit("/ui/compare").text


def test_a_page_needs_no_other_host(visit, registry):
    register(registry)
    page = visit("/ui/try")
    assert "default-src 'none'" in page.response.headers["content-security-policy"]
    assert "unsafe" not in page.response.headers["content-security-policy"]
    assets = [e["href"] for e in page.all("link")] + [e["src"] for e in page.all("script")]
    assert len(assets) > 5
    assert all(asset.startswith("/static/") and visit(asset).response.text for asset in assets)


def test_lists_are_paged_and_keep_their_filters(visit, registry):
    for index in range(27):
        register(registry, f"ramp-{index:02}")
        register(registry, "other")
    first = visit("/", search="ramp", sort="name")
    assert first.listed == [f"ramp-{index:02}@1" for index in range(25)]
    assert visit(first.next).listed == ["ramp-25@1", "ramp-26@1"]
    assert visit(visit("/ui/models/other/versions").next).listed == ["other@2", "other@1"]
    assert "ends before this page" in visit("/", page=9).text


def test_any_text_stays_text(visit, registry):
    card = {"description": MARKUP, "warnings": [MARKUP], "history": history([MARKUP], [1, 2])}
    card["recipe"] = {"steps": [{"method": MARKUP, MARKUP: MARKUP}]}
    ref = add(registry, "odd", random_model(labels=["a", MARKUP]), **card)
    registry.catalogue.set_tag(ref, "note", MARKUP)
    register(registry)
    for path in ("/", "/ui/models/odd", "/ui/models/odd/versions", "/ui/compare?model=odd"):
        assert MARKUP in visit(path).text
    assert f"“{MARKUP}”" in visit("/ui/models/odd", label=MARKUP).text
    assert visit("/", search=MARKUP).all("input", name="search", value=MARKUP)
    [tag] = visit("/").all("a", class_="chip tag")
    assert visit(tag["href"]).listed == [ref]


@pytest.mark.parametrize("kind", ["diag", "full", "discrete"])
def test_a_small_model_is_drawn_state_by_state(visit, registry, kind):
    page = visit(f"/ui/models/{add(registry, 'small', random_model(kind, exits=True))}")
    assert len(page.all("g", class_="node")) == 3
    assert len(page.all("g", class_="arrow")) == 3 * 3 + 3 + 3  # moves, starts and exits
    assert ("Symbol probabilities" if kind == "discrete" else "State 2: 3 Gaussians") in page.text
    assert "without a training history" in page.text


def test_large_models_make_small_pages(visit, registry):
    labels = [f"label {index}" for index in range(100)]
    add(registry, "wide", random_model(labels=labels), history=history(labels, [1, 2, 4]))
    add(registry, "deep", random_model(labels=["a"], sizes=[1] * 500))
    wide, deep = visit("/ui/models/wide"), visit("/ui/models/deep")
    assert len(wide.all("polyline")) == len(wide.all("option")) == 100
    assert "500 states" in deep.text and not deep.all("g", class_="node")
    assert max(len(page.response.content) for page in (wide, deep)) < 200_000


def test_an_imported_card_may_hold_nonsense(visit, registry):
    entries = [{}, {"objective": "high"}, *history(["a"], [1e308, -1e308, 5, 5])]
    add(registry, "odd", random_model(), history=entries, recipe={"steps": 3}, seconds=1e300)
    [line] = visit("/ui/models/odd").all("polyline")
    assert len(line["points"].split()) == 2
    assert visit("/ui/compare?model=odd").all("tr", class_="same")


def test_a_comparison_marks_what_differs(visit, registry):
    refs = [register(registry, seed=seed, recipe={"states": 2}) for seed in (1, 2)]
    page = visit("/ui/compare", model=refs)
    assert len(page.all("tr", class_="differs")) == 1
    assert "Seed 1 2" in page.text and "states 2 2" in page.text


def test_the_command_is_safe_to_paste(visit, registry):
    version = registry.catalogue.version(register(registry))
    assert "curl http://localhost/v1/models/ramp@1/classify -F" in visit("/ui/models/ramp").text
    command = curl_command("http://a;$(b)'/", version, needs_key=True)
    assert shlex.split(command)[1] == "http://a;$(b)'/v1/models/ramp@1/classify"
    assert command.startswith("curl 'http://a;$(b)'") and "$TRELLIS_API_KEY" in command


def test_errors_are_pages(visit, registry):
    register(registry)
    assert "its latest version is 1" in visit("/ui/models/ramp@7", 404).text
    assert "has no label" in visit("/ui/models/ramp", 404, label=MARKUP).text
    assert "<img src=x" in visit("/ui/try", 404, model=MARKUP).text
    assert "no page at this address" in visit("/ui/elsewhere", 404).text
    assert "parameter sort" in visit("/", 422, sort="size").text
    assert "at most 8" in visit("/ui/compare", 422, model=["ramp"] * 9).text
    assert visit("/", search="ra\0mp").listed == ["ramp@1"]

"""A program written against a release keeps working."""

import copy

import pytest
from support.promises import http, surfaces
from support.promises.terms import breaks


@pytest.mark.parametrize("name", surfaces.OFFERS)
def test_nothing_that_was_promised_is_broken(name):
    assert surfaces.broken(name) == []


@pytest.mark.parametrize("name", surfaces.OFFERS)
def test_everything_on_offer_is_pinned(name):
    offered, promised = (
        surfaces.surface(name, read(name)) for read in (surfaces.offered, surfaces.promised)
    )
    unpinned = [place for place, terms in offered.items() if promised.get(place) != terms]
    assert unpinned == [], "run `make promises`, and commit the snapshots"


def after(change):
    old = surfaces.promised("openapi")
    new = copy.deepcopy(old)
    change(new["paths"], new["components"]["schemas"])
    return "\n".join(breaks(http.surface_of(old), http.surface_of(new)))


def field(schemas, path):
    schema, name = path.split(".")
    return schemas[schema]["properties"][name]


def demand_owner(_, schemas):
    schemas["NewDataset"]["properties"]["owner"] = {"type": "string"}
    schemas["NewDataset"]["required"].append("owner")


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda paths, _: paths.pop("/v1/emotion"), "POST /v1/emotion is gone"),
        (lambda paths, _: paths["/v1/jobs"]["get"]["parameters"].pop(0), "query state is gone"),
        (lambda _, s: s["Result"]["properties"].pop("uar"), "> uar is gone"),
        (lambda _, s: s["Boosting"]["properties"].pop("rounds"), "(Boosting) > rounds is gone"),
        (lambda _, s: s["Dataset"]["required"].remove("labels"), "labels may now be absent"),
        (lambda _, s: field(s, "Added.added").update(type="string"), "added may now be string"),
        (lambda _, s: s["TrainingRequest"]["required"].append("seed"), "seed is now required"),
        (lambda _, s: field(s, "Recipe.states").update(default=6), "another default: 6, not 5"),
        (lambda _, s: field(s, "Recipe.states").update(maximum=9), "states has a narrower range"),
        (lambda _, s: field(s, "Recipe.priors")["enum"].pop(), "no longer takes string=uniform"),
        (lambda _, s: field(s, "Stop.reason")["enum"].pop(0), "is never string=converged"),
        (lambda _, s: field(s, "Recipe.steps")["default"].clear(), "steps has another default"),
        (lambda _, s: field(s, "BaumWelch.tolerance").update(exclusiveMinimum=0), "narrower"),
        (demand_owner, "owner is new, and required"),
    ],
)
def test_a_breaking_change_to_the_api_is_noticed(change, fault):
    assert fault in after(change)


@pytest.mark.parametrize(
    "change",
    [
        lambda paths, _: paths.update({"/v1/more": paths["/v1/trainings"]}),
        lambda _, s: s["NewDataset"]["properties"].update(owner={"type": "string"}),
        lambda _, s: s["NewDataset"]["required"].clear(),
        lambda _, s: field(s, "Recipe.priors")["enum"].append("learnt"),
        lambda _, s: field(s, "Recipe.restarts").update(maximum=10**6),
    ],
)
def test_an_addition_to_the_api_is_no_break(change):
    assert after(change) == ""


@pytest.mark.parametrize(
    ("name", "place", "terms", "fault"),
    [
        ("command-line", "trellis-hmm > train > -r", None, "is gone"),
        ("command-line", "trellis-hmm > serve > --port", {"default": 80}, "another default"),
        ("command-line", "trellis-hmm > train > argument 2", {"required": True}, "is new"),
        ("python", "trellis_hmm.core.HMM > .fit > lengths", {"position": 3}, "another position"),
        ("python", "trellis_hmm.core.HMM > .means_", None, "is gone"),
        ("python", "trellis_hmm.core.InvalidInput > is a ValueError", None, "is gone"),
        ("python", "trellis_hmm.core.HMM > .means_", {"form": "function"}, "another form"),
        ("names", "TRELLIS_LIMITS__FRAMES", {"most": 9}, "narrower"),
        ("names", "POST /v1/emotion", {"least": 2}, "narrower"),
        ("names", "TRELLIS_DATA_DIR", None, "is gone"),
    ],
)
def test_a_breaking_change_elsewhere_is_noticed(name, place, terms, fault):
    old = surfaces.promised(name)
    new = {key: own for key, own in old.items() if key != place}
    new |= {} if terms is None else {place: old.get(place, {}) | terms}
    [found] = breaks(old, new)
    assert found.startswith(place) and fault in found

import pytest
from support.processes import unique
from support.service_data import RAMP_PARAMETERS, UP, form, two_state_hmm


def test_parameters_come_back_as_they_went_in(api, ramp_model):
    assert api.call("GET", f"/v1/models/{ramp_model}/parameters") == RAMP_PARAMETERS


def test_bad_parameters_name_the_place_and_register_nothing(api):
    name = unique("bad")
    for change, expected in [
        ({"transitions": [[0.9, 0.112], [0, 1]]}, "row 0"),
        ({"start": "first"}, "classes.up.start should be a valid list"),
    ]:
        parameters = {"classes": {"up": two_state_hmm(0, 4) | change}}
        assert expected in api.problem("POST", f"/v1/models/{name}/versions", 422, json=parameters)
    api.problem("GET", f"/v1/models/{name}", 404)


def test_versions_aliases_tags_and_deletion(api):
    name = unique("model")
    route = f"/v1/models/{name}"
    for _ in range(3):
        api.model(RAMP_PARAMETERS, name)
    api.call("PUT", f"{route}/aliases/live", json={"version": 2})
    api.call("PUT", f"{route}@live/tags/owner", json={"value": "Zoë"})
    version = api.call("GET", f"{route}@2")
    assert (version["aliases"], version["tags"]) == (["live"], {"owner": "Zoë"})
    assert version["summary"]["labels"] == ["down", "up"]
    [listed] = api.call("GET", "/v1/models", params={"search": name, "tag": "owner=Zoë"})["items"]
    assert listed["latest"]["model"] == f"{name}@3"
    for alias in ("3", "latest"):
        assert "alias" in api.problem("PUT", f"{route}/aliases/{alias}", 422, json={"version": 1})
    api.problem("DELETE", f"{route}@2", 409)
    api.call("DELETE", f"{route}@3", 204)
    assert [v["version"] for v in api.call("GET", f"{route}/versions")["items"]] == [2, 1]
    api.call("DELETE", route, 204)
    api.problem("GET", f"{route}@live", 404)


def test_a_bundle_round_trip_keeps_the_scores(api, ramp_model):
    exported = api.get(f"/v1/models/{ramp_model}/export")
    assert f'filename="{ramp_model}.trellis"' in exported.headers["content-disposition"]
    route = f"/v1/models/{unique('copy')}"
    api.call("POST", f"{route}/versions", 201, files=form(("copy", exported.content)))
    body = {"sequences": [{"frames": UP}]}
    original = api.call("POST", f"/v1/models/{ramp_model}/score", json=body)
    assert api.call("POST", f"{route}/score", json=body)["results"] == original["results"]
    cut = form(("cut.trellis", exported.content[:-20]))
    assert "cut.trellis" in api.problem("POST", f"{route}/versions", 422, files=cut)


def test_an_htk_round_trip_keeps_the_scores(api):
    hmm = two_state_hmm(0, 4) | {"transitions": [[0.9, 0.1], [0, 0.5]], "exit": [0, 0.5]}
    original = api.model({"classes": {"up": hmm}})
    files = form(("up.mmf", api.get(f"/v1/models/{original}/export?format=htk").content))
    copy = api.call("POST", f"/v1/models/{unique('htk')}/versions", 201, files=files)["model"]
    first, second = (
        api.call("POST", f"/v1/models/{ref}/score", json={"sequences": [{"frames": UP}]})
        for ref in (original, copy)
    )
    expected = pytest.approx(first["results"][0]["log_likelihoods"])
    assert second["results"][0]["log_likelihoods"] == expected

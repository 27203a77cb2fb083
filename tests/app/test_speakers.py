"""Adaptation, verification and metrics, through a real server and worker."""

import numpy as np
import pytest
from support.processes import unique
from support.service_data import UP, form, ramps


def voices(names, n=12, seed=0):
    random = np.random.default_rng(seed)
    offsets = {name: np.random.default_rng(ord(name)).normal(0, 1, 4) for name in names}
    return [
        {"label": name, "frames": random.normal(offset, 1, (25, 4)).tolist()}
        for name, offset in offsets.items()
        for _ in range(n)
    ]


def trained(api, sequences, recipe, **request):
    job = api.submit(
        "trainings", name=unique("m"), dataset=api.dataset(sequences), recipe=recipe, **request
    )
    return api.result(job)["model"]


def ask(api, ref, question, sequences, **options):
    body = {"sequences": sequences}
    return api.call("POST", f"/v1/models/{ref}/{question}", params=options, json=body)["results"]


def test_speakers_are_verified_enrolled_and_evaluated(api):
    first = trained(api, voices("abc"), "speaker")
    second = trained(api, voices("d"), "enrol", base=first)
    clips = voices("ad", 1, seed=1)
    assert [v["accepted"] for v in ask(api, second, "verify", clips, claim="d")] == [False, True]
    assert ask(api, second, "verify", clips, claim="a") == ask(
        api, first, "verify", clips, claim="a"
    )
    strict, lax = (
        ask(api, first, "verify", clips, claim="a", false_accept=r)[0] for r in (0.02, 0.5)
    )
    assert strict["threshold"] > lax["threshold"] and lax["false_accept"] == 0.5

    test = api.dataset(voices("abcd", 5, seed=2))
    [found] = api.result(api.submit("evaluations", dataset=test, model=second))["results"]
    assert found["verification"]["n_false_claims"] == 60 and found["verification"]["eer"] < 0.1
    assert 'aria-label="DET curve"' in api.get(f"/ui/models/{second}", follow_redirects=True).text

    path, body = f"/v1/models/{first}/verify", {"sequences": clips}
    assert "claim" in api.problem("POST", path, 422, json=body)
    assert "no label 'd'" in api.problem("POST", f"{path}?claim=d", 422, json=body)


def test_adapting_makes_a_version_that_knows_its_parent(api):
    base = trained(api, ramps(), {"states": 3})
    shifted = [one | {"frames": (np.array(one["frames"]) + 0.8).tolist()} for one in ramps(seed=1)]
    adapted = trained(api, shifted[:4], "adapt", base=base)
    assert api.call("GET", f"/v1/models/{adapted}")["parent"] == base
    before, after = (
        ask(api, ref, "score", shifted[4:5])[0]["log_likelihoods"]["up"] for ref in (base, adapted)
    )
    assert after > before + 2


def test_a_metric_reaches_classify_decode_and_evaluations(api, ramp_model):
    clip, metric = [{"frames": UP}], "gradient-ebw"
    fitted = trained(
        api,
        ramps(),
        {"steps": [{"method": "metrics", "constants": {"control": 1e7}}]},
        base=ramp_model,
    )
    assert ask(api, fitted, "classify", clip, metric=metric)[0]["label"] == "up"
    # On its own mean, each of a frame's two dimensions has a steepness of a half.
    [path] = ask(api, fitted, "decode", clip, metric=metric)
    assert path["log_probability"] == pytest.approx(np.log(0.9 * 0.1) - 5, abs=1e-4)
    job = api.submit("evaluations", dataset=api.dataset(ramps()), model=fitted, metric=metric)
    assert api.result(job)["metric"] == metric
    detail = api.problem(
        "POST", f"/v1/models/{fitted}/classify?metric=x", 422, json={"sequences": clip}
    )
    assert metric in detail


@pytest.mark.parametrize("recipe", ["speaker-phrase", "bw"])
def test_japanese_vowels_are_verified_with_an_equal_error_of_three_percent(
    api, public_data, recipe
):
    name = api.dataset()
    for split in ("train", "test"):
        content = (
            public_data / "japanese-vowels" / f"JapaneseVowels_{split.upper()}.ts"
        ).read_bytes()
        files = form((f"{split}.ts", content))
        api.call("POST", f"/v1/datasets/{name}/files", 201, files=files, data={"split": split})
    job = api.submit("evaluations", dataset=name, recipes=[recipe], protocol={"kind": "split"})
    assert api.result(job)["results"][0]["verification"]["eer"] <= 0.03

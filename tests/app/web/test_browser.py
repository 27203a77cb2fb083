"""The pages as a person uses them, in Chromium, against a real server."""

import base64
import csv
import io
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from support.pages import MARKUP
from support.processes import PATIENCE, serving, unique
from support.service_data import ENDLESS_RECIPE, RAMP_PARAMETERS, form, hum, npy, ramps, zip_of
from support.speech import LEXICON, triphone_model, utterances

from trellis_hmm.core.formats.models.bundle import write_bundle

CHROMIUM = shutil.which("chromium")
MOODS = ("calm", "sad")
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
]
DROP = """([name, content]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([Uint8Array.from(atob(content), c => c.charCodeAt(0))], name));
    const drop = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
    document.querySelector(".drop").dispatchEvent(drop);
}"""

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    voice = tmp_path_factory.mktemp("microphone") / "voice.wav"
    voice.write_bytes(hum(222, seed=21))
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        flags = [*FLAGS, f"--use-file-for-fake-audio-capture={voice}"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def page(browser, api):
    faults = []
    with browser.new_context(base_url=str(api.base_url)) as context:
        context.set_default_timeout(1000 * PATIENCE)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("dialog", lambda dialog: dialog.accept())
        yield page
    assert faults == []


def drop(page, name, content):
    page.evaluate(DROP, [name, base64.b64encode(content).decode()])


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    with page.expect_navigation():
        page.get_by_role("main").get_by_role("link", name=name).first.click()


def voices():
    table, clips = io.StringIO(), {}
    csv.writer(table).writerow(["file", "label"])
    for label, hertz in ((MARKUP, 110), ("high", 220)):
        for take in range(6):
            clips[f"{hertz}-{take}.wav"] = hum(hertz + take, take)
            csv.writer(table).writerow([f"{hertz}-{take}.wav", label])
    return zip_of(clips | {"labels.csv": table.getvalue()})


def test_from_upload_to_prediction(page):
    name = unique("voices")
    page.goto("/ui/datasets")
    drop(page, f"{name}.zip", b"PK\x03\x04 is all there is")
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text(f"{name}.zip")
    drop(page, f"{name}.zip", voices())
    press(page, "Upload")
    expect(page.get_by_role("status")).to_contain_text("Added 12 sequences")
    expect(page.get_by_role("link", name=MARKUP)).to_be_visible()

    follow(page, "Train a model")
    press(page, "Start training")
    follow(page, f"Open {name}@1")
    expect(page.locator(".legend")).to_contain_text(MARKUP)
    follow(page, "Evaluate")
    expect(page.locator("[name=dataset]")).to_have_value(name)
    press(page, "Start evaluation")
    expect(page.locator(".confusion")).to_contain_text(MARKUP)

    page.goto(f"/ui/try?model={name}")
    drop(page, "low.wav", hum(113, seed=20))
    expect(page.locator(".verdict")).to_have_text(MARKUP)
    expect(page.locator(".segments")).to_contain_text(MARKUP)
    expect(page.locator(".wave path")).to_have_attribute("d", re.compile("^M1 "))
    expect(page.locator("main img")).to_have_count(0)

    expect(page.locator("#trial")).to_have_attribute("aria-busy", "false")
    page.locator("#record").click()
    expect(page.locator("#record")).to_contain_text(re.compile(r"Stop \([1-9]"))
    page.locator("#record").click()
    expect(page.locator("#answers")).to_contain_text("recording.wav")
    expect(page.locator(".probabilities li")).to_have_count(2)


def test_a_pattern_is_tried_before_anything_is_stored(page, api):
    name, preview = unique("actors"), page.get_by_role("region", name="What would be stored")
    clips = {f"Actor_{n}/{mood}-1.wav": hum(110 + n, len(mood)) for n in (1, 2) for mood in MOODS}
    page.goto("/ui/datasets")
    drop(page, f"{name}.zip", zip_of(clips | {"a.wav": hum(9)[:30], "b.wav": hum(9)[:31]}))
    expect(preview).to_contain_text("2 problems would refuse")
    drop(page, f"{name}.zip", zip_of(clips))
    expect(preview).to_contain_text("4 sequences would be stored")
    page.get_by_text("Say how to read them").click()
    page.get_by_label("Pattern").fill("Actor_{speaker}/{label}-*.wav")
    page.keyboard.press("Enter")
    expect(preview.locator(".chip")).to_have_text(["calm 2×", "sad 2×", "1 2×", "2 2×"])
    api.problem("GET", f"/v1/datasets/{name}", 404)
    press(page, "Upload")
    expect(page.get_by_role("status")).to_contain_text("Added 4 sequences")
    assert api.call("GET", f"/v1/datasets/{name}")["labels"] == dict.fromkeys(MOODS, 2)


def test_column_roles_are_changed_on_a_phone(page, api):
    page.set_viewport_size({"width": 360, "height": 740})
    name, preview = api.dataset(), page.get_by_role("region", name="What would be stored")
    table = io.StringIO()
    rows = [[1 + n // 2, 70.5 + n, n / 3, n / 7] for n in range(4)]
    csv.writer(table).writerows([["trial", "mass", MARKUP, "noise"], *rows])
    page.goto(f"/ui/datasets/{name}")
    drop(page, "trials.csv", table.getvalue().encode())
    expect(preview.get_by_role("checkbox", name=MARKUP)).to_be_checked()
    preview.get_by_label("Id", exact=True).select_option("trial")
    expect(preview).to_contain_text("4 frames of 3 values")
    preview.get_by_label("Speaker", exact=True).select_option("noise")
    expect(preview).to_contain_text("1 problem would refuse")
    expect(preview.get_by_label("Id", exact=True)).to_have_value("trial")
    preview.get_by_role("checkbox", name="noise").check()
    expect(preview).to_contain_text("4 frames of 3 values")
    preview.get_by_role("checkbox", name="noise").uncheck()
    expect(preview).to_contain_text("4 frames of 2 values")
    expect(preview.get_by_role("checkbox", name="noise")).not_to_be_checked()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    press(page, "Upload")
    expect(page.get_by_role("status")).to_contain_text("Added 2 sequences")
    expect(page.locator("main .chip")).to_have_text(["mass", MARKUP])
    expect(page.locator("main img")).to_have_count(0)


def test_the_training_form_uploads_a_lexicon(page, api):
    name = unique("words")
    page.goto(f"/ui/train?dataset={api.dataset(utterances(20)[0])}")
    file = {"name": f"{name}.dict", "mimeType": "text/plain", "buffer": LEXICON.encode("utf-16")}
    page.get_by_label("Upload a lexicon").set_input_files(file)
    expect(page.locator("[name=lexicon]")).to_have_value(re.compile(f"{name}@"))
    with page.expect_navigation():
        press(page, "Start training")
    job = api.call("POST", f"/v1/jobs/{page.url.rpartition('/')[2]}/cancel")
    speech = {"lexicon": api.call("GET", f"/v1/lexicons/{name}")["ref"]}
    assert job["request"]["recipe"] == {"preset": "connected", "speech": speech}


def test_watching_and_cancelling_a_job(page, api):
    dataset = api.dataset(ramps(length=400))
    job_id = api.submit("trainings", name=unique("endless"), dataset=dataset, recipe=ENDLESS_RECIPE)
    try:
        page.goto(f"/ui/jobs/{job_id}")
        expect(page.locator("polyline").first).to_be_attached()
        page.get_by_role("button", name="Cancel").press("Enter")
        expect(page.locator("h1")).to_contain_text("Cancelled")
    finally:
        api.call("POST", f"/v1/jobs/{job_id}/cancel")


def test_comparing_recipes_from_the_form(page, api):
    page.goto(f"/ui/evaluate?dataset={api.dataset(ramps())}")
    page.locator("[name=recipe][value=split]").check()
    page.get_by_text("Change the recipe").click()
    page.get_by_label("States", exact=True).fill("2")
    page.get_by_label("Other keys").fill("{oops")
    press(page, "Start evaluation")
    expect(page.get_by_role("alert")).to_contain_text("not valid JSON")
    page.get_by_label("Other keys").fill('{"calibration_folds": 0}')
    press(page, "Start evaluation")
    expect(page.locator(".confusion")).to_have_count(2)
    request = api.job(page.url.rpartition("/")[2])["request"]
    assert request["recipes"][1] == {"preset": "split", "states": 2, "calibration_folds": 0}
    assert request["protocol"] == {"kind": "split"}


def test_keeping_a_version_on_a_phone(page, api):
    page.set_viewport_size({"width": 360, "height": 740})
    bundle = api.get(f"/v1/models/{api.model(RAMP_PARAMETERS)}/export").content
    name = unique("imported")
    page.goto("/ui/import")
    drop(page, f"{name}@4.trellis", bundle)
    press(page, "Import")
    page.wait_for_url(f"**/{name}@1")
    page.get_by_label("Alias", exact=True).fill("live")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    page.get_by_label("Tag", exact=True).fill("note")
    page.get_by_label("Value").fill(MARKUP + "x" * 400)
    with page.expect_navigation():
        press(page, "Set tag")
    assert api.call("GET", f"/v1/models/{name}@live")["tags"] == {"note": MARKUP + "x" * 400}
    press(page, "Delete this version")
    expect(page.get_by_role("status")).to_contain_text("has the alias 'live'")

    for path in (f"/ui/models/{name}", f"/ui/compare?model={name}", "/ui/jobs", "/"):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
    page.keyboard.type(f"/{name}\n")
    expect(page.locator(".list .name")).to_have_text([f"{name}@1"])

    page.goto(f"/ui/try?model={name}")
    page.get_by_label("Or type frames").fill("0 0\n0, 0\n4 4\n4 4\n")
    press(page, "Classify")
    expect(page.locator(".verdict")).to_have_text("up")


def test_trying_a_recogniser(page, api):
    [spoken], _ = utterances(1, seed=5)
    files = form(("words.trellis", write_bundle(triphone_model(), {})))
    model = api.call("POST", f"/v1/models/{unique('words')}/versions", 201, files=files)["model"]
    page.goto(f"/ui/try?model={model}")
    drop(page, "said.npy", npy(spoken["frames"]))
    expect(page.locator("#answers")).to_contain_text(spoken["transcript"])


def test_signing_in_leads_on_to_the_page_that_was_wanted(browser, tmp_path):
    key = "k" * 32
    with serving(tmp_path, "--no-worker", first_key=key) as (_, api), browser.new_page() as page:
        page.goto(f"{api.base_url}/ui/datasets")
        for typed in ("wrong", key):
            page.get_by_label("API key").fill(typed)
            press(page, "Sign in")
        expect(page).to_have_url(f"{api.base_url}/ui/datasets")


def test_a_series_is_drawn_with_its_states(page, api):
    hmm = RAMP_PARAMETERS["classes"]["up"] | {"state_names": ["low", MARKUP]}
    ref = api.model({"classes": {"up": hmm}})
    page.goto(f"/ui/try?model={ref}")
    page.fill("[name=typed]", "0 0\n0 NA\nNA NA\n4 4\n4 4")
    page.get_by_role("button", name="Find the states").click()
    expect(page.locator(".verdict")).to_have_text(f"Ends in state {MARKUP}")
    expect(page.locator(".regimes").first.locator("path")).to_have_count(2)
    with page.expect_download() as saved:
        press(page, "Save each frame as CSV")
    assert len(saved.value.path().read_text().splitlines()) == 6

import os
from dataclasses import replace

import numpy as np
import pytest
from support.audio import speech
from support.voices import clip, talk, voices

from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.answers.paths import decode
from trellis_hmm.core.audio import neural
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.training.recipes.checks import check_training
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train


@pytest.fixture(scope="module")
def encoder():
    if not (name := os.environ.get("TRELLIS_TEST_ENCODER")):
        pytest.skip("install the neural extra, and set TRELLIS_TEST_ENCODER=openai/whisper-tiny")
    return name


def trained(encoder, **keys):
    front_end = {"encoder": encoder, "dimension": 8}
    return train(Recipe.model_validate(keys | {"front_end": front_end}), voices()).model


def test_without_the_extra_the_refusal_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(neural, "find_spec", lambda name: None)
    with pytest.raises(InvalidInput, match=r'pip install "\.\[neural\]"'):
        check_training("emotion-neural", "audio", voices().entries)


def test_at_thirty_seconds_the_layers_are_the_library_s_own(encoder):
    import torch
    import transformers

    from trellis_hmm.core.audio.encoders import load_encoder

    samples = np.tile(speech(1.0), 30)
    prepare = transformers.AutoFeatureExtractor.from_pretrained(encoder)
    spectrum = prepare(samples, sampling_rate=16000, return_tensors="pt").input_features
    with torch.inference_mode():
        whole = transformers.AutoModel.from_pretrained(encoder).encoder
        expected = torch.cat(whole(spectrum, output_hidden_states=True).hidden_states).numpy()
    np.testing.assert_allclose(load_encoder(encoder).run(samples)[1:], expected[1:], atol=1e-2)


@pytest.mark.parametrize("seconds", [0.03, 1.0, 31.0])
def test_the_output_is_a_summary_of_each_layer_and_then_the_frames(encoder, seconds):
    front_end = neural.Neural(encoder=encoder, trim_silence=False).resolved([])
    rows = front_end.extract_samples(np.resize(speech(), round(seconds * 16000)), "x").frames
    n = front_end.facts.n_layers
    frames = rows[2 * n :]
    assert len(frames) == pytest.approx(max(seconds, 0.1) / front_end.shift_seconds, abs=1)
    np.testing.assert_allclose(rows[[n - 1, 2 * n - 1]], [frames.mean(0), frames.std(0)], atol=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"preset": "emotion-neural"},
        {"preset": "bml", "states": 2},
        {"states": 2, "steps": [{"method": "bw"}, {"method": "fisher", "components": 2}]},
    ],
)
def test_its_frames_feed_any_trainer_and_the_model_survives_a_bundle(encoder, keys):
    model = read_bundle(write_bundle(trained(encoder, **keys), {}), "bundle").model
    clips = [clip(talk(label, seed=99)) for label in ("low", "high")]
    assert [found.label for found in classify(model, clips)] == ["low", "high"]
    assert decode(model, clips)[0].segments[-1].end_seconds == pytest.approx(0.8, abs=0.05)
    assert model.summary.dimension == 8 and model.summary.calibrated


def test_a_pooled_model_refuses_frames_and_other_weights(encoder):
    model = trained(encoder, preset="emotion-neural")
    with pytest.raises(InvalidInput, match="needs the audio itself"):
        classify(model, [Example(Description("x"), np.zeros((5, 8)))])
    facts = model.front_end.facts.model_copy(update={"checksum": "00000000"})
    changed = replace(model, front_end=model.front_end.model_copy(update={"facts": facts}))
    with pytest.raises(InvalidInput, match="not those that the model was trained on"):
        classify(changed, [clip(talk("low"))])


def test_encoders_load_from_a_folder_and_other_folders_are_refused(encoder, tmp_path):
    import transformers

    small = {"hidden_size": 16, "num_attention_heads": 2, "num_hidden_layers": 2}
    config = transformers.Wav2Vec2Config(**small, conv_dim=[8] * 7, intermediate_size=16)
    transformers.Wav2Vec2Model(config).save_pretrained(tmp_path / "speech")
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(tmp_path / "speech")
    transformers.BertConfig().save_pretrained(tmp_path / "text")

    def resolved(folder, **settings):
        return neural.Neural(encoder=str(tmp_path / folder), **settings).resolved([])

    rows = resolved("speech", dimension=4).extract_samples(speech(), "x").frames
    assert rows.shape == (2 * 3 + 49, 16)
    for folder, settings, reason in [
        ("speech", {}, "dimension is 32, but .* has 16"),
        ("speech", {"layer": 3}, "has layers 0 to 2"),
        ("text", {}, "it is a bert model"),
        ("", {}, "could not be loaded"),
    ]:
        with pytest.raises(InvalidInput, match=reason):
            resolved(folder, **settings)

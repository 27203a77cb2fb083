import numpy as np
import pytest
from support.audio import encode
from support.corpora import BY_SPEAKER, CLIPS, CORPORA, CV_HEADER, LONG, SAID, SPLIT, TALK, textgrid
from support.damage import damaged_copies
from support.service_data import npy, zip_of
from support.uploads import described, kaldi, read, refusal

from trellis_hmm.core.audio.decoding import decode_audio, probe_audio
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.reading.options import Guesses
from trellis_hmm.core.formats.results.alignments import (
    Alignment,
    Interval,
    write_mlf,
    write_textgrid,
)

WAV = CLIPS[0]


def zipped(files, prefix=""):
    return {"a.zip": zip_of({prefix + name: content for name, content in files.items()})}


@pytest.mark.parametrize("prefix", ["", "Downloads/corpus/"])
@pytest.mark.parametrize("layout", CORPORA)
def test_every_layout_gives_transcripts_speakers_and_splits(layout, prefix):
    examples = read(zipped(CORPORA[layout], prefix))
    said = [(e.description.speaker, e.description.transcript, e.content.seconds) for e in examples]
    splits = ["train", "train", "test"] if layout in SPLIT else [None] * 3
    assert said == SAID
    assert described(examples, "label", "split") == [(None, split) for split in splits]


@pytest.mark.parametrize("layout", ["lab", "long TextGrid", "Kaldi", "Sphinx", "Common Voice"])
def test_loose_files_read_as_an_archive_does(layout):
    fields = ("id", "speaker", "transcript", "split")
    loose, packed = read(CORPORA[layout]), read(zipped(CORPORA[layout]))
    assert described(loose, *fields) == described(packed, *fields)


def test_the_layout_is_reported_and_stated_fields_beat_its_guesses():
    guesses = Guesses()
    examples = read(zipped(SPLIT["Sphinx"]), guesses=guesses, speaker="cy", split="dev")
    assert guesses.layouts == ["Sphinx"]
    assert set(described(examples, "speaker", "split")) == {("cy", "dev")}


def test_a_folder_never_stands_in_for_a_missing_transcript():
    warnings = []
    files = BY_SPEAKER | {"anna/1.lab": "one", "anna/2.lab": " \n"}
    assert described(read(zipped(files), warnings=warnings), "label", "speaker", "transcript") == [
        (None, "anna", "one"),
        (None, "anna", None),
        (None, "bo", None),
    ]
    assert warnings == ["there is no transcript for 'anna/2.wav', 'bo/1.wav'"]


@pytest.mark.parametrize(
    ("text", "transcript"),
    [
        ("0 5 7 3", "0 5 7 3"),
        ("10 20 thirty", "10 20 thirty"),
        ('Four, "one" five.', 'Four, "one" five.'),
        ("0 900000 sil\n900000 2000000 four\n2000000 2100000 sp\n", "four"),
        ("0.00 0.05 four\n0.05 0.10 five\n", "four five"),
    ],
)
@pytest.mark.parametrize("suffix", ["lab", "txt"])
def test_a_transcript_is_kept_as_written_apart_from_markup(text, transcript, suffix):
    examples = read(zipped({"anna/1.wav": WAV, f"anna/1.{suffix}": text}))
    assert described(examples, "id", "speaker", "transcript") == [
        ("anna/1.wav", "anna", transcript)
    ]


def test_audacitys_regions_are_utterances():
    labels = "0.000000\t0.100000\tone\n\\\t10.0\t99.0\n0.500000\t0.800000\ttwo three\n"
    examples = read(LONG | {"talk.txt": labels})
    assert described(examples, "id", "transcript") == [
        ("talk.wav#1", "one"),
        ("talk.wav#2", "two three"),
    ]


@pytest.mark.parametrize("suffix", ["TextGrid", "mlf"])
def test_alignments_that_trellis_writes_give_back_their_words(suffix):
    words = [Interval(0.1, 0.4, 'l"été'), Interval(0.5, 0.9, "two")]
    phones = [Interval(0.1, 0.2, "a"), Interval(0.2, 0.4, "b"), Interval(0.5, 0.9, "c")]
    alignment = Alignment("talk.wav", {"phones": phones, "words": words})
    text = write_mlf([alignment]) if suffix == "mlf" else write_textgrid(alignment)
    (example,) = read(LONG | {f"talk.{suffix}": text})
    assert described([example], "speaker", "transcript") == [(None, 'l"été two')]
    assert example.content.seconds == 1


def test_an_aligners_tiers_name_their_speakers():
    tiers = {
        "anna - words": [(0, 0.1, "a"), (0.1, 0.2, "b"), (0.6, 0.7, "d")],
        "anna - phones": [(0, 0.1, "x")],
        "bo - words": [(0.3, 0.5, "c")],
    }
    examples = read(LONG | {"talk.TextGrid": textgrid(tiers)})
    assert described(examples, "speaker", "transcript") == [
        ("anna", "a b"),
        ("bo", "c"),
        ("anna", "d"),
    ]


def test_words_are_preferred_to_phones_among_mlfs():
    files = {"a.wav": WAV, "phones0.mlf": '#!MLF!#\n"*/a.lab"\nw\nah\nn\n.\n'}
    files["words.mlf"] = '#!MLF!#\n"*/a.lab"\none\n.\n'
    assert described(read(zipped(files), warnings=[]), "transcript") == [("one",)]


def test_common_voice_does_not_quote_and_keeps_rejected_clips_apart():
    files = {"clips/a.wav": WAV, "clips/b.wav": WAV}
    files["invalidated.tsv"] = CV_HEADER + 'x\ta.wav\t"Well, no\t0\nx\tb.wav\t"A ""b"""\t0\n'
    assert described(read(zipped(files)), "transcript", "split") == [
        ('"Well, no', "invalidated"),
        ('A "b"', "invalidated"),
    ]


@pytest.mark.parametrize("encoding", [("WAV", "PCM_16"), ("FLAC", "PCM_24"), ("OGG", "VORBIS")])
def test_segments_are_exactly_the_samples_of_their_recording(encoding):
    rng = np.random.default_rng(0)
    encoded = encode(np.tile(TALK, 70), 8000, *encoding)  # three of the decoder's blocks
    whole = decode_audio(probe_audio(encoded, "r"), 8000)
    spans = [(start, start + rng.integers(400, 300_000)) for start in rng.integers(0, 260_000, 6)]
    segments = "".join(f"{i} r {a / 8000} {b / 8000}\n" for i, (a, b) in enumerate(spans))
    examples = read({"r.wav": encoded, "wav.scp": "r r.wav", "segments": segments})
    assert len(examples) == len(spans)
    for example in examples:
        first, last = spans[int(example.description.id)]
        np.testing.assert_array_equal(decode_audio(example.content, 8000), whole[first:last])


def test_a_segment_may_name_a_channel():
    stereo = encode(np.column_stack([TALK, -TALK / 2]), 8000, "WAV", "FLOAT")
    (example,) = read({"r.wav": stereo, "wav.scp": "r r.wav", "segments": "u r 0 1 1"})
    np.testing.assert_array_equal(decode_audio(example.content, 8000), -TALK / 2)


def test_each_bad_segment_is_a_problem_and_overlaps_count_towards_the_limit():
    problems = []
    table = "file,start,end\ntalk.wav,0,0.001\ntalk.wav,0.1,1.2\ntalk.wav,0.5,9\n"
    assert len(read(LONG | {"labels.csv": table}, on_problem=problems.append)) == 1
    assert [str(problem)[:18] for problem in problems] == [f"labels.csv, line {n}" for n in (2, 4)]
    table = "file,start,end\n" + "".join(f"talk.wav,0.0{i},1\n" for i in range(9))
    assert "INFLATED" in refusal(
        LONG | {"labels.csv": table}, TooLarge, limits=Limits(inflated_bytes=50_000)
    )


def test_wav_scp_resolves_inside_the_upload_only(tmp_path):
    (tmp_path / "b.wav").write_bytes(WAV)
    warnings = []
    files = {"a.wav": WAV, "wav.scp": f"a a.wav\nb {tmp_path / 'b.wav'}\n"}
    assert described(read(zipped(files), warnings=warnings), "id") == [("a",)]
    assert "wav.scp lists what was not uploaded" in warnings[0]


def test_beside_features_wav_scp_is_left_alone():
    files = {"mfcc/raw.ark": kaldi(u=[[1]]), "data/text": "u one", "data/wav.scp": "u sox a.wav |"}
    files["data/feats.scp"] = "u mfcc/raw.ark:2"
    assert described(read(zipped(files)), "id", "transcript", "label") == [("u", "one", None)]


def test_times_do_not_cut_features():
    warnings = []
    files = {"a.npy": npy(np.ones((3, 2))), "labels.csv": "file,label,start,end\na.npy,x,1,2\n"}
    assert read(zipped(files), warnings=warnings)[0].content.shape == (3, 2)
    assert "not used: 'start', 'end'" in warnings[0]


def test_side_files_that_disagree_are_pointed_out():
    warnings = []
    files = {"a.wav": WAV, "train.tsv": CV_HEADER + "x\ta.wav\tone\t1\n"}
    files["test.tsv"] = CV_HEADER + "x\ta.wav\ttwo\t1\n"
    assert described(read(files, warnings=warnings), "transcript", "split") == [("one", "train")]
    assert warnings == [
        "test.tsv is overruled by train.tsv on the transcript of 'a.wav'",
        "listed in the splits 'train', 'test', and put in the first: 'a.wav'",
    ]


def test_a_table_may_lie_in_a_sibling_folder():
    files = {"audio/a.wav": WAV, "meta/labels.csv": "file,label\naudio/a.wav,x\n"}
    assert described(read(zipped(files)), "label") == [("x",)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("speakers.csv", "ActorID,Age,Sex\n1001,51,Male\n"),
        ("ages.tsv", "id\tage\n1\t51\n"),
        ("metadata.csv", "actor,age\n1,51\n"),
        ("angry/a.txt", "0.01 121.5\n0.02 122.0\n"),
        ("angry/a.json", '{"frames": [[1]]}'),
        ("sheet.xlsx", zip_of({"xl/workbook.xml": "<a/>"})),
    ],
)
def test_strays_beside_recordings_are_skipped_with_a_warning(name, content):
    warnings = []
    files = {"angry/a.wav": WAV, "sad/b.wav": WAV, name: content}
    assert described(read(zipped(files), warnings=warnings), "label") == [("angry",), ("sad",)]
    assert len(warnings) == 1
    assert "skipped" in warnings[0] and name in warnings[0]


def test_a_loose_note_beside_recordings_is_skipped_with_its_reason():
    warnings = []
    assert len(read({"a.wav": WAV, "notes.txt": "Recorded in 2020."}, warnings=warnings)) == 1
    assert "skipped" in warnings[0] and "notes.txt is text" in warnings[0]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav.scp": "r sox talk.wav -t wav - |"}, "line 1 must give the path"),
        ({"wav.scp": "r talk.wav", "segments": "u q 0 1"}, "wav.scp has no recording 'q'"),
        ({"wav.scp": "r talk.wav", "segments": "u r 0.5 0.2"}, "ends at 0.2 s, but starts at 0.5"),
        ({"wav.scp": "r talk.wav", "segments": "u r 0 1 1"}, "names a channel"),
        ({"labels.csv": "file,start,end\ntalk.wav,0,500\n"}, "line 2 reaches 500 s"),
        ({"labels.csv": "file,start,end\ntalk.wav,nan,1\n"}, "'nan' is not a time"),
        ({"talk.TextGrid": textgrid({"a": [(0, 1, "x")]})[:-30]}, "interval 2 is missing"),
        ({"talk.TextGrid": b"ooBinaryFile\x08TextGrid"}, "in a text format"),
        ({"a.mlf": '#!MLF!#\n"*/talk.lab"\none\n'}, "do not end in a full stop"),
        ({"a.mlf": '#!MLF!#\n"*/*.lab" -> "labs"\n'}, "never searched"),
        ({"a.transcription": "<s> yes </s>\n"}, "line 1 must end in an utterance's id"),
        ({"a.json": '{"audio_filepath": "talk.wav", "text": ["a"]}'}, "must be one text"),
        ({"talk.lab": "version https://git-lfs.github.com/spec/v1\n"}, "Git LFS"),
    ],
)
def test_a_side_file_that_cannot_be_trusted_is_refused(files, message):
    assert message in refusal(zipped(LONG | files))


def test_side_files_cannot_multiply_the_work_without_bound():
    files = {f"data/{number}/utt2spk": "talk anna" for number in range(1001)}
    assert "side files describe" in refusal(zipped(LONG | files), TooLarge)


@pytest.mark.parametrize("layout", CORPORA)
def test_damaged_side_files_are_read_or_refused(layout):
    n_refused = 0
    for name, content in CORPORA[layout].items():
        raw = content.encode() if isinstance(content, str) else content
        for copy in () if raw.startswith(b"RIFF") else damaged_copies(raw, 20):
            try:
                assert read(zipped(CORPORA[layout] | {name: copy}), warnings=[])
            except InvalidInput as error:
                assert str(error).startswith("a.zip")
                n_refused += 1
    assert n_refused

"""One small corpus in every layout: three utterances by two speakers."""

import json

from support.audio import encode, speech

CLIPS = [encode(speech(0.1 * n, 8000, seed=n), 8000) for n in (1, 2, 3)]
TALK = speech(1.0, 8000)
TURNS = {"anna": [(0.0, 0.1, "Hello there"), (0.4, 0.6, "Good day")], "bo": [(0.5, 0.8, "Yes")]}
SAID = [("anna", "Hello there", 0.1), ("anna", "Good day", 0.2), ("bo", "Yes", 0.3)]


def clips(*names):
    return dict(zip(names, CLIPS, strict=True))


def textgrid(tiers, is_long=True):
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]

    def add(**values):
        for name, value in values.items():
            text = '"' + value.replace('"', '""') + '"' if isinstance(value, str) else value
            lines.append(f"    {name} = {text} " if is_long else str(text))

    add(xmin=0, xmax=1)
    lines.append("tiers? <exists>" if is_long else "<exists>")
    add(size=len(tiers))
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        lines += [f"item [{number}]:"] * is_long
        add(**{"class": "IntervalTier"}, name=name, xmin=0, xmax=1, size=len(intervals) + 1)
        for index, (start, end, text) in enumerate([*intervals, (0.9, 1, "")], 1):
            lines += [f"intervals [{index}]:"] * is_long
            add(xmin=start, xmax=end, text=text)
    return "\n".join(lines) + "\n"


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


BY_SPEAKER = clips("anna/1.wav", "anna/2.wav", "bo/1.wav")
LONG = {"talk.wav": encode(TALK, 8000)}
CV_HEADER = "client_id\tpath\tsentence\tup_votes\n"
CV_ROWS = ["anna\ta.wav\tHello there\t2\n", "anna\tb.wav\tGood day\t2\n", "bo\tc.wav\tYes\t2\n"]

UNSPLIT = {
    "lab": BY_SPEAKER
    | {"anna/1.lab": "Hello there\n", "anna/2.txt": "Good\r\nday", "bo/1.LAB": "0 3000000 Yes\n"},
    "parallel folders": {f"wav48/{name}": clip for name, clip in BY_SPEAKER.items()}
    | {"txt/anna/1.txt": "Hello there", "txt/anna/2.txt": "Good day", "txt/bo/1.txt": "Yes"},
    "long TextGrid": LONG | {"talk.TextGrid": textgrid(TURNS)},
    "short TextGrid": LONG | {"talk.TextGrid": textgrid(TURNS, is_long=False).encode("utf-16")},
    "MLF": BY_SPEAKER
    | {
        "words.mlf": '#!MLF!#\n"*/anna/1.lab"\nHello\nthere\n.\n"*/anna/2.lab"\n0 5 sil\n'
        '5 9 g -1.5 Good\n9 11 d\n11 20 d -2.5 day\n.\n"*/b?/*.lab"\nYes\n.\n',
    },
    "labels.csv with times": LONG
    | {
        "labels.csv": "file,start,end,speaker,text\ntalk.wav,0.5,0.8,bo,Yes\n"
        "talk.wav,0,0:00.1,anna,Hello there\ntalk.wav,0.4,0.6,anna,Good day\n"
    },
}
SPLIT = {  # Anna is in `train`, and Bo in `test`.
    "Kaldi": {f"audio/{name}": clip for name, clip in BY_SPEAKER.items()}
    | {
        "data/train/wav.scp": "a1 /old/wav/anna/1.wav\na2 /old/wav/anna/2.wav\n",
        "data/train/text": "a1 Hello there\na2 Good day\n",
        "data/train/utt2spk": "a1 anna\na2 anna\n",
        "data/train/utt2dur": "a1 0.1\na2 0.2\n",
        "data/test/wav.scp": "a1 ../../audio/bo/1.wav\n",
        "data/test/text": "a1 Yes\n",
        "data/test/utt2spk": "a1 bo\n",
    },
    "Kaldi with segments": LONG
    | {
        "train/wav.scp": "r talk.wav\n",
        "train/segments": "u1 r 0 0.1\nu2 r 0.4 0.6\n",
        "train/text": "u1 Hello there\nu2 Good day\n",
        "train/utt2spk": "u1 anna\nu2 anna\n",
        "test/wav.scp": "r talk.wav\n",
        "test/segments": "u3 r 0.7 -1\n",
        "test/text": "u3 Yes\n",
        "test/utt2spk": "u3 bo\n",
    },
    "Sphinx": {f"wav/{name}": clip for name, clip in BY_SPEAKER.items()}
    | {
        "etc/x_train.fileids": "anna/1\nanna/2\n",
        "etc/x_train.transcription": "<s> Hello there(2) </s> (1)\n<s> Good <sil> day </s> (2)\n",
        "etc/x_test.fileids": "bo/1\n",
        "etc/x_test.transcription": "Yes (1)\n",
        "etc/x.dic": "Yes Y EH S\n",
    },
    "LibriSpeech": clips(
        "train-clean-5/anna/7/anna-7-0.flac",
        "train-clean-5/anna/7/anna-7-1.flac",
        "test-other/bo/8/bo-8-0.flac",
    )
    | {
        "train-clean-5/anna/7/anna-7.trans.txt": "anna-7-0 Hello there\nanna-7-1 Good day\n",
        "test-other/bo/8/bo-8.trans.txt": "bo-8-0 Yes\n",
        "SPEAKERS.TXT": "14 | F | train-clean-360 | 25.03\n",
    },
    "TIMIT": clips("TRAIN/DR1/anna/SA1.WAV", "TRAIN/DR1/anna/SA2.WAV", "TEST/DR2/bo/SA1.WAV")
    | {
        "TRAIN/DR1/anna/SA1.TXT": "0 800 Hello there\n",
        "TRAIN/DR1/anna/SA1.WRD": "0 400 hello\n400 800 there\n",
        "TRAIN/DR1/anna/SA2.TXT": "0 1600 Good day\n",
        "TEST/DR2/bo/SA1.TXT": "0 2400 Yes\n",
    },
    "Hugging Face": clips("train/a.wav", "train/b.wav", "test/a.wav")
    | {
        "train/metadata.csv": "file_name,transcription,speaker_id\n"
        "a.wav,Hello there,anna\nb.wav,Good day,anna\n",
        "test/metadata.jsonl": json_lines({"file_name": "a.wav", "text": "Yes", "speaker": "bo"}),
    },
    "Common Voice": clips("clips/a.wav", "clips/b.wav", "clips/c.wav")
    | {
        "train.tsv": CV_HEADER + "".join(CV_ROWS[:2]),
        "test.tsv": CV_HEADER + CV_ROWS[2],
        "dev.tsv": CV_HEADER,
        "validated.tsv": CV_HEADER + "".join(CV_ROWS),
        "clip_durations.tsv": "clip\tduration[ms]\na.wav\t100\n",
    },
    "NeMo": {"a.wav": CLIPS[0], "b.wav": CLIPS[1]}
    | LONG
    | {
        "manifests/train_manifest.json": json_lines(
            {
                "audio_filepath": "/x/a.wav",
                "duration": 0.1,
                "text": "Hello there",
                "speaker": "anna",
            },
            {"audio_filepath": "/x/b.wav", "duration": 0.2, "text": "Good day", "speaker": "anna"},
        ),
        "manifests/test_manifest.json": json_lines(
            {"audio_filepath": "talk.wav", "offset": 0.5, "duration": 0.3}
            | {"text": "Yes", "speaker": "bo"}
        ),
    },
}
CORPORA = UNSPLIT | SPLIT

"""The files that describe other files. The client needs to know them, without the engine."""

LABEL_TABLES = ("labels.csv", "labels.tsv")
KALDI_FIELDS = {"utt2spk": "speaker", "text": "transcript"}
SIDE_FILES = (*LABEL_TABLES, *KALDI_FIELDS)
LISTING_NAMES = (*SIDE_FILES, "metadata.jsonl", "wav.scp", "segments")
LISTING_ENDINGS = (".mlf", ".fileids", ".transcription", ".trans.txt", ".manifest")
TABLE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".ndjson")
"""Beside recordings, these are listings or strays; elsewhere they are features."""

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".aifc", ".au", ".caf"),
    *(".sph", ".wv1", ".w64", ".m4a", ".m4b", ".mp4", ".mov", ".3gp", ".3ga", ".webm", ".mka"),
    *(".aac", ".wma", ".amr", ".awb", ".raw", ".pcm"),
)
SIDECAR_SUFFIXES = (".lab", ".txt", ".textgrid", ".wrd", ".phn")
"""Of files that describe the one recording whose name they share."""

LISTS_TOO_MUCH = "lists what was not uploaded"

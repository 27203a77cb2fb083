"""The files that describe other files. The client needs to know them, without the engine."""

LABEL_TABLES = ("labels.csv", "labels.tsv")
KALDI_FIELDS = {"utt2spk": "speaker", "text": "transcript"}
SIDE_FILES = (*LABEL_TABLES, *KALDI_FIELDS)

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".aifc", ".au", ".caf"),
    *(".sph", ".wv1", ".w64", ".m4a", ".m4b", ".mp4", ".mov", ".3gp", ".3ga", ".webm", ".mka"),
    *(".aac", ".wma", ".amr", ".awb", ".raw", ".pcm"),
)
SIDECAR_SUFFIXES = (".lab", ".txt", ".textgrid", ".wrd", ".phn")
"""Of files that describe the one recording whose name they share."""

LISTS_TOO_MUCH = "lists what was not uploaded"

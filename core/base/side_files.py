"""The files that describe other files. The client needs to know them, without the engine."""

LABEL_TABLES = ("labels.csv", "labels.tsv")
KALDI_FIELDS = {"utt2spk": "speaker", "text": "transcript"}
SIDE_FILES = (*LABEL_TABLES, *KALDI_FIELDS)
LISTS_TOO_MUCH = "lists what was not uploaded"

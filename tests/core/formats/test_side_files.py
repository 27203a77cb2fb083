import numpy as np
import pytest
from support.service_data import npy, zip_of
from support.uploads import described, kaldi, read, refusal

NPY = npy(np.ones((3, 2)))
CLEAN = "file,label,speaker,split\nx/a.npy,ärger,03,train\ny/b.npy,sad,3,test\n"


def corpus(table, prefix="", **more):
    files = {"x/a.npy": NPY, "y/b.npy": NPY, "labels.csv": table, **more}
    return {"a.zip": zip_of({prefix + name: content for name, content in files.items()})}


@pytest.mark.parametrize(
    "table",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " ", " , ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n,,,\n", ",,\n")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'The "label" of each file, 2020\n\n' + CLEAN,
        CLEAN.replace("file,label,speaker", "File Name,LABEL,Speaker_ID").replace("test", "Test"),
        ",file,label,speaker,split\n0,x/a.npy,ärger,03,train\n1,y/b.npy,sad,3,test\n",
        CLEAN.replace("x/", ".\\x\\").replace("y/", "C:\\data\\y\\"),
        CLEAN.replace("x/", "").replace(".npy", "").replace("ä", "a\u0308"),
        CLEAN + CLEAN,
    ],
)
def test_labels_csv_is_read_however_it_was_saved(table):
    assert described(read(corpus(table, "wrapper/")), "id", "label", "speaker", "split") == [
        ("x/a.npy", "ärger", "03", "train"),
        ("y/b.npy", "sad", "3", "test"),
    ]


def test_a_code_page_is_assumed_with_a_warning():
    warnings = []
    examples = read(corpus(CLEAN.encode("cp1252")), warnings=warnings)
    assert examples[0].description.label == "ärger"
    assert "Windows-1252" in warnings[0]


def test_labels_csv_may_be_sent_beside_the_files():
    examples = read({"b.npy": NPY, "labels.csv": CLEAN, "a.npy": NPY}, speaker="unused")
    assert described(examples, "label", "speaker") == [("sad", "3"), ("ärger", "03")]


def test_a_transcript_stands_in_for_a_label():
    table = 'file;transcript;weight\nx/a.npy;"one\ntwo";0,5\ny/b.npy;three;\n'
    assert described(read(corpus(table)), "label", "transcript", "weight") == [
        (None, "one two", 0.5),
        (None, "three", 1.0),
    ]


def test_what_does_not_match_is_reported():
    warnings = []
    table = "file,label,notes\nx/a.npy,y,\nlost.npy,y,\n"
    assert described(read(corpus(table), warnings=warnings), "label") == [("y",), ("y",)]
    assert warnings == [
        "a.zip: labels.csv: these columns are not used: 'notes'",
        "a.zip: labels.csv does not list 'y/b.npy'",
        "a.zip: labels.csv lists what was not uploaded: 'lost.npy'",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x/a.npy,angry\ny/b.npy,sad\n", "needs a header with the column `file`"),
        ("file,label\nx/a.npy,angry\n", "has no row for 'y/b.npy'"),
        (CLEAN + "x/a.npy,calm,03,train\n", "line 4: 'x/a.npy' is listed again"),
        ("file,label\nx/a.npy,very, angry\n", "line 2 has 3 cells, but the header has 2"),
        ("file,label\nx/a.npy,\n", "line 2: 'x/a.npy' has no label"),
        ("file,label\n", "lists nothing"),
        ("file,label\n,angry\n", "line 2 names no file"),
        ('file,label\nx/a.npy,"angry\ny/b.npy,sad\n', "line 2: a quotation mark is unmatched"),
        ("file,label,Label\nx/a.npy,a,b\n", "'label' appears more than once"),
        ("file,label,weight\nx/a.npy,a,-1\n", "line 2: weight is '-1'"),
        ("file,label\nx/a.npy,a\0b\n", "line 2: label holds the control character U+0000"),
        ("file,label\np/x/a.npy,a\nq/x/a.npy,b\n", "'x/a.npy' could be any of"),
        ("file,label\nx/a.npy,радость\n".encode("cp1251"), "line 2: byte 0xF0"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(table, message):
    assert message in refusal(corpus(table))


def test_a_bare_name_cannot_stand_for_two_files():
    files = corpus("file,label\na.npy,angry\nb.npy,sad\n", **{"y/a.npy": NPY})
    assert "'a.npy' fits both 'x/a.npy' and 'y/a.npy'" in refusal(files)


def test_a_listed_file_is_never_skipped():
    files = corpus(CLEAN + "c.dat,sad,3,test\n", **{"c.dat": bytes(50)})
    assert "c.dat is in no known format" in refusal(files)


@pytest.mark.parametrize("zipped", [False, True])
def test_kaldi_tables_are_joined_by_key(zipped):
    files = {
        "feats.ark": kaldi(u2=[[1]], u1=[[2]]),
        "utt2spk": "u1 anna\nu2\tbo\n",
        "text": "u1 ONE  TWO\r\nu2 THREE\r\n",
    }
    examples = read({"a.zip": zip_of(files)} if zipped else files)
    assert described(examples, "id", "speaker", "transcript", "label") == [
        ("u2", "bo", "THREE", None),
        ("u1", "anna", "ONE TWO", None),
    ]


def test_a_side_file_describes_only_its_own_folder():
    files = {f"{name}/a.npy": NPY for name in ("train", "test")}
    files |= {f"{name}/labels.csv": f"file,label\na.npy,{name[:2]}\n" for name in ("train", "test")}
    assert described(read({"a.zip": zip_of(files)}), "label") == [("tr",), ("te",)]

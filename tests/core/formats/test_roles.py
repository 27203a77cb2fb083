import pytest
from pydantic import ValidationError
from support.uploads import described, read, refusal

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.options import Guesses, Target, UploadOptions
from trellis_hmm.core.formats.reading.roles import ColumnRoles


def test_columns_without_a_header_are_named_by_number():
    roles = ColumnRoles.model_validate_json('{"id": 1, "features": [" x ", 3]}')
    assert (roles.id, roles.features) == ("1", ["x", "3"])


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"lable": "x"}, "Extra inputs"),
        ({"features": []}, "at least 1 item"),
        ({"features": ["x", "x"]}, "more than once"),
        ({"features": ["x"], "symbol": "y"}, "not both"),
    ],
)
def test_roles_that_cannot_be_meant_are_refused(given, fault):
    with pytest.raises(ValidationError, match=fault):
        ColumnRoles.model_validate(given)


TABLE = """Trial,Day,label,x,y,note
a,2024-03-02,up,1,2,ok
a,2024-03-01,up,3,4,no
b,2024-03-01,up,5,6,
"""


def read_as(table, target=None, warnings=None, **roles):
    options = UploadOptions(columns=ColumnRoles(**roles) if roles else None, target=target)
    return read({"a.csv": table}, warnings=[] if warnings is None else warnings, options=options)


def test_with_features_only_the_named_columns_count():
    warnings = []
    examples = read_as(TABLE, warnings=warnings, id="trial", features=["y", "x"])
    assert described(examples, "id", "label") == [("a", None), ("b", None)]
    assert (examples[0].columns, examples[0].content.tolist()) == (("y", "x"), [[2, 1], [4, 3]])
    assert warnings == ["a.csv: these columns are ignored, as `columns` omits them: 'label', 'Day'"]


def test_without_features_the_other_roles_are_guessed():
    examples = read_as(TABLE, id="Trial")
    assert described(examples, "id", "label") == [("a", "up"), ("b", "up")]
    assert (examples[0].columns, examples[0].content.tolist()) == (("x", "y"), [[3, 4], [1, 2]])


@pytest.mark.parametrize(
    ("table", "roles", "content"),
    [
        ("weight,hr\n70,60\n71,61\n", {"weight": None}, [[70, 60], [71, 61]]),
        ("year,n\n1900,6\n1901,5\n", {"time": None}, [[1900, 6], [1901, 5]]),
        ("time,label\n3,1\n2,0\n", {"features": ["time", "label"]}, [[3, 1], [2, 0]]),
        ("a,1,2\na,3,4\n", {"id": 1}, [[1, 2], [3, 4]]),
        ("1,2\n3,4\n", {"features": [2, 1]}, [[2, 1], [4, 3]]),
        ("100,200\n3,4\n", {"features": ["100", "200"]}, [[3, 4]]),
        ("roll,x\n5,0.5\n0,0.5\n", {"symbol": "roll"}, [5, 0]),
    ],
)
def test_what_is_stated_beats_every_guess(table, roles, content):
    assert [example.content.tolist() for example in read_as(table, **roles)] == [content]


@pytest.mark.parametrize(
    ("table", "roles", "fault"),
    [
        (TABLE, {"features": ["x", "z"]}, "a.csv lacks the column 'z'; it has 'Trial', 'Day'"),
        ("x,x\n1,2\n", {"features": ["x"]}, "repeats the column 'x'"),
    ],
)
def test_what_cannot_be_done_as_stated_is_refused(table, roles, fault):
    with pytest.raises(InvalidInput, match=fault):
        read_as(table, **roles)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.replace("Trial", "id"),
        ",0,1\na,0.5,1.5\na,2.5,3.5\n",
        "x,x\n1,2\n",
        "1,2\n3,4\n",
        "symbol\n1\n0\n",
        "date,time,x\n2024-03-02,01:00,1\n2024-03-01,02:00,2\n",
    ],
)
def test_stating_the_guesses_changes_nothing(table):
    def whole(examples):
        return [(e.description, e.content.tolist(), e.columns, e.times) for e in examples]

    guesses = Guesses()
    guessed = read({"a.csv": table}, warnings=[], guesses=guesses)
    roles = guesses.columns["a.csv"]
    assert set(roles.names) <= set(guesses.headers["a.csv"])
    assert whole(read_as(table, **roles.model_dump())) == whole(guessed)


def test_a_target_takes_its_columns_by_name_and_ignores_the_rest():
    target = Target(2, ("Heart rate", "weight"))
    (example,) = read_as("weight,note,gaps,heart.rate\n70,a,,60\n71,b,NA,61\n", target)
    assert (example.content.tolist(), example.description.weight) == ([[60, 70], [61, 71]], 1)
    assert read_as("1,2\n", target)[0].content.tolist() == [[1, 2]]
    with pytest.raises(InvalidInput, match="lacks the column 'Heart rate'"):
        read_as("weight,x\n1,2\n", target)


@pytest.mark.parametrize(
    ("table", "before", "now"),
    [
        ("year,count\n1900,13\n1901,9\n", [[1900, 13], [1901, 9]], [[13], [9]]),
        ("time,T,RH\n0,19,47\n1,20,51\n", [[47], [51]], [[19, 47], [20, 51]]),
        ("visit_id,x\n7,1\n7,2\n", [[7, 1], [7, 2]], [[1], [2]]),
    ],
)
def test_a_target_without_names_keeps_the_reading_that_fits_its_width(table, before, now):
    warnings = []
    assert read_as(table, Target(len(before[0])), warnings)[0].content.tolist() == before
    assert "as that gives the expected width" in warnings[0]
    assert read_as(table, Target(len(now[0])))[0].content.tolist() == now


def test_tables_in_one_request_take_the_order_of_the_first():
    files = {"a.csv": "x,y\n1,2\n", "b.csv": "y,x\n2,1\n"}
    assert [example.content.tolist() for example in read(files)] == [[[1, 2]]] * 2
    assert "another order" in refusal(files, options=UploadOptions(target=Target(2)))

import random
from datetime import datetime, timedelta

import pytest
from support.uploads import read, refusal

LAYOUTS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d"),
    *("%b %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f"),
    *("%Y-%m-%d %H:%M:%S+01:00", "%m/%d/%Y %I:%M %p", "%d.%m.%Y, %H:%M", "%Y%m%dT%H%M%S"),
    *("%a, %d %b %Y %H:%M:%S GMT", "%d/%b/%Y:%H:%M:%S -0500"),
]


def read_times(times, header="Date"):
    """The frames, which number the rows, their times and the warnings."""
    rows, warnings = "".join(f'"{time}",{n}\n' for n, time in enumerate(times)), []
    (example,) = read({"a.csv": f"{header},x\n{rows}"}, warnings=warnings)
    return example.content[:, 0].tolist(), example.times, warnings


@pytest.mark.parametrize("layout", LAYOUTS)
def test_dates_are_put_oldest_first_and_kept_as_written(layout):
    rng = random.Random(layout)
    for _ in range(4):
        start = datetime(2023, 11, 1) + timedelta(days=rng.randrange(90))
        step, count = timedelta(hours=rng.randrange(24, 200)), rng.choice([3, 9, 80])
        times = [(start + n * step).strftime(layout) for n in range(count)]
        assert read_times(times)[:2] == (list(range(count)), times)
        frames, kept, warnings = read_times(times[::-1])
        assert (frames[::-1], kept) == (list(range(count)), times)
        assert "newest to oldest" in warnings[-1]


@pytest.mark.parametrize(
    "times",
    [
        ["2023-11", "2023-12", "2024-01"],
        ["Dec-23", "Jan-24", "Feb-24"],
        ["2023Q4", "2024Q1", "2024Q2"],
        ["Q4 2023", "Q1 2024", "Q2 2024"],
        ["2023-W52", "2024-W01", "2024-W02"],
        ["31. Dez. 2023", "1. März 2024", "2. Mai 2024"],
        ["11:59 AM", "12:00 PM", "1:00 PM"],
        ["0 days 00:00:00", "0 days 00:00:00.010000", "1 days 00:00:00"],
        ["3/9/2024 23:00", "3/10/2024", "3/10/2024 1:00"],
        ["2024-10-27 02:30+02:00", "2024-10-27 02:00+01:00", "2024-10-27 02:10+01:00"],
    ],
)
def test_other_times_in_either_order(times):
    assert read_times(times, "When") == ([0, 1, 2], times, [])
    assert read_times(times[::-1], "When")[:2] == ([2, 1, 0], times)


def test_a_time_of_day_passes_midnight():
    assert read_times(["23:59", "00:00"]) == ([0, 1], ["23:59", "00:00"], [])


@pytest.mark.parametrize(
    ("table", "times"),
    [
        ("Date;Time;x\n2/3/2024;1:00;2\n1/3/2024;9:00;1\n", ["1/3/2024 9:00", "2/3/2024 1:00"]),
        (
            "year,month,day,hour,x\n2010,1,1,23,1\n2010,1,2,0,2\n",
            ["2010-01-01 23:00", "2010-01-02 00:00"],
        ),
        (
            "Date;Time;x\n1/3/04;19.00.00;2\n1/3/04;18.00.00;1\n",
            ["1/3/04 18.00.00", "1/3/04 19.00.00"],
        ),
        ("year,quarter,x\n1959.0,4.0,1\n1960.0,1.0,2\n", ["1959-Q4", "1960-Q1"]),
    ],
)
def test_a_time_in_several_columns_is_joined(table, times):
    (example,) = read({"a.csv": table}, warnings=[])
    assert (example.content.tolist(), example.times) == ([[1], [2]], times)


def test_each_id_has_its_own_order():
    table = "id,date,x\na,2024-03-02,2\nb,2024-03-01,3\na,2024-03-01,1\nb,2024-03-02,4\n"
    examples = read({"a.csv": table}, warnings=[])
    assert [example.content[:, 0].tolist() for example in examples] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("third", "warning"), [("2024-03-01", "is out of order"), ("soon", "is not read as a time")]
)
def test_a_doubtful_date_keeps_its_place_with_a_warning(third, warning):
    frames, _, warnings = read_times(["2024-03-02", "2024-03-03", third, "2024-03-04"])
    assert frames == [0, 1, 2, 3]
    assert warnings[0].startswith(f"a.csv, line 4: column 'Date' {warning}")


def test_row_numbers_are_neither_kept_nor_reversed():
    assert read({"a.csv": ",x\n0,1\n1,2\n"})[0].times is None
    assert "goes back" in refusal({"a.csv": ",x\n2,1\n1,2\n0,3\n"})

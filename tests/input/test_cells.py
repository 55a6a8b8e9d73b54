"""Numbers, dates and covariates in a file."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fmodels.errors import InputError

TWO = "id,t,y\n007,1,2\nNA,1,3\n"


def with_values(*values):
    return "id;t;y\n" + "".join(f"a;{time};{value}\n" for time, value in enumerate(values))


def with_times(*times):
    return "id;date;y\n" + "".join(f"a;{time};1\n" for time in times)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (with_values("1,234", "5"), {"decimal": ","}, [1.234, 5]),
        (with_values("1,234", "5"), {"decimal": "."}, [1234, 5]),
        (with_values("1,234", "0,125"), {}, [1.234, 0.125]),
        (with_values("1,234", "1,234,567"), {}, [1234, 1234567]),
        (with_values("1E-3", "+.5", "\uff11\uff12"), {}, [0.001, 0.5, 12]),
        (with_values("-999.0", "x", "1"), {"missing": [-999, "X"]}, [np.nan, np.nan, 1]),
        ("id;t;y\na;0,5;1,234\n", {}, [1.234]),
        ("id,t,y\na,1,1.234\n", {}, [1.234]),
    ],
)
def test_numbers(read, content, options, expected):
    assert_array_equal(read(content, **options).values.ravel(), expected)


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (["01/02/2024", "03/02/2024"], {"dayfirst": True}, ["2024-02-01", "2024-02-03"]),
        (["01/02/2024", "03/02/2024"], {"dayfirst": False}, ["2024-01-02", "2024-03-02"]),
        (["1/2/24 12:30 AM", "1/13/24 1:00 PM"], {}, ["2024-01-02 00:30", "2024-01-13 13:00"]),
        (["2-Jan-24", "March 4, 2024"], {}, ["2024-01-02", "2024-03-04"]),
        (["20240131", "20240201"], {}, ["2024-01-31", "2024-02-01"]),
        (["2024-01", "Feb 2024"], {}, ["2024-01-01", "2024-02-01"]),
        (
            ["2024-03-31T01:00+01:00", "2024-03-31 01:00Z"],
            {},
            ["2024-03-31 00:00Z", "2024-03-31 01:00Z"],
        ),
    ],
)
def test_dates(read, times, options, expected):
    found = read(with_times(*times), **options).to_frame()["time"]
    assert found.tolist() == [pd.Timestamp(time) for time in expected]


def test_times_of_day_and_serial_dates(read):
    assert read(with_times("8:30", "13:00:36")).shared_grid.tolist() == [8.5, 13.01]
    split = read("id,date,time,y\na,2024-01-01,18:00,1\na,2024-01-02,06:00,2\n")
    assert split.shared_grid.tolist() == [0, 0.5]
    with pytest.warns(UserWarning, match="'a' seems to pass midnight"):
        read(with_times("23:00", "01:00"))
    with pytest.warns(UserWarning, match="spreadsheet"):
        assert read(with_times(45293, 45294)).time_origin == pd.Timestamp("2024-01-02")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sets(st.dates(datetime(1900, 1, 1).date(), datetime(2100, 1, 1).date()), min_size=1),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y/%m/%d"]),
)
def test_dates_are_right_or_called_ambiguous(read, dates, form):
    content = with_times(*(date.strftime(form) for date in dates))
    is_numeric = form[:2] != "%Y" and "%m" in form
    if is_numeric and all(d.day <= 12 for d in dates) and any(d.day != d.month for d in dates):
        with pytest.raises(InputError, match="--dayfirst"):
            read(content)
    else:
        assert read(content).to_frame()["time"].dt.date.tolist() == sorted(dates)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_values("5", "1,234"), "'1,234' .line 3.* ambiguous.*--decimal ,"),
        (with_values("5", "1.234"), "'1.234' .line 3.* ambiguous"),
        ('id,t,y\na,0.5,"1,234"\n', "ambiguous"),
        (with_values("1.5", "2,5"), "line 2.* decimal point.* line 3|'1.5' .line 2.*'2,5' .line 3"),
        *((with_values("1", cell), "line 3.* not a number") for cell in ("1_0", "10²", "5%", "<2")),
        (with_times("01/02/2024"), "'01/02/2024' .line 2.*--dayfirst"),
        (with_times("24-01-15"), "ambiguous"),
        (with_times("13/01/2024", "01/14/2024"), "day first, but .* month first"),
        (with_times("2024-02-30"), "no date '2024-02-30'"),
        (with_times("2024-02-03", "2024-02-04 10:00Z"), "time zone"),
        (with_times("1/13/65", "1/13/75"), "century"),
        (with_times("2009/10", "2010/11"), "season"),
        (with_times("baseline", "1"), "'baseline' .line 2"),
        (with_times("1", "NA"), "time is missing"),
    ],
)
def test_doubtful_cells_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_covariates_are_typed_and_matched(read):
    content = "People\n\n;ID;age;zip;drug;ill;sex\n"
    content += "1;NA;31,5;02134;None;TRUE;NA\n2;007;-;10001;b;false;F\n"
    expected = pd.DataFrame(
        {
            "age": [np.nan, 31.5],
            "zip": ["10001", "02134"],
            "drug": ["b", "None"],
            "ill": [False, True],
            "sex": ["F", None],
        },
        index=pd.Index(["007", "NA"], name="curve"),
    )
    pd.testing.assert_frame_equal(read(TWO, content.encode("utf-16")).covariates, expected)
    assert read(TWO, "age,code\n1,NA\n2,007\n").covariates["age"].tolist() == [2, 1]
    numbered = read("id,t,y\n1,0,5\n2,0,6\n", ",mouse,age\n1,2,20\n2,1,10\n")
    assert numbered.covariates["age"].tolist() == [10, 20]
    with pytest.warns(UserWarning, match="'age' is read as categories.*line 3"):
        read(TWO, "id,age\nNA,1\n007,about 2\n")


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("id,age\nNA,1\n7,2\n", "covariates.csv: .*no row of covariates for curve '007'"),
        ("id,age\nNA,1\n007,2\nNA,3\n", "'NA' has two rows .*line 2 and line 4"),
        ("age,sex\n1,F\n2,M\n", "No column holds the ids"),
        ('id,age\nNA,"1,234"\n007,2\n', "ambiguous"),
        ("id,arm\nNA,b\n007,b\n", "'arm' of curve '007' is b here, but a"),
    ],
)
def test_faulty_covariates_are_named(read, covariates, message):
    with pytest.raises(InputError, match=message):
        read("id,t,y,arm\n007,1,2,a\nNA,1,3,b\n", covariates)

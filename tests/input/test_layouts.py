"""Which way round a table lies, and which column is which."""

import pytest

from fmodels.errors import InputError

ROWS = "a,5,6,7\nb,8,9,10\n"
VALUES = [[5, 6, 7], [8, 9, 10]]


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("id,0,0.5,2\n" + ROWS, [0, 0.5, 2]),
        (",0,0.5,2\n" + ROWS, [0, 0.5, 2]),
        ("mouse,0,7,14\n" + ROWS, [0, 7, 14]),
        ("id,t1,t2,t10\n" + ROWS, [1, 2, 10]),
        ("id,day-1,day-2,day-3\n" + ROWS, [1, 2, 3]),
        ("id,t-1,t0,t1\n" + ROWS, [-1, 0, 1]),
        ("id,X.1,X0,X0.5\n" + ROWS, [-1, 0, 0.5]),
        ("id,400 nm,410 nm,450 nm\n" + ROWS, [400, 410, 450]),
        ("id,Jan,Feb,April\n" + ROWS, [1, 2, 4]),
        ("id,2024-01-31,2024-02-01,2024-02-03\n" + ROWS, [0, 1, 3]),
        ("id,X2024.01.31,X2024.02.01,X2024.02.03\n" + ROWS, [0, 1, 3]),
        (",Week,Week,Week\nid,1,2,3\n" + ROWS, [1, 2, 3]),
        ("id;0,5;1;2\n" + ROWS.replace(",", ";"), [0.5, 1, 2]),
        ("id,3,1,2\na,7,5,6\nb,10,8,9\n", [1, 2, 3]),
        ("age,a,b\n1,5,8\n2,6,9\n4,7,10\n", [1, 2, 4]),
        (",a,b\n2024-01-01,5,8\n2024-01-02,6,9\n2024-01-04,7,10\n", [0, 1, 3]),
    ],
)
def test_wide_tables(read, content, times):
    curves = read(content)
    assert (curves.ids.tolist(), curves.shared_grid.tolist()) == (["a", "b"], times)
    assert curves.values[..., 0].tolist() == VALUES
    assert curves.covariates is None


def test_wide_tables_with_covariates_and_channels(read):
    in_header = read("id,age,hip_1,hip_2,knee_1,knee_2\na,30,1,2,3,4\nb,40,5,6,7,8\n")
    in_rows = read("id,age,channel,1,2\na,30,hip,1,2\na,30,knee,3,4\nb,40,hip,5,6\nb,40,knee,7,8\n")
    assert in_header.equals(in_rows)
    assert (in_rows.channels, in_rows.values[0].tolist()) == (("hip", "knee"), [[1, 3], [2, 4]])
    assert in_rows.covariates["age"].tolist() == [30, 40]


def test_a_row_a_year_and_a_column_a_month(read):
    curves = read("year,Jan,Feb,Mar\n2001,5,6,7\n2002,8,9,10\n")
    assert (curves.ids.tolist(), curves.values[..., 0].tolist()) == (["2001", "2002"], VALUES)


def test_a_matrix_without_ids_is_numbered(read):
    curves = read("0,0.5,1\n5,6,7\n8,9,10\n")
    assert (curves.ids.tolist(), curves.values[..., 0].tolist()) == (["1", "2"], VALUES)


def test_roles_follow_the_data_as_well_as_the_names(read):
    with pytest.warns(UserWarning, match="Not used.*'id'"):
        curves = read(
            "id,subject,age,week,outcome,mass\n1,a,30,0,1,5\n2,a,30,1,1,6\n3,b,40,0,0,7\n"
        )
    assert (curves.ids.tolist(), curves.time_name, curves.channels) == (
        ["a", "b"],
        "week",
        ("mass",),
    )
    assert list(curves.covariates) == ["age", "outcome"]


def test_several_value_columns_are_channels(read):
    content = "id,time,y1,y2\na,0,1,2\na,1,3,4\n"
    with pytest.warns(UserWarning, match="'y1', 'y2' are read as channels"):
        assert read(content).values.tolist() == [[[1, 2], [3, 4]]]
    assert read(content, value=["Y2", "y1"]).values.tolist() == [[[2, 1], [4, 3]]]


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        ("p,q,r\na,1,5\na,2,6\n", "--curve", {"curve": "p", "time": "q", "value": "r"}, [5, 6]),
        ("id,year,month,y\na,1,4,5\na,2,3,6\n", "--time", {"time": "month"}, [6, 5]),
        ("id,t,x,y\na,1,4,5\na,2,3,6\n", "'x', 'y'.*--value", {"value": "x"}, [4, 3]),
        ("id,t,y,leg\na,1,5,l\na,1,6,r\n", "--channel", {"channel": "leg"}, [5, 6]),
        ("time,rat,mass\n1,1,5\n2,1,6\n3,2,7\n4,2,8\n", "--curve", {"curve": "rat"}, [5, 6]),
        ("81.3,84.2,86.4\n76.2,80.4,83.2\n", "--layout", {"layout": "wide"}, [81.3, 84.2, 86.4]),
        ("day,1,2\n1,5,6\n2,7,8\n", "--layout", {"layout": "wide"}, [5, 6]),
        ("rat,t,y,site\na,1,5,X\na,2,6,X\nb,3,7,X\n", "'site', 'rat'", {"curve": "rat"}, [5, 6]),
        (",V1,V2\n1,5,6\n2,7,8\n", "--layout", {"layout": "columns"}, [5, 7]),
    ],
)
@pytest.mark.filterwarnings("ignore:Not used", "ignore:The table has no header")
def test_doubts_name_the_option_that_settles_them(read, content, message, options, first):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options).values[0].ravel().tolist() == first


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,1,two,3\n" + ROWS, {}, "'two' stands among the times"),
        ("id,#REF!,2,3\n" + ROWS, {}, "'#REF!' stands among the times"),
        ("id,1,2,2.0\n" + ROWS, {}, "time 2 twice .column '2' and column '2.0'"),
        ("id,1,2,3\n" + ROWS + "a,1,2,3\n", {}, "'a' has a second row, on line 4"),
        ("id,t,height\na,1,2\n", {"value": "hieght"}, "Did you mean 'height'"),
        ("id,t,y\na,1,2\n", {"layout": "wid"}, "Did you mean 'wide'"),
        ("id,t,y\na,1,2\n", {"time": "t", "value": "t"}, "two roles"),
    ],
)
def test_faulty_layouts_are_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_time_of_an_unusual_name_is_found_by_its_rising_and_said(read):
    rows = [f"{well},{c},{c * c / 7 + at}" for at, well in enumerate("PQR") for c in range(1, 6)]
    with pytest.warns(UserWarning, match="'Lap' is read as the time in each 'Horse'"):
        curves = read("\n".join(["Horse,Lap,Lactate", *rows]))
    assert list(curves.ids) == ["P", "Q", "R"]
    assert curves.shared_grid.tolist() == [1, 2, 3, 4, 5]
    assert curves.values[2, 4, 0] == pytest.approx(25 / 7 + 2)


def test_a_first_column_that_rises_throughout_is_the_time_and_that_is_said(read):
    with pytest.warns(UserWarning, match="'2Theta' is read as the time"):
        curves = read("2Theta,raw,fired\n10,5.2,3.1\n10.5,9.4,2.2\n11,4.1,8.6\n")
    assert list(curves.ids) == ["raw", "fired"]
    assert curves.shared_grid.tolist() == [10, 10.5, 11]


@pytest.mark.parametrize("header", ["2019Q3,2019Q4,2020Q1", "Q3 2019,Q4 2019,Q1 2020"])
def test_quarters_are_one_run_of_dates(read, header):
    curves = read(f"id,{header}\na,5.2,3.1,4.4\nb,9.4,2.2,7.1\n")
    assert curves.shared_grid.tolist() == [0, 92, 184]


def test_years_that_are_read_as_channels_are_doubted(read):
    with pytest.warns(UserWarning, match="may be part of the time"):
        read("id,2019W1,2019W2,2020W1,2020W2\na,5.2,3.1,4.4,1.5\nb,9.4,2.2,7.1,3.3\n")


def test_the_name_of_a_single_row_is_no_time(read):
    curves = read('"",V1,V2,V3\n"a",5.2,3.1,4.4\n')
    assert (list(curves.ids), curves.values.ravel().tolist()) == (["a"], [5.2, 3.1, 4.4])

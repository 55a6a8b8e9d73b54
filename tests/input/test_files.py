"""The same curves, however the file was saved."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmodels.data import Curves, read_curves
from fmodels.errors import InputError

HEADER = "curve,time,value\n"
ROWS = ["Zoë,0.5,1234.5", "Zoë,2,", "007,0.5,-3.25", "007,2,4", "NA,2,1.234"]
CLEAN = HEADER + "\n".join(ROWS) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = Curves.from_arrays(
    [[1234.5, np.nan], [-3.25, 4], [1.234]], [[0.5, 2], [0.5, 2], [2]], ids=["Zoë", "007", "NA"]
)
FRAME = EXPECTED.to_frame().drop(columns="channel")
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " , ").replace("Zoë", '"Zoë"'),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "header case": CLEAN.replace(HEADER, " Subject ID,TIME ,Value\n"),
    "unknown id name": CLEAN.replace("curve", "mouse"),
    "title": "Growth, by visit\nDate,2024-01-02\n\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "blank rows": CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "unsorted": HEADER + "\n".join(ROWS[index] for index in (1, 3, 4, 0, 2)),
    "write.csv": FRAME.to_csv(na_rep="NA", quoting=csv.QUOTE_NONNUMERIC),
    "write.csv twice": FRAME.to_csv(index_label="X"),
    "write.table": FRAME.to_csv(sep=" ", na_rep="NA", index_label=False),
    **{code: CLEAN.replace("2,\n", f"2,{code}\n") for code in ("NaN", "#N/A", "null", ".", "-")},
}


@pytest.mark.parametrize("name", SAME)
def test_messy_forms_give_the_same_curves(read, name):
    assert read(SAME[name]).equals(EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as Western European"),
        (CLEAN.replace("NA,", HEADER + "NA,"), "header comes again"),
        (CLEAN + "Total,,1240\n", "Line 7 .* summary"),
        (CLEAN.replace(HEADER, HEADER + ",s,cm\n"), "Line 2 .* units"),
        (FRAME.assign(se=range(5)).to_csv(index=False), "Not used.* 'se'"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(read, content, message):
    with pytest.warns(UserWarning, match=message):
        assert read(content).equals(EXPECTED)


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Зоя"), ("gbk", "张"), ("cp932", "表")])
def test_other_code_pages_must_be_named(read, encoding, name):
    content = CLEAN.replace("Zoë", name).encode(encoding)
    with pytest.raises(InputError, match=r"Line 2 .*--encoding"):
        read(content)
    covariates = f"curve,age\n{name},1\n007,2\nNA,3"
    assert read(content, covariates, encoding=encoding).covariates["age"][name] == 1


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["Measured in 2024"]}).to_excel(book, sheet_name="Read me")
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    assert read_curves(path).equals(EXPECTED)
    assert read_curves(path, decimal=",").equals(EXPECTED)
    with pd.ExcelWriter(path, mode="a") as book:
        ages = pd.DataFrame({"id": EXPECTED.ids, "age": [1, 2, 3]})
        ages.to_excel(book, sheet_name="Covariates", index=False)
    with pytest.raises(InputError, match=r"'Data', 'Covariates'.*--sheet"):
        read_curves(path)
    assert read_curves(path, path, sheet="data").covariates["age"].tolist() == [1, 2, 3]


def test_parquet(tmp_path):
    path = tmp_path / "curves.parquet"
    FRAME.set_index(["curve", "time"]).to_parquet(path)
    assert read_curves(path).equals(EXPECTED)
    dates = pd.date_range("2024-03-01", periods=2, tz="Asia/Tokyo")
    frame = pd.DataFrame({"id": 7, "t": dates, "y": [0.1 + 0.2, 1e-30], "arm": "2"})
    frame.astype({"arm": "category"}).to_parquet(path)
    curves = read_curves(path)
    assert (curves.time_origin, curves.values.ravel().tolist()) == (dates[0], [0.1 + 0.2, 1e-30])
    assert curves.covariates["arm"].to_dict() == {"7": "2"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "curves.csv: The file is empty"),
        (HEADER, "no rows of data"),
        ("value\n1\n2\n", "only one column"),
        (HEADER + "a,1,2\na,2\n", "Line 3 has fewer cells"),
        ("id,t,y,sex\na,1,2,F\na,2\n", "Line 3 has fewer cells"),
        (HEADER + "a,1,2,5\na,2,3,5\n", "Line 2 has '5' in column 4"),
        (HEADER + '"a,1,2\na,2,3\n', "Line 2 .* quote"),
        (HEADER + "a,1,2\n,2,3\n", "empty on line 3"),
        (HEADER + "a,1,2\n\na,1,3\n", "time 1 twice .line 2 and line 4"),
        (HEADER + "a,1,oops\na,2,3\n", "'oops' .line 2, column 'value'"),
        (HEADER + "a,1,2\na,2,-Inf\n", "'-Inf' .line 3.* infinite"),
        (HEADER + "a,1,NA\nb,1,NA\n", "no observed value in curve 'a', 'b'"),
        ("id,t,y,y\na,1,2,3\n", "'y' more than once"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\x15 cut short", "damaged"),
    ],
)
def test_faults_are_placed(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: There is no such file"):
        read_curves(tmp_path / "gone.csv")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    cells=st.dictionaries(
        st.tuples(
            st.text("07NAé,;'\"#= ", min_size=1, max_size=4).map(str.strip).filter(bool),
            st.integers(-99, 99),
        ),
        st.floats(allow_nan=False, allow_infinity=False),
        min_size=1,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    order=st.permutations(range(3)),
)
def test_what_is_written_is_read(read, cells, separator, decimal, order):
    rows = [(*place, repr(value).replace(".", decimal)) for place, value in cells.items()]
    text = io.StringIO()
    lines = [[row[index] for index in order] for row in [("id", "t", "y"), *rows]]
    csv.writer(text, delimiter=separator).writerows(lines)
    frame = read(text.getvalue(), decimal=decimal).to_frame()
    assert {(row.curve, row.time): row.value for row in frame.itertuples()} == cells


CELLS = st.sampled_from(
    ["", "id", "time", "y", "a", "1", "2", "1.5", "t1", "t2", "NA", '"', "Total", "1/2/24", "# x"]
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(CELLS, max_size=4).map(",".join), max_size=4).map("\n".join),
    st.sampled_from(["", "id,time,y\n", "id,1,2\n", "time,a,b\n"]),
    st.sampled_from([None, "long", "wide", "columns"]),
)
def test_any_table_gives_curves_or_an_input_error(read, body, header, layout):
    try:
        curves = read(header + body, layout=layout)
    except InputError:
        return
    assert curves.observed.any(axis=(1, 2)).all()

"""Text files as instruments and programs save them."""

import json
import tomllib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmodels.data import find_layout, read_curves
from fmodels.errors import InputError
from tests.support.cases import DATA

CASES = json.loads((DATA / "files" / "expected.json").read_text(encoding="utf-8"))
TOLD_NOTHING = {"long_id_in_two_columns.csv", "r_data_frame.rds", "stata_long.dta", "weka.arff"}
TOLD_NOTHING |= {"plate_times_with_unit.asc", "matlab73_text_ids.mat", "r_two_matrix_columns.rds"}
REFUSED = {"meter_interval_records.csv", "spectra_blocks.jdx", "xy_subcolumns.pzfx"}
DOUBTED = {
    "wide_accessions_not_times.tsv": "accession numbers",
    "wide_named_stages.csv": "'Egg', 'Larva', 'Adult'.*may be times",
    "wide_time_and_replicate.csv": "replicate",
}
VALUES = np.array(
    [[0.113, 0.142, 0.185, 0.287], [0.197, 0.219, 0.337, 0.494], [0.168, 0.294, 0.484, 0.764]]
)


def lines(starts, rows, mark=",", end=""):
    return "".join(
        f"{start}{mark.join(map(str, row))}{end}\n" for start, row in zip(starts, rows, strict=True)
    )


def noting(read, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as notes:
        return read(*args, **options), " ".join(str(note.message) for note in notes)


@pytest.mark.parametrize("name", sorted(CASES.keys() - REFUSED - DOUBTED.keys()))
def test_each_kind_is_read_right_and_says_what_it_assumed(name):
    right = CASES[name]
    curves, notes = noting(read_curves, DATA / "files" / name, **right.get("options", {}))
    sizes = curves.n_curves, curves.n_channels, curves.observed.sum()
    assert sizes == (right["n_curves"], right["n_channels"], right["n_values"])
    assert np.nansum(curves.values) == pytest.approx(right["sum_values"], abs=1e-3)
    assert bool(notes) == (name not in TOLD_NOTHING), notes
    assert curves.ids[0] == right.get("first_id", curves.ids[0])
    if layout := noting(find_layout, DATA / "files" / name, **right.get("options", {}))[0]:
        stated = tomllib.loads(str(layout))
        assert noting(read_curves, DATA / "files" / name, layout=stated)[0].equals(curves)


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_a_rare_format_is_refused_by_name(name):
    with pytest.raises(InputError, match=f"{CASES[name]['may_object']}.*Export"):
        read_curves(DATA / "files" / name)


@pytest.mark.parametrize("name", DOUBTED)
def test_a_doubtful_reading_says_so(name):
    with pytest.warns(UserWarning, match=DOUBTED[name]):
        read_curves(DATA / "files" / name)


WELLS = ["A1", "A2", "B1"]
PLATES = {
    "a row a well": (
        "Application: reader\nDate:,2021-05-04\nTime:,10:12:00\n\n"
        "Cycle Nr.,1,2,3,4\nTime [s],0,600,1200.1,1800\n"
        "Temp. [°C],30,30.1,30,29.9\n"
        + lines(["A1,", "A2,", "B1,"], VALUES)
        + "\n\nEnd Time:,2021-05-04 11:00\n",
        [0, 600, 1200.1, 1800],
        "Temp",
    ),
    "days and clock, empty wells, a footer": (
        "##BLOCKS= 1\nPlate:\tP1\t1.3\tTimeFormat\tKinetic\n"
        "Time\tTemperature(¡C)\tA1\tA2\tB1\tB2\t\n"
        + lines(
            ["0:00\t25\t", "12:00:00\t33\t", "1.00:00:00\t37\t", "1.12:00:00\t37\t"],
            VALUES.T,
            "\t",
            "\t\t",
        )
        + "\n~End\nOriginal Filename: run 3\n",
        [0, 12, 24, 36],
        "'B2'",
    ),
    "stopped early, and a second block": (
        "Time,T° OD:600,A1,A2,B1\n"
        + lines(["0:00:00,30,", "0:30:00,30,", "1:00:00,30,", "1:30:00,30,"], VALUES.T)
        + "0:00:00,,,,\n0:00:00,,,,\n\nGFP:485\n\nTime,T° GFP,A1,A2,B1\n0:00:10,30,11,12,13\n",
        [0, 0.5, 1, 1.5],
        "GFP:485",
    ),
    "hours and minutes": (
        "Well,Content,0 h,0 h 30 min,1 h,1 h 30 min\n"
        + lines(["A1,Blank,", "A2,Sample,", "B1,Sample,"], VALUES),
        [0, 0.5, 1, 1.5],
        "in hours",
    ),
    "units and decimal commas": (
        ";Temperatur;A1;A2;B1\n"
        + lines([f"{t} min;30 °C;" for t in (0, 5, 10, 15)], VALUES.T, ";").replace(".", ","),
        [0, 5, 10, 15],
        "Temperatur",
    ),
    "date, time and gas": (
        "Reading,Date,Time,CO2 %,A1,A2,B1\n"
        + lines([f"{n},2021-05-0{n},12:00,5," for n in (1, 2, 3, 4)], VALUES.T),
        [0, 1, 2, 3],
        "CO2",
    ),
    "remarks, and a reset clock": (
        "Time,A1,A2,B1,Remarks\n"
        + lines(["0:15,", "0:30,", "0:45,", "1:00,"], VALUES.T, end=",checked")
        + "0:00,,,,\n\nEnd,44320\n",
        [0.25, 0.5, 0.75, 1],
        "'Remarks'",
    ),
    "cycles alone": (
        "Cycle,A1,A2,B1\n" + lines(["1,", "2,", "3,", "4,"], VALUES.T),
        [1, 2, 3, 4],
        "",
    ),
    "no header": (lines(["A1,", "A2,", "B1,"], VALUES), [0, 1, 2, 3], "no header"),
    "days of months": (
        ",A1,A2,B1\n" + lines(["30-Jan,", "31-Jan,", "1-Feb,", "2-Feb,"], VALUES.T),
        [30, 31, 32, 33],
        "days of the year",
    ),
    "a second axis": (
        "Wavelength,400,500,800,1000\nWavenumber (1/cm),25000,20000,12500,10000\n"
        + lines(["A1,", "A2,", "B1,"], VALUES),
        [400, 500, 800, 1000],
        "Line 2",
    ),
}


@pytest.mark.parametrize("name", PLATES)
def test_plates_and_spectra(read, name):
    content, times, note = PLATES[name]
    curves, notes = noting(read, content)
    assert (curves.ids.tolist(), curves.shared_grid.tolist()) == (WELLS, times)
    np.testing.assert_array_equal(curves.values[..., 0], VALUES)
    assert note in notes


def test_a_temperature_that_is_a_curve_is_kept(read):
    curves = read("day,temp,wind,rain\n1,5,3,0\n2,12,4,9\n3,20,2,1\n4,9,2,1\n")
    assert curves.ids.tolist() == ["temp", "wind", "rain"]


BODY = np.arange(1.5, 17).reshape(4, 4) ** 2
STACKS = {
    "tracked points": (
        "scorer,n,n,n,n\nbodyparts,a,a,b,b\ncoords,x,y,x,y\n",
        ["a", "b"],
        ("x", "y"),
    ),
    "rigid bodies": (
        "Format,1.2\n\n,Marker,Marker,Marker,Marker\nName,a,a,b,b\nID,7F,7F,8C,8C\n,Position,Position,Position,Position\nFrame,X,Y,X,Y\n",
        ["a", "b"],
        ("X", "Y"),
    ),
    "trials and signals": (
        ",a,a,b,b\n,Hip,Knee,Hip,Knee\n,MODEL,MODEL,MODEL,MODEL\nITEM,X,X,X,X\n",
        ["a", "b"],
        ("Hip", "Knee"),
    ),
    "labels over the first axis only": ("Time,a,,b,\n,X,Y,X,Y\n", ["a", "b"], ("X", "Y")),
}


@pytest.mark.parametrize("name", STACKS)
def test_headers_of_several_lines(read, name):
    header, ids, channels = STACKS[name]
    curves, notes = noting(read, header + lines(["1,", "2,", "3,", "4,"], BODY))
    assert (curves.ids.tolist(), curves.channels) == (ids, channels)
    np.testing.assert_array_equal(curves.values, BODY.reshape(4, 2, 2).swapaxes(0, 1))
    assert "one header" in notes


@pytest.mark.parametrize(
    "content",
    [
        "#ID TIME AMT DV MDV\n1 0 100 0 1\n1 1 0 5 0\n1 2 0 3 0\n2 0 9 0 1\n2 1 0 6 0\n2 2 0 4 0\n",
        "ID,TIME,AMT,DV\n1,0,100,0\n1,1,0,5\n1,2,0,3\n2,0,90,0\n2,1,0,6\n2,2,0,4\n",
        "id,time,amt,conc,evid,cmt\n1,1,9,0,101,1\n1,1,0,5,0,2\n1,2,0,3,0,2\n2,1,0,6,0,2\n2,2,0,4,0,2\n",
        "C,ID,TIME,DV,EVID\n.,1,1,5,0\nC,1,2,99,0\n.,1,2,3,0\n.,2,0,.,1\n.,2,1,6,0\n.,2,2,4,0\n",
    ],
)
def test_doses_are_not_observations(read, content):
    curves, notes = noting(read, content)
    assert curves.values[..., 0].tolist() == [[5, 3], [6, 4]]
    assert "doses" in notes


def test_the_one_column_that_can_be_the_id_is_found(read):
    rows = [(40 + 9 * t + c % 2, t, c, c // 3) for c in range(1, 5) for t in (0, 2, 4)]
    chicks = read(
        '"","weight","Time","Chick","Diet"\n' + lines([f'"{n + 1}",' for n in range(12)], rows)
    )
    assert (chicks.ids.tolist(), chicks.channels) == (list("1234"), ("weight",))
    rows = [
        (f"{y}{v}1", v, y, t, t / 7 + y % 2) for y in (1988, 1989) for v in "FP" for t in (14, 21)
    ]
    plots = read("Plot,Variety,Year,Time,weight\n" + lines([""] * 8, rows))
    assert (len(plots), list(plots.covariates)) == (4, ["Variety", "Year"])


def test_an_id_of_two_columns_finds_its_covariates(read):
    curves = read(
        "subject,trial,t,y\na,1,0,5\na,1,1,6\na,2,0,7\na,2,1,8\n",
        "subject,trial,speed\na,2,fast\na,1,slow\n",
        curve=["subject", "trial"],
    )
    assert curves.covariates["speed"].to_dict() == {"a / 1": "slow", "a / 2": "fast"}


def test_a_first_column_of_measurements_is_a_covariate(read):
    curves, _ = noting(read, "fat,850,852,854,856\n" + lines(["22.5,", "8.4,", "40.1,"], VALUES))
    assert curves.covariates["fat"].to_dict() == {"1": 22.5, "2": 8.4, "3": 40.1}


def test_a_flag_that_changes_does_not_part_one_series(read):
    curves, _ = noting(
        read,
        "Date,Level,Quality\n2020-01-01,1.5,p\n2020-01-02,2,p\n2020-01-03,3,v\n",
        value="Level",
    )
    assert curves.values[..., 0].tolist() == [[1.5, 2, 3]]


def test_a_spectrum_without_a_header_has_its_axis_first(read):
    curves, _ = noting(read, lines(["400.5 ", "401 ", "401.5 ", "402 "], VALUES.T, " "))
    assert curves.shared_grid.tolist() == [400.5, 401, 401.5, 402]
    np.testing.assert_array_equal(curves.values[..., 0], VALUES)


def test_header_settles_a_first_line_of_numbers(read):
    content = "a,1,2,3\nb,4,6,9\nc,2,2,7\n"
    assert read(content).ids.tolist() == ["b", "c"]
    assert noting(read, content, header=False)[0].ids.tolist() == ["a", "b", "c"]
    assert len(noting(read, lines(["A1,", "A2,", "B1,"], VALUES), header=True)[0]) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,1.5,5.2\na,2.5,6.1\nb,1.5,7.3\nb,2.5,8.4\n", "no header"),
        ("month,a,b\nNov-21,1,2\nDec-21,3,4\nJan-22,5,6\n", "a day or a year"),
        ("id,t,y\na,1,5\n\na,2,OVER\na,3,7\n", "'OVER'"),
    ],
)
def test_what_cannot_be_told_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(3, 9), st.integers(5, 12), st.sampled_from(",\t "))
def test_no_row_of_a_matrix_is_lost_to_the_header(read, seed, n_curves, n_points, mark):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=(n_curves, n_points)).cumsum(1) + rng.normal()).round(5)
    curves, _ = noting(read, lines([""] * n_curves, values, mark), layout="wide")
    np.testing.assert_array_equal(curves.values[..., 0], values)


CELLS = [
    "",
    "1",
    "2",
    "0.5",
    "A1",
    "B2",
    "X",
    "Y",
    "id",
    "Time",
    "Temp",
    "Cycle",
    "DV",
    "MDV",
    "0:30",
    "5s",
    "jan2",
    "NA",
]


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=6), min_size=1, max_size=7),
    st.sampled_from([None, "wide", "columns"]),
)
def test_any_table_is_read_or_refused(read, rows, layout):
    try:
        curves, _ = noting(read, lines([""] * len(rows), rows), layout=layout)
    except InputError as error:
        assert "curves.csv: " in str(error)
    else:
        assert curves.observed.any((1, 2)).all()


def test_standard_errors_beside_each_curve_are_no_curves(read):
    head = "Elapsed,A1,A2,A3,A1 (Std Err),A2 (Std Err),A3 (Std Err)\n"
    rows = np.c_[[0, 4, 8, 12], VALUES.T, VALUES.T[::-1].round(2)]
    curves, notes = noting(read, head + lines([""] * 4, rows))
    assert curves.ids.tolist() == ["A1", "A2", "A3"] and "Std Err" in notes


def test_an_age_on_the_first_visit_only_drops_no_visit(read):
    visits = ["baseline,40,", "month_3,,", "month_6,,", "month_12,,"]
    starts = [f"{record},{visit}" for record in (1, 2, 3) for visit in visits]
    content = "record_id,redcap_event_name,age,weight\n" + lines(starts, VALUES.reshape(-1, 1))
    np.testing.assert_array_equal(noting(read, content)[0].values[..., 0], VALUES)


def test_ids_that_only_number_the_rows_are_doubted(read):
    content = "ID,Time,Glucose\n" + "".join(f"{100 + i},{i},{5 + i % 3}.5\n" for i in range(9))
    assert "has one point" in noting(read, content)[1]


@pytest.mark.parametrize(
    ("head", "start"),
    [
        ("Mouse,Genotype,0 min,5 min,10 min,15 min", "30{},WT,"),
        ("Sample ID,User ID,Date,0,5,10,15", "DNA {},default,21/03/2024,"),
    ],
)
def test_numbered_ids_and_a_single_date_leave_a_table_wide(read, head, start):
    curves, _ = noting(read, f"{head}\n" + lines(map(start.format, range(3)), VALUES))
    assert curves.shared_grid.tolist() == [0, 5, 10, 15]
    np.testing.assert_array_equal(curves.values[..., 0], VALUES)

"""Layouts that the user states, and the checks of any reading against its file."""

import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import fmodels as fm
from fmodels.cli.app import app
from fmodels.errors import InputError

STATED = {
    "a time beside each curve": (
        "Ann,,Bob,\nt,y,t,y\n0,5,1,7\n2,6,,\n",
        ("columns", {1: "id", 2: "header"}, {"1,3": "time", "2,4": "value"}),
        [("Ann", 0, 5), ("Ann", 2, 6), ("Bob", 1, 7)],
    ),
    "long with no header": (
        "a,0,5\nb,1,7\na,2,6\n",
        ("long", {}, {1: "id", 2: "time", 3: "value"}),
        [("a", 0, 5), ("a", 2, 6), ("b", 1, 7)],
    ),
    "ids and times in one line": (
        "gene,a@0,a@2,b@1\nx,5,6,7\n",
        ("long", {1: "{id}@{time}"}, {"gene": "ignored", "rest": "value"}),
        [("a", 0, 5), ("a", 2, 6), ("b", 1, 7)],
    ),
    "a block a curve": (
        "Ann\nt,y\n0,5\n2,6\nBob\nt,y\n1,7\n",
        ("long", {"1,5": "title", "2,6": "header"}, {"t": "time", "y": "value"}, "id"),
        [("Ann", 0, 5), ("Ann", 2, 6), ("Bob", 1, 7)],
    ),
    "a date in three columns": (
        "who,Year,Month,Day,y\na,2020,2,28,5\na,2020,3,1,6\nb,2020,2,29,7\n",
        ("long", {1: "header"}, {1: "id", "2-4": "time", 5: "value"}),
        [("a", 0, 5), ("a", 2, 6), ("b", 1, 7)],
    ),
}


@pytest.mark.parametrize("name", STATED)
def test_any_table_is_read_by_its_stated_layout(read, name):
    content, layout, points = STATED[name]
    curves = read(content, layout=fm.Layout(*layout))
    rows, at = np.nonzero(curves.observed[..., 0])
    found = zip(curves.ids[rows], curves.time[rows, at], curves.values[rows, at, 0], strict=True)
    assert list(found) == points


def test_a_row_may_hold_a_covariate(read):
    layout = fm.Layout("columns", {1: "id", 2: "covariate"}, {1: "time", "2-": "value"})
    curves = read("day,Ann,Bob\nage,31,45\n0,5,7\n2,6,8\n", layout=layout)
    assert curves.covariates["age"].to_dict() == {"Ann": 31, "Bob": 45}


def test_an_array_takes_a_layout_too(read):
    np.save(content := io.BytesIO(), [[0, 0.5, 2], [101, 5, 6], [102, 7, 8]])
    layout = fm.Layout("wide", {1: "time"}, {1: "id", "2-": "value"})
    curves = read(content.getvalue(), layout=layout)
    assert (curves.ids.tolist(), curves.shared_grid.tolist()) == (["101", "102"], [0.5, 2])


def test_check_prints_a_layout_that_can_be_edited_and_passed_back(write):
    path = str(write("id,weight,1,2,3\na,70,5,6,8\nb,80,8,9,7\n"))
    printed = CliRunner().invoke(app, ["check", path]).stdout
    assert '"2" = "covariate"  # they are constant' in printed
    edited = printed[printed.index("# The layout") :].replace('"covariate"', '"ignored"')
    again = CliRunner().invoke(app, ["check", path, "--layout", str(write(edited, "own.toml"))])
    assert "Covariate" in printed and "Covariate" not in again.stdout
    assert again.exit_code == 0 and not again.stderr


@pytest.mark.parametrize(
    ("layout", "options", "message"),
    [
        ({"shape": "wide", "rows": {1: "tiem"}, "columns": {}}, {}, "Did you mean 'time'"),
        ({"shape": "wide", "rows": {9: "time"}, "columns": {}}, {}, "names '9'.*1 to 3"),
        ({"shape": "wide", "rows": {1: "time"}, "columns": {1: "id"}}, {}, "no columns of values"),
        ({"shape": "wide", "rows": {1: "w{time}"}, "columns": {"2-": "value"}}, {}, "the pattern"),
        ({"shape": "wide", "rows": {}, "columns": {}}, {"time": "t"}, "leave out time"),
        ({"shape": "wide", "row": {}}, {}, "shape, rows and columns"),
    ],
)
def test_a_faulty_layout_is_named(read, layout, options, message):
    with pytest.raises(InputError, match=message):
        read("id,1,2\na,5,6\nb,7,8\n", layout=layout, **options)


VALUES = np.random.default_rng(0).normal(5, 1, (6, 5)).round(2)
TIME = np.array([0, 1, 2, 4, 8, 16])


def by_column(*more, time=TIME):
    rows = np.column_stack([time, VALUES, *more]).round(2)
    header = ",".join(["time", *"abcde", *"z" * len(more)])
    return "\n".join([header, *(",".join(f"{x:g}" for x in row) for row in rows)]) + "\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (by_column(3 + TIME / 4), "'z' looks like a clock"),
        (by_column(np.arange(6)), "'z' looks like a counter"),
        (by_column([0, 0, 1, 0, 0, 0]), "'z' looks like a code"),
        (by_column(VALUES.std(1, ddof=1)), "'z' looks like a summary"),
        (by_column(time=[3, 4, 5, 0, 1, 2]), "go backwards at line 5"),
        (by_column().replace(",b,", ",A,"), "'a', 'A' are read as separate curves"),
    ],
    ids=range(6),
)
def test_a_reading_is_checked_whatever_its_layout(read, content, message):
    with pytest.warns(UserWarning, match=message):
        read(content, layout=fm.Layout("columns", {1: "id"}, {1: "time", "rest": "value"}))


def test_numbers_that_a_layout_forgets_are_named(read):
    with pytest.warns(UserWarning, match="Not used: the columns 'd', 'e'"):
        read(by_column(), layout=fm.Layout("columns", {1: "id"}, {1: "time", "2-4": "value"}))


def written(values, time, ids, way, extras):
    """The rows of a file, and its layout. `values` is (curve, point)."""
    name = {"bare": "{}", "labelled": "day_{}", "unit": "{} min"}[extras["times"]].format
    if way == "long":
        rows = [["subject", "week", "mass"]]
        rows += [
            [i, t, x]
            for i, own in zip(ids, values, strict=True)
            for t, x in zip(time, own, strict=True)
        ]
        roles = "header", {1: "id", 2: "time", 3: "value"}
    elif way == "wide":
        rows = [[extras["corner"], *map(name, time)]]
        rows += [[i, *own] for i, own in zip(ids, values, strict=True)]
        rows += [["avg.", *values.mean(0).round(3)]] * extras["summary"]
        roles = "time", {1: "id", "2-": "value"}
    else:
        rows = [[extras["clock"], *ids, *["Elapsed"] * extras["summary"]]]
        rows += [
            [t, *x, *[t * 60] * extras["summary"]] for t, x in zip(time, values.T, strict=True)
        ]
        roles = "id", {1: "time", f"2-{len(ids) + 1}": "value", "rest": "ignored"}
    rows = [["Study of mass"], []] * extras["title"] + rows
    lines = {"1": "note"} if extras["title"] else {}
    lines |= {str(len(rows)): "summary"} if way == "wide" and extras["summary"] else {}
    return rows, fm.Layout(way, lines | {1 + 2 * extras["title"]: roles[0]}, roles[1])


EXTRAS = st.fixed_dictionaries(
    {
        "times": st.sampled_from(["bare", "labelled", "unit"]),
        "corner": st.sampled_from(["id", "", "Tier", "mouse"]),
        "clock": st.sampled_from(["time", "Hours", "", "Dosis"]),
        "ids": st.sampled_from(["m{}", "{}", "A{}", "Sample {}", "10{}", "{}_left"]),
        "title": st.booleans(),
        "summary": st.booleans(),
        "mark": st.sampled_from(",;\t"),
    }
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["long", "wide", "columns"]), EXTRAS)
def test_a_random_study_in_a_random_layout_is_read_back_or_objected_to(read, seed, way, extras):
    rng = np.random.default_rng(seed)
    values = (20 + rng.normal(size=rng.integers([3, 4], 9)).cumsum(1)).round(3)
    time = rng.integers(1, rng.choice([2, 5]), values.shape[1]).cumsum()
    ids = [extras["ids"].format(number + 1) for number in range(len(values))]
    rows, layout = written(values, time, ids, way, extras)
    content = "".join(extras["mark"].join(map(str, row)) + "\n" for row in rows)

    def is_right(curves):
        is_alike = curves.ids.tolist() == ids and np.array_equal(curves.shared_grid, time)
        return is_alike and np.array_equal(curves.values[..., 0], values)

    with warnings.catch_warnings(record=True, action="always") as notes:
        assert is_right(read(content, layout=layout, decimal="."))
        notes.clear()
        try:
            assert is_right(read(content, decimal=".")) or notes
        except InputError as error:
            assert "layout" in str(error) or "--" in str(error)

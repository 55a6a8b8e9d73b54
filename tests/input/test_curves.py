import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fmodels.data import Curves, example_path, load_example
from fmodels.errors import InputError

NAN = np.nan
LONG = pd.DataFrame(
    {"id": [7, 3, 7, 7], "t": [2, 5, 0, 1], "y": [1.0, 2.0, 3.0, NAN], "sex": ["f", "m", None, "f"]}
)


def from_long(frame=LONG, **options):
    return Curves.from_frame(frame, **{"curve": "id", "time": "t", "value": "y", **options})


def test_frame_is_sorted_and_padded_and_keeps_gaps():
    curves = from_long(covariates=["sex"])
    assert curves.ids.tolist() == [7, 3]
    assert_array_equal(curves.time, [[0, 1, 2], [5, NAN, NAN]])
    assert_array_equal(curves.values[..., 0], [[3, NAN, 1], [2, NAN, NAN]])
    assert (curves.channels, curves.domain, curves.shared_grid) == (("y",), (0, 5), None)
    assert curves.covariates["sex"].to_dict() == {7: "f", 3: "m"}
    with pytest.raises(ValueError, match="read-only"):
        curves.values[0, 0] = 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["b", "NA", "007"]), st.integers(-3, 3), st.sampled_from("uv")),
        st.floats(allow_nan=False, allow_infinity=False),
        min_size=1,
    )
)
def test_every_observation_lands_in_its_place(cells):
    rows = [(*place, value) for place, value in cells.items()]
    curves = Curves.from_frame(pd.DataFrame(rows, columns=["curve", "time", "channel", "value"]))
    assert {row[:3]: row[3] for row in curves.to_frame().dropna().itertuples(index=False)} == cells
    assert curves.ids.tolist() == list(dict.fromkeys(curve for curve, _, _ in cells))


def test_ragged_arrays_equal_padded_ones():
    ragged = Curves.from_arrays([[1, 2, 3], [4]], time=[[2, 0, 1], [5]])
    assert ragged.equals(Curves.from_arrays([[2, 3, 1], [NAN, 4, NAN]], [[0, 1, 2], [NAN, 5, NAN]]))
    assert not ragged.equals(ragged.with_values(np.ones((2, 3))))
    assert ragged.select([False, True]).time.tolist() == [[5]]
    assert ragged.select([1, 0]).values[:, 0, 0].tolist() == [4, 2]


def test_covariates_follow_their_curves():
    ages = pd.DataFrame({"age": [30, 70]}, index=["3", "7"])
    assert from_long(covariates=ages).covariates["age"].tolist() == [70, 30]
    assert Curves.from_arrays([[1], [2]], covariates=ages).covariates["age"].tolist() == [30, 70]
    labelled = Curves.from_arrays([[1], [2]], covariates=ages, ids=["7", "3"])
    assert labelled.covariates["age"].tolist() == [70, 30]
    with pytest.warns(UserWarning, match="'3' match no curve"):
        from_long(LONG[LONG["id"] == 7], covariates=ages)


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
def test_dates_become_days_and_back(zone):
    dates = pd.date_range("2024-03-30", periods=3, freq="36h", tz=zone)
    curves = Curves.from_arrays([[1, 2, 3]], time=dates)
    assert curves.shared_grid.tolist() == [0, 1.5, 3]
    assert curves.user_time(1.5) == dates[1]
    assert curves.to_frame()["time"].tolist() == dates.tolist()
    assert_array_equal(curves.numeric_time(curves.user_time([[0.25, NAN]])), [[0.25, NAN]])
    with pytest.raises(InputError, match="are dates"):
        curves.numeric_time([1.0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_long(LONG.assign(y=[1, 2, np.inf, 3])), "7 has an infinite value at time 0"),
        (lambda: from_long(LONG.assign(y=[1, "x", 2, 3])), r"'x' \(curve 3, row 1\)"),
        (lambda: from_long(LONG.assign(y=[1, NAN, 2, 3])), "no observed value in curve 3"),
        (lambda: from_long(LONG.assign(t=[1, 1, 0, 1])), "7 has the time 1 twice .row 0 and row 3"),
        (lambda: from_long(LONG.assign(t=[1, NAN, 0, 2])), "time is missing .curve 3"),
        (lambda: from_long(LONG.assign(id=[1, None, 1, 1])), "id is missing .row 1"),
        (lambda: from_long(value="yy"), "Did you mean 'y'"),
        (lambda: from_long(covariates=["t"]), "'t' changes within curve 7"),
        (lambda: from_long(covariates=LONG), "several rows for curve 7"),
        (lambda: from_long(covariates=LONG[:1]), "no row of covariates for curve 3"),
        (lambda: from_long().select([4]), "no curve 4"),
        (lambda: from_long().with_values(np.ones((2, 2))), "shape"),
        (lambda: Curves.from_arrays([1, 2]), "For a single curve"),
        (lambda: Curves.from_arrays([[], []]), "no observed value"),
        (lambda: Curves.from_arrays([[1, 2]], time=[1]), "2 values but 1 times"),
        (lambda: Curves.from_arrays([[1, 2]], time=[1, 1]), "time 1 twice"),
        (lambda: Curves.from_arrays([[1, 2]], time=[1, NAN]), "time is missing"),
        (lambda: Curves.from_arrays([[1], [2]], ids=["a", "a"]), "'a' is used twice"),
        (lambda: Curves.from_arrays([[1]], covariates={"x": [1, 2]}), "1 curves but 2 rows"),
        (lambda: Curves._from_dataset(xr.Dataset()), "damaged"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "ids", [["a/b", "", "NA"], ["é\0", "007", "<b>"], [3, 1, 2], [1, "a", 2.5]]
)
def test_netcdf_loses_nothing(ids, tmp_path):
    covariates = {
        "a/b": ["NA", "", None],
        "": pd.Categorical(["z", None, "é"], categories=["z", "unused", "é"], ordered=True),
        "time": [True, False, True],
        "maybe": [True, None, False],
        "count": pd.array([1, None, 2**60], dtype="Int64"),
        "bin": pd.cut([1, 2, 3], 2),
        "born": pd.to_datetime(["2001-02-03", None, "1999-12-25"]),
        7: [0.1, NAN, np.inf],
    }
    times = pd.date_range("2024", periods=2, tz="Asia/Tokyo")
    curves = Curves.from_arrays(np.ones((3, 2, 3)), times, covariates, ids, ["°/s", "", "NA"])
    curves._to_dataset().to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    loaded = Curves._from_dataset(xr.load_dataset(tmp_path / "fit.nc", engine="h5netcdf"))
    assert loaded.equals(curves)
    assert loaded.time_origin.utcoffset() == pd.Timedelta(hours=9)
    pd.testing.assert_frame_equal(loaded.covariates, curves.covariates)


def test_xarray_dimensions_are_found_by_name():
    values = np.arange(6.0).reshape(3, 2)
    coords = {"time": [0.0, 0.5, 2.0], "cow": ["a", "b"], "breed": ("cow", ["x", "y"])}
    array = xr.DataArray(values, coords, dims=("time", "cow"), name="milk")
    expected = Curves.from_arrays(
        values.T, [0, 0.5, 2], {"breed": ["x", "y"]}, ["a", "b"], ["milk"]
    )
    assert Curves.from_xarray(array).equals(expected)
    both = Curves.from_xarray(xr.Dataset({"milk": array, "fat": -array}))
    assert both.channels == ("milk", "fat")
    assert_array_equal(both.values[..., 1], -values.T)
    with pytest.raises(InputError, match="Did you mean 'cow'"):
        Curves.from_xarray(array, curve="cows")


def test_scikit_fda_objects():
    grid = SimpleNamespace(
        data_matrix=np.ones((2, 3, 1)), grid_points=([0, 1, 4],), sample_names=(None, None)
    )
    assert Curves.from_skfda(grid).equals(Curves.from_arrays(np.ones((2, 3)), [0, 1, 4]))
    column = np.array([[1.0], [2.0], [3.0]])
    irregular = SimpleNamespace(start_indices=np.array([0, 2]), points=column, values=column)
    assert Curves.from_skfda(irregular).equals(Curves.from_arrays([[1, 2], [3]], [[1, 2], [3]]))
    with pytest.raises(InputError, match="take 2 arguments"):
        Curves.from_skfda(SimpleNamespace(dim_domain=2))


def test_descriptions_show_the_data_as_text():
    curves = Curves.from_arrays([[1, NAN, 3]], ids=["<script>"])
    assert "2 values from 1 to 3, 1 missing" in curves.describe()
    assert "&lt;script&gt;" in curves._repr_html_()
    assert "<script>" not in curves._repr_html_()


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [("growth", (93, 31, 1), 81.3), ("gait", (39, 20, 2), 37), ("weather", (35, 365, 2), -3.6)],
)
def test_examples(name, shape, first):
    curves = load_example(name)
    assert (curves.values.shape, curves.values[0, 0, 0]) == (shape, first)
    assert curves.observed.all()
    assert example_path(name).is_file()


def test_reading_data_does_not_load_jax():
    # The parent package is stubbed, so that this holds whatever it imports itself.
    code = (
        "import sys, types; parent = sys.modules['fmodels'] = types.ModuleType('fmodels');"
        "parent.__path__ = [sys.argv[1]]; import fmodels.data; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, example_path("gait").parents[2]], check=True)


def test_channels_can_be_selected():
    gait = load_example("gait")
    knee = gait.select_channels("KNEE")
    assert knee.channels == ("knee",)
    assert_array_equal(knee.values[..., 0], gait.values[..., 1])
    assert_array_equal(gait.select_channels(["knee", "hip"]).values, gait.values[..., ::-1])
    for names, cause in [
        ("kne", "Did you mean 'knee'"),
        ([], "at least one"),
        (["hip"] * 2, "twice"),
    ]:
        with pytest.raises(InputError, match=cause):
            gait.select_channels(names)

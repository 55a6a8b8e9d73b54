import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fmodels as fm

VALUES = np.arange(24.0).reshape(3, 4, 2)
TABLE = pd.DataFrame({"age": [3.0, np.nan, 5], "site": ["a", "b", "a"]})
NAMES = {"ids": ["x", "y", "z"], "channels": ["hip", "knee"]}
KINDS = {
    "grid": lambda: fm.Curves.from_arrays(VALUES, [0, 1, 3, 4], TABLE, **NAMES),
    "own times": lambda: fm.Curves.from_arrays(
        [VALUES[0], VALUES[1, :2], VALUES[2, :3]],
        [[0, 1, 2, 3], [0.5, 4], [1, 2, 5]],
        TABLE,
        **NAMES,
    ),
    "dates": lambda: fm.Curves.from_arrays(VALUES[..., 0], pd.date_range("2024-01-01", periods=4)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_curves_come_back_from_xarray(kind):
    curves = KINDS[kind]()
    assert fm.Curves.from_xarray(curves.to_xarray()).equals(curves)


def test_names_that_clash_in_xarray_are_refused():
    curves = fm.Curves.from_arrays(VALUES, covariates=TABLE, channels=["age", "knee"])
    with pytest.raises(fm.InputError, match="both be called 'age'"):
        curves.to_xarray()


@pytest.mark.parametrize("kind", ["grid", "own times"])
def test_curves_come_back_from_scikit_fda(kind):
    pytest.importorskip("skfda")
    curves = KINDS[kind]()
    assert fm.Curves.from_skfda(curves.to_skfda(), covariates=TABLE).equals(curves)


@pytest.mark.parametrize("kind", KINDS)
def test_curves_are_plotted_before_any_fit(kind):
    curves = KINDS[kind]()
    figure = curves.plot(by=None if kind == "dates" else "age", units="deg")
    assert [axis.get_ylabel() for axis in figure.axes] == [f"{x} (deg)" for x in curves.channels]
    assert sum(len(lines.get_segments()) for lines in figure.axes[0].collections) == 3
    pyplot.close(figure)

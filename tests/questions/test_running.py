import pytest
import xarray as xr

import fmodels as fm
from fmodels.questions import running
from tests.zoo import table

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(running, "_FIRST_POOLED_RUN", {"chains": 2, "warmup": 30, "draws": 10})
    monkeypatch.setattr(running, "_DOUBLINGS", {"cluster": 2})


def cluster(**given):
    with pytest.warns(fm.ConvergenceWarning, match="has not converged") as caught:
        fit = fm.cluster(table.curves(), **table.ZOO["modal"], progress=False, **given)
    assert [warning.filename for warning in caught] == [__file__]
    return fit


@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
def test_the_printed_call_repeats_a_doubled_run():
    fit = cluster(seed=4)
    call = fit.summary().partition("To repeat the fit: ")[2]
    assert "draws=40, thin=4, seed=4" in call
    again = eval(call, {"fm": fm, "curves": table.curves()})
    for group in ("posterior", "sample_stats"):
        xr.testing.assert_equal(again._record.groups[group], fit._record.groups[group])


def test_a_given_length_is_not_doubled():
    assert cluster(draws=12).idata.posterior.sizes["draw"] == 12


def test_doubling_stops_once_the_chains_have_converged(monkeypatch):
    monkeypatch.setattr(
        fm.Fit, "converged", property(lambda fit: fit._record.budget.draws >= 20), raising=True
    )
    assert cluster()._record.budget.draws == 20

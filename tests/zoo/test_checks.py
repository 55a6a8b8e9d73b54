"""Densities, predictive draws and the papers' outputs, on the stored fit of every model."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpyro.infer.util import log_density

import fmodels as fm
from fmodels.results.arviz_compat import arviz
from tests.support.cases import DATA
from tests.zoo.table import ZOO

pytestmark = pytest.mark.usefixtures("quick_compile")


def stored(name):
    return fm.load(next((DATA / "formats").glob(f"*/{name}.nc")))


@pytest.fixture(scope="module", params=list(ZOO))
def fit(request):
    return stored(request.param)


def test_a_curve_like_the_fitted_ones_is_likelier_than_a_shifted_one(fit):
    near = fit.log_predictive(fit.curves)
    far = fit.log_predictive(
        fit.curves.with_values(fit.curves.values + 3 * (np.arange(10) % 2)[:, None])
    )
    assert list(near.index) == list(fit.curves.ids)
    assert np.isfinite(far).all()
    assert (near > far + 5).all()


def test_arviz_plots_the_posterior_predictive(fit):
    idata, values = fit.posterior_predictive(draws=20), fit.curves.values
    drawn = idata.posterior_predictive["value"]
    assert idata is fit.idata
    assert drawn.dims == ("chain", "draw", "curve", "point", "channel")
    assert (np.isnan(drawn) == np.isnan(values)).all()
    assert np.nanmedian(np.abs(drawn - values)) < 0.3 * np.nanstd(values)
    assert (getattr(arviz(), "plot_ppc", None) or arviz().plot_ppc_dist)(idata) is not None


@pytest.mark.slow
def test_the_prior_predictive_has_the_posteriors_sites(fit):
    idata = fit.prior_predictive(draws=10)
    assert set(idata.prior.data_vars) <= set(idata.posterior.data_vars)
    assert idata.prior_predictive["value"].shape == (1, 10, *fit.curves.values.shape)


def test_lp_is_the_log_joint_density():
    fit = stored("registration")
    draw = {site: x.to_numpy()[1, 3] for site, x in fit.idata.posterior.items()}
    with jax.enable_x64():
        arguments = fit.model.prepare(fit._problem, fit.curves)
        expected = jax.jit(lambda x: log_density(fit.model.model, arguments, {}, x)[0])(draw)
    assert fit.idata.sample_stats["lp"][1, 3] == pytest.approx(float(expected))


def test_distances_between_clusters_are_those_of_their_curves():
    fit = stored("repulsive")
    means = fit.cluster_curves().pivot(index="time", columns="cluster", values="mean")
    (row,) = fit.cluster_distances().itertuples()
    assert row.lower < np.sqrt(np.mean((means[0] - means[1]) ** 2)) < row.upper


@pytest.mark.parametrize("name", ["product-partition", "local"])
def test_singletons_are_counted(name):
    fit = stored(name)
    first = fit._partitions.labels_by_index()[0].reshape(-1, 8)
    expected = np.mean([(np.bincount(draw) == 1).sum() for draw in first])
    means = fit.singleton_count @ fit.singleton_count["n_singletons"]
    assert np.ravel(means)[0] == pytest.approx(expected)
    assert isinstance(fit.plot_coclustering(), Figure)
    with pytest.raises(fm.InputError, match="index must be"):
        fit.plot_coclustering(index=99)


def test_percentile_trajectories_run_over_the_covariate():
    fit = stored("membership")
    found = fit.percentile_trajectories("age", [0, 100]).query("percentile == 100 and age == 9")
    purest = fit.memberships.to_numpy()[fit.memberships.to_numpy()[:, 0].argmax()]
    np.testing.assert_allclose(found["mean"], fit.trajectory(purest, {"age": 9})["mean"])
    assert len(fit.plot_percentiles("age").axes) == 4
    with pytest.raises(fm.InputError, match="does not use 'aeg'"):
        fit.percentile_trajectories("aeg")


def test_percentiles_are_taken_within_groups():
    fit = stored("membership")
    found = fit.percentile_trajectories("age", [100, "mean"], by="group").query("age == 9")
    for group, members in fit.curves.covariates.groupby("group").indices.items():
        shares = fit.memberships.to_numpy()[members]
        for rank, blend in {100: shares[shares[:, 0].argmax()], "mean": shares.mean(0)}.items():
            own = found[(found["group"] == group) & (found["percentile"] == rank)]
            np.testing.assert_allclose(own["mean"], fit.trajectory(blend, {"age": 9})["mean"])
    figure = fit.plot_percentiles("age", by="group")
    figure.canvas.draw()
    assert len(figure.axes) == 2 * 3 + 1
    with pytest.raises(fm.InputError, match="between 0 and 100"):
        fit.percentile_trajectories("age", ["median"])


def test_the_cpo_plot_sets_each_curve_against_itself():
    fits = {name: stored(name) for name in ("membership", "repulsive")}
    points = fm.plot_cpo(fits).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points[:, 0], fits["membership"].curve_criteria()["log_cpo"])

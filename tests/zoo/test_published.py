"""The papers' own settings, and the ways to check their posteriors."""

from dataclasses import replace

import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import fmodels as fm
from fmodels.config import Config
from fmodels.models.registry import model_class
from fmodels.models.spline_mixture.distributions import inverse_wishart
from tests.support.cases import TOLERANCE, coclustering_error, exact_case
from tests.zoo import table

ANALYSES = {
    "repulsive": ("simulation", "ankle", "basketball"),
    "product-partition": ("simulation", "ankle", "basketball"),
    "registration": ("simulation", "acceleration", "height", "velocity", "yeast"),
    "local": ("venice", "simulation"),
    "local-series": ("simulation",),
    "membership": ("simulation", "eeg"),
}
CASES = ("repulsive", "product_partition", "registration", "local", "local_series", "temporal")


def two_channels():
    return table.curves(np.stack([table.values(), table.values()[:, ::-1]], axis=2))


@pytest.mark.parametrize(
    ("name", "analysis"), [(name, each) for name in ANALYSES for each in ANALYSES[name]]
)
def test_every_analysis_binds_to_unstandardised_curves(name, analysis):
    model = model_class(name).as_published(analysis=analysis)
    problem = model._problem(table.curves())
    assert set(model.priors) <= set(model._target(problem).structure.latent)
    np.testing.assert_array_equal(problem.panel.values[1:], problem.curves.values[1:])
    assert Config(name, {"as_published": analysis}).build()._header() == model._header()


def test_overrides_win_site_by_site():
    model = fm.Registration.as_published(
        n_basis=7, fixed={"noise_var": 0.5}, priors={"scale_var": dist.Gamma(2.0, 1.0)}
    )
    assert (model.n_basis, model.degree) == (7, 5)
    assert set(model.priors) == {"cluster_coef", "shift", "scale_var"}
    assert set(model.fixed) == {"shift_var", "noise_var"}


def test_priors_follow_the_settings():
    assert "persistence" in fm.LocalSeries.as_published(persistence_order=0).priors
    assert "persistence_coef" in fm.LocalClustering.as_published().priors
    assert "effect_smooth_var" in fm.MixedMembership.as_published(formula="age").priors
    assert fm.RepulsiveMixture.as_published(noise="independent").noise_scale == 1
    assert fm.RepulsiveMixture.as_published(noise_df=9).noise_df == 9
    curves = fm.Curves.from_arrays(np.random.default_rng(0).normal(size=(4, 90)))
    assert fm.LocalClustering.as_published()._problem(curves).settings.n_basis == 30 + 2


def test_berkeleys_prior_means_are_drawn_for_each_cluster():
    means = [
        fm.Registration.as_published("velocity", prior_seed=seed, n_clusters=60)
        .priors["cluster_coef"]
        .loc
        for seed in (0, 0, 1)
    ]
    assert np.array_equal(means[0], means[1]) and not np.array_equal(means[0], means[2])
    assert stats.kstest(np.ravel(means[0]), stats.norm(1, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fm.Registration.as_published("hieght"), "no analysis 'hieght'.*height"),
        (lambda: fm.Registration.as_published(n_clusters="two"), "n_clusters='two'"),
        (lambda: fm.Registration.as_published(prior_seed=-1), "prior_seed"),
        (lambda: fm.LocalSeries.as_published(analysys="x"), "no setting.*analysis"),
        (lambda: Config("modal", {"as_published": True}).build(), "from no paper"),
        (lambda: fm.RepulsiveMixture.as_published().simulate(n_channels=3), "improper"),
        (lambda: fm.Registration(replicas=3, lowest_heat=1), "lowest_heat"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(fm.InputError, match=message):
        make()


def test_an_improper_inverse_wishart_continues_the_proper_ones():
    """Each degree of freedom multiplies the density by the same function."""
    scale = np.diag([1.0, 2.0, 3.0])
    draws = stats.invwishart(6, scale).rvs(5, random_state=0)
    found = {df: np.diff(inverse_wishart(df, scale).log_prob(draws)) for df in (1.0, 4.0, 7.0)}
    np.testing.assert_allclose(found[1.0], 2 * found[4.0] - found[7.0], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
@pytest.mark.parametrize("name", ANALYSES)
def test_a_published_fit_keeps_its_kernels_and_is_saved_whole(name, tmp_path):
    is_mixture = name in ("repulsive", "product-partition")
    small = table.ZOO[name] | ({"degree": 3} if name == "registration" else {})
    model = model_class(name).as_published(**small)
    fit = model.fit(two_channels() if is_mixture else table.curves(), **table.RUN)
    assert not fit.plan.replaced
    loaded = fm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.model._header() == model._header()
    assert np.isfinite(loaded.extend(10, progress=False).fitted()["mean"]).all()
    assert np.isfinite(loaded.predict(fit.curves.select(table.IDS[:2])).curves["mean"]).all()
    assert fit.report(tmp_path / "report.html").exists()
    if is_mixture:
        with pytest.raises(fm.InputError, match="improper"):
            fit.log_predictive(fit.curves)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
@pytest.mark.parametrize("how", [{"conjugate": False}, {"replicas": 3}], ids=str)
@pytest.mark.parametrize("name", CASES)
def test_nuts_alone_and_tempering_give_the_exact_posterior(name, how):
    kind, arguments, curves, expected = exact_case(name)
    draws = 5000 if "replicas" in how else 20_000
    if "conjugate" in how and "cluster_sd" in arguments["priors"]:
        # Near cluster_sd = 0 lies a funnel, which leaves NUTS a standard error of 0.03 here. So
        # both samplers get a case without it.
        arguments["priors"]["cluster_sd"] = dist.Uniform(0.3, 0.6)
        expected = kind(**arguments).fit(curves, draws=5000, progress=False).coclustering.to_numpy()
    assert coclustering_error(kind(**arguments | how), curves, expected, draws) < TOLERANCE


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
def test_a_run_from_before_nuts_was_alone_goes_on_with_its_own_kernels():
    class Earlier(fm.Registration):
        def recipe(self, problem, target):
            return replace(super().recipe(problem, target), _nuts_alone=False)

    settings = table.ZOO["registration"] | {"conjugate": False}
    fit = Earlier(**settings).fit(table.curves(), **table.RUN)
    longer = fm.Registration(**settings)._extend(fit, 10, progress=False)
    assert longer.plan.steps == fit.plan.steps
    assert "LaneHMC" in longer.plan.kernels_for("warp")

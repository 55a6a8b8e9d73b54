import numpy as np
import pytest

import fmodels as fm
from fmodels.models.local.designs import merging_curves, merging_series
from fmodels.models.simulation import smooth_departures
from fmodels.questions import local_clustering


def chosen(curves, **settings):
    return fm.LocalMixture(**settings)._problem(curves)


def gaussian(seed, n_curves=40):
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 60)
    return fm.Curves.from_arrays(rng.normal(smooth_departures(rng, n_curves, time), 0.1), time)


def test_smooth_curves_get_splines_and_rough_ones_a_partition_for_each_time():
    assert chosen(merging_curves(departure_sd=1).curves).settings.n_basis == 20
    assert chosen(merging_series(n_times=40, run_length=3).curves).settings.series
    with pytest.raises(fm.InputError, match="only one kind"):
        fm.LocalMixture(series=True, n_basis=10)


@pytest.mark.parametrize(
    ("n_points", "given", "n_basis"), [(200, {}, 20), (12, {}, None), (200, {"series": True}, None)]
)
def test_the_question_gives_long_series_few_indices_unless_told(
    monkeypatch, n_points, given, n_basis
):
    monkeypatch.setattr(local_clustering, "answer", lambda _, __, x, own, *___: chosen(x, **own))
    walks = np.random.default_rng(0).normal(size=(60, n_points)).cumsum(1)
    assert fm.cluster_locally(fm.Curves.from_arrays(walks), **given).settings.n_basis == n_basis


@pytest.mark.parametrize("departure_sd", [0, 1])
def test_the_departure_is_measured_within_the_groups(departure_sd):
    problem = chosen(merging_curves(departure_sd=departure_sd).curves)
    sds = np.sqrt(problem.estimates["parts"][0, 0, 2:]) * problem.scaling.scale
    np.testing.assert_allclose(sds, [departure_sd, 1], atol=0.3)


def test_a_curve_that_leaves_its_group_is_not_bundled_with_it():
    curves, truth = merging_curves()
    values = curves.values.copy()
    values[3, 30:60] += 4
    bundle = chosen(curves.with_values(values)).estimates["bundle"]
    assert (bundle == bundle[3]).sum() == 1
    assert bundle.max() < 15
    for members in bundle == np.unique(bundle)[:, None]:
        assert np.unique(truth["label"][:, members], axis=1).shape[1] == 1
    assert chosen(curves, bundle=False).estimates["bundle"].max() == 49


@pytest.mark.parametrize("seed", range(2))
def test_a_gap_keeps_skewed_curves_whole_and_leaves_real_groups(seed):
    curves = gaussian(seed, 80)
    skewed = curves.with_values(np.exp(curves.values))
    assert chosen(skewed).estimates["label"].max() > 0
    assert chosen(skewed, gap=2.5).estimates["label"].max() == 0
    grouped = merging_curves(seed=seed).curves
    with_gap, without = (chosen(grouped, gap=gap).estimates["label"] for gap in (2.5, 0))
    np.testing.assert_array_equal(with_gap, without)


@pytest.mark.slow
def test_skewed_curves_have_no_groups():
    curves = gaussian(2, 80)
    fit = fm.cluster_locally(curves.with_values(np.exp(curves.values)), progress=False)
    assert fit.converged
    assert fit.labels.max() == 0


@pytest.mark.slow
def test_the_bands_of_the_groups_centres_cover():
    time, side, inside = np.linspace(0, 1, 60), np.resize([-1, 1], (40, 1)), []
    for rng in map(np.random.default_rng, range(3)):
        values = rng.normal(np.sin(6 * time) + 3 * side + rng.normal(0, 0.3, (40, 1)), 1.0)
        table = fm.cluster_locally(fm.Curves.from_arrays(values, time)).coefficients()
        level = np.sin(6 * table["time"])
        truth = level + 3 * np.sign(table["mean"] - level)
        inside.append(truth.between(table["lower"], table["upper"]).mean())
    assert 0.88 < np.mean(inside) <= 1


def test_groups_are_found_under_departures_and_spikes_in_two_channels():
    small = {"n_replicates": 6, "n_basis": 10, "n_points": 50, "departure_sd": 0.5}
    (curves, truth), rng = merging_curves(**small), np.random.default_rng(1)
    first = curves.values + 20 * (rng.random(curves.values.shape) < 0.01)
    both = np.concatenate([first, rng.normal(-truth["mean"][..., None] / 2, 2)], axis=2)
    fit = fm.cluster_locally(fm.Curves.from_arrays(both, curves.time[0]), progress=False)
    assert fit.converged
    assert fit.ari(truth["label"])["rand"].mean() > 0.95
    assert set(fit.coefficients()["channel"]) == set(fit.curves.channels)
    both[:, 20:25] = np.nan
    filled = fit.predict(fm.Curves.from_arrays(both[::6], curves.time[0])).curves
    means = filled["mean"].to_numpy().reshape(5, 50, 2)[:, 20:25, 0]
    assert np.sqrt(np.mean((means - truth["mean"][::6, 20:25]) ** 2)) < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "design",
    [
        lambda seed: merging_curves(departure_sd=1, seed=seed),
        lambda seed: merging_series(seed=seed),
    ],
)
def test_the_papers_designs_are_recovered(design, seed):
    curves, truth = design(seed)
    fit = fm.cluster_locally(curves, progress=False)
    assert fit.converged
    assert fit.ari(truth["label"])["rand"].mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("n_curves", [12, 40])
def test_gaussian_curves_have_no_groups(n_curves):
    fit = fm.cluster_locally(gaussian(0, n_curves), progress=False)
    assert fit.converged
    assert fit._partitions.counts.mean() <= 1.2

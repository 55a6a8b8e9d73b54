"""A fit takes a stock model's kernels on trust, so their check is made here."""

import numpy as np
import pytest

import fmodels as fm
from samplers.plan import unchecked_plan
from tests.support.internals import bind
from tests.zoo import table
from tests.zoo.table import ZOO

# Settings that change which kernels run, or what they compute.
OTHERS = [
    ("modal", {"formula": "age", "repulsion": 1.0, "n_scores": None}),
    ("modal", {"n_clusters": 1, "shape_only": True}),
    ("modal", {"n_clusters": 2}),
    ("modal-warped", {"n_shape_scores": None, "n_timing_scores": None, "period": 9}),
    ("trajectory", {"n_clusters": 2, "formula": "age", "random": "1"}),
    ("trajectory", {"n_clusters": 1, "trajectory": "time", "n_basis": None, "random": None}),
    ("latent", {"formula": "age", "repulsion": 1.0}),
    ("latent", {"n_clusters": 1, "shape_only": True}),
    ("warped", {"n_clusters": 2, "shape_only": True, "n_timing_scores": None}),
    ("local-mixture", {"series": True, "n_basis": None}),
    ("blend", {"n_features": 3, "n_eigen": 2, "covariance_formula": "age"}),
    ("repulsive", {"formula": "age", "repulsion": 0.0}),
    ("product-partition", {"formula": None}),
    ("registration", {"n_clusters": 2}),
    ("registration", {"n_clusters": 1, "degree": 1}),
    ("local", {"partition_order": 1, "persistence_order": 0, "discount": 0.2}),
    ("local-series", {"partition_order": 2, "persistence_order": 2}),
    ("membership", {"n_features": 3, "n_eigen": 2, "covariance_formula": "age"}),
    ("membership", {"n_features": 1, "formula": None}),
    ("membership", {"tempering_rungs": 2}),
]
SEVERAL_CHANNELS = sorted(ZOO.keys() - {"registration", "local", "local-series", "membership"})


def assert_the_check_changes_nothing(model, curves):
    target, recipe = bind(model, curves)
    assert recipe.proven
    plan = recipe.plan(target)
    assert not plan.replaced
    assert plan.kernels == unchecked_plan(target, recipe.kernels).kernels


@pytest.mark.parametrize("name", ZOO)
def test_every_stock_kernel_passes(name):
    assert_the_check_changes_nothing(table.model(name), table.curves())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "changes"), OTHERS)
def test_they_pass_under_other_settings(name, changes):
    assert_the_check_changes_nothing(table.model(name, **changes), table.curves())


@pytest.mark.slow
@pytest.mark.parametrize("name", SEVERAL_CHANNELS)
def test_they_pass_with_a_gap_in_one_of_two_channels(name):
    values = np.stack([table.values(), table.values()[:, ::-1]], axis=2)
    values[1, 2, 0] = np.nan
    assert_the_check_changes_nothing(table.model(name), table.curves(values))


class Derived(fm.Registration):
    pass


@pytest.mark.parametrize(
    "model",
    [
        fm.Registration(fixed={"noise_var": 1.0}),
        fm.Registration(priors={"noise_var": {"dist": "Gamma", "concentration": 2, "rate": 1}}),
        fm.Registration(model=lambda *args: fm.Registration().model(*args)),
        fm.Registration(conjugate=False),
        Derived(),
    ],
    ids=["fixed", "prior", "function", "generic kernels", "subclass"],
)
def test_nothing_else_is_taken_on_trust(model):
    assert not bind(model, table.curves())[1].proven

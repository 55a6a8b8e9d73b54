"""What a reader meets: kernels' docstrings, `help`, `repr`, and released model functions."""

import inspect
import pkgutil
import pydoc
import re
from importlib import import_module

import jax
import numpy as np
import pytest

import fmodels as fm
import samplers
from fmodels import models
from fmodels.models.registry import MODELS, model_class
from samplers.compiling import evaluate
from samplers.starts import start_state
from tests.support.cases import DATA
from tests.support.editing import RELEASED, released
from tests.zoo import table

# Bases and plumbing, which make no move of their own.
NO_MOVE = {
    "Regrouping",
    "Kernel",
    "OnModel",
    "OnSite",
    "OnBlock",
    "Stepped",
    "Orbit",
    "Wrapper",
    "Integrated",
}
NO_MOVE |= {"OnLevels"}


def kernels():
    for package in (samplers, models):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for name, kind in inspect.getmembers(import_module(found.name), inspect.isclass):
                is_own = kind.__module__ == found.name and not name.startswith("_")
                if is_own and issubclass(kind, samplers.Kernel) and name not in NO_MOVE:
                    yield kind


def test_every_kernel_states_its_invariant_and_its_source():
    found = list(kernels())
    page = (DATA.parents[1] / "docs" / "api" / "kernels.md").read_text(encoding="utf-8")
    assert set(re.findall("::: (.*)", page)) == {f"{k.__module__}.{k.__name__}" for k in found}
    for kind in found:
        named = [parent for parent in kind.__mro__ if f"`{parent.__name__}`" in kind.__doc__]
        assert any("Invariant:" in each.__doc__ for each in (kind, *named)), kind
        assert "Source:" in kind.__doc__, kind


@pytest.mark.parametrize("name", MODELS)
def test_help_shows_and_explains_every_argument(name):
    kind = model_class(name)
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    defaults = dict(kind().settings) | dict.fromkeys(("model", "priors", "fixed"))
    constructor = re.search(r"__init__\([\s|]*self.*?\)", text, re.S).group()
    for argument, default in defaults.items():
        assert f"{argument}={default!r}" in constructor
        assert re.search(rf"^ +{argument}:", kind.__doc__ + kind.__init__.__doc__, re.M), argument
    assert " ~ " in kind._stock.__doc__
    assert kind(standardize=False).standardize is False
    assert getattr(fm, kind.__name__) is kind


def test_repr_marks_the_priors_that_come_from_the_data():
    assert "noise_var ~ InverseGamma(concentration=1, rate=?)" in repr(fm.RepulsiveMixture())
    assert "concentration=1, rate=0.3)" in repr(fm.RepulsiveMixture(noise_scale=0.3))
    assert "high=?" in repr(fm.RepulsiveMixture(standardize=False))
    assert "coef_var ~ InverseGamma(concentration=1, rate=?)" in repr(fm.LocalClustering())
    assert "scale_tril=?" in repr(fm.LatentMixture())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_model_function_has_the_stock_density(name):
    copy, stock = table.model(name, model=released(name)), table.model(name)
    problem = stock._problem(table.curves())
    old, new = copy._target(problem), stock._target(problem)
    assert old.structure.sites == new.structure.sites
    with jax.enable_x64():
        start = stock.recipe(problem, new).start
        values = start_state(new, getattr(start, "rough", start), np.random.default_rng(0))
    found = evaluate(
        lambda _, both, at: [t.terms(at) for t in both], None, (old, new), values, quick=True
    )
    jax.tree.map(np.testing.assert_allclose, *found)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fmodels.ConvergenceWarning")
@pytest.mark.usefixtures("quick_compile")
@pytest.mark.parametrize("name", RELEASED)
def test_a_released_model_function_keeps_every_kernel(name):
    fit = table.model(name, model=released(name)).fit(table.curves(), **table.RUN)
    assert not fit.plan.replaced
    assert not fit._changed
    assert np.isfinite(fit.predict(table.curves()).curves["mean"]).all()


def test_the_other_mixtures_function_is_refused():
    with pytest.raises(fm.InputError, match="for RepulsiveMixture"):
        fm.ProductPartition(model=fm.RepulsiveMixture().model).fit(table.curves())
    with pytest.raises(fm.InputError, match="for ProductPartition"):
        fm.RepulsiveMixture(model=fm.ProductPartition().model).fit(table.curves())

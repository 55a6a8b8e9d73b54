import jax
import numpy as np

import fmodels as fm
from fmodels.models.registration.designs import mild_warps


def test_bounded_shifts_start_inside_their_bounds_and_near_the_truth():
    curves, truth = mild_warps(seed=1)
    model = fm.Registration.as_published("simulation", n_clusters=5)
    problem = model._problem(curves)
    with jax.enable_x64():
        start = model.recipe(problem, model._target(problem)).start(np.random.default_rng(0))
    assert 0.99 < np.abs(start["shift"]).max() < 1
    assert np.abs(start["shift"] - truth["shift"]).max() < 0.5

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from samplers import compiling, mappings
from samplers.compiling import computed_once, evaluate, evaluate_each


def in_a_tiny_loop(keep, x):
    return jax.lax.fori_loop(0, x[0, 0].astype(int), lambda _, x: keep(x / 2 + 1) * 3, x)


def batched(keep, x):
    return jax.vmap(lambda row: keep(row**2)[::-1])(x)


def differentiated(keep, x):
    return jax.grad(lambda x: (keep(x**2).T ** 2).sum())(x)


@pytest.mark.parametrize("use", [in_a_tiny_loop, batched, differentiated])
def test_an_array_that_is_computed_once_is_the_same(use):
    x = np.arange(2.0, 8.0).reshape(2, 3)
    np.testing.assert_allclose(evaluate(use, computed_once, x), evaluate(use, jnp.asarray, x))


def test_cases_run_side_by_side_keep_their_order_and_precision():
    cases = [(np.full((2, 3), 1 + 1e-12 * case),) for case in range(9)]
    found = evaluate_each(batched, jnp.asarray, cases)
    np.testing.assert_array_equal(found, [x**2 for (x,) in cases])


@pytest.mark.skipif(not mappings.share_in_use(), reason="the system does not list its mappings")
def test_programs_are_let_go_before_the_mappings_run_out(monkeypatch):
    def run(size):
        evaluate(batched, jnp.asarray, np.ones((2, size)))
        return mappings.share_in_use()

    crowded = [run(size) for size in range(101, 131)][-1]
    monkeypatch.setattr(compiling, "_MOST_MAPPED", crowded / 2)
    assert run(131) < crowded
    assert len(compiling._compiled) == 1


def test_programs_run_on_the_default_device_that_the_user_chose():
    script = """
import jax, numpy as np
from samplers.compiling import compiled, run_in_threads
def double(_, x): return 2 * x
def where():
    program = compiled(double, None, np.ones(3, "float32"))
    return run_in_threads(lambda x: program(x).device.id, [(np.ones(3, "float32"),)])[0]
first = where()
with jax.default_device(jax.devices()[1]):
    print(first, where())
print(where())
"""
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    found = subprocess.check_output([sys.executable, "-c", script], env=settings, text=True)
    assert found.split() == ["0", "1", "0"]

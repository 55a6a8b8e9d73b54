"""One measurement, in a process of its own, so that compiling is cold and peak memory its own."""

import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from benchmarks.problems import PROBLEMS, load, scalable


def in_new_process(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def speed(name: str, seed: int) -> dict[str, Any]:
    """A whole fit: imports, reading, compiling, sampling and the verdict on convergence."""
    began, problem = time.perf_counter(), PROBLEMS[name]
    fit = _model(problem.model, problem.settings).fit(
        load(problem), draws=problem.draws, seed=seed, progress=False
    )
    timing = {
        "cold_wall_s": time.perf_counter() - began,
        "compile_cpu_s": fit.timing["compile_cpu"],
    }
    return timing | efficiency(fit) | {"converged": fit.converged, "peak_mb": peak_megabytes()}


def baseline(name: str, seed: int, sweeps: int) -> dict[str, Any]:
    from benchmarks.baseline import numpyro_fit
    from samplers import Budget

    problem = PROBLEMS[name]
    budget = Budget(chains=2, warmup=sweeps, draws=sweeps, seed=seed)
    fit = numpyro_fit(_model(problem.model, problem.settings), load(problem), budget)
    return {} if fit is None else efficiency(fit)


def growth(name: str, n_curves: int, n_points: int, run: dict[str, int]) -> dict[str, Any]:
    """Time a sweep and memory at one size, with the main summaries made too."""
    began = time.perf_counter()
    model = _model(name, {} if name in ("latent", "local-series") else {"n_basis": 10})
    fit = model.fit(scalable(n_curves, n_points), progress=False, **run)
    fit._tables()
    speed = efficiency(fit)
    found = {name: speed[name] for name in ("ms_a_sweep", "slowest", "r_hat")} | fit._headline()
    return found | {"wall_s": time.perf_counter() - began, "peak_mb": peak_megabytes()}


def question(n_curves: int, n_points: int, n_channels: int) -> dict[str, Any]:
    """`fm.cluster` with its defaults at one size, with the main summaries made too."""
    began = time.perf_counter()
    import fmodels as fm

    fit = fm.cluster(scalable(n_curves, n_points, n_channels), progress=False)
    fit._tables()
    wall, timing = time.perf_counter() - began, fit.timing
    return {
        "wall_s": wall,
        "outside_sampler_s": wall - timing["compile_wall"] - timing["sample_wall"],
        "ms_a_sweep": efficiency(fit)["ms_a_sweep"],
        "converged": fit.converged,
        "ari": fm.adjusted_rand_index(fit.labels, [row % 3 for row in range(n_curves)]),
        "peak_mb": peak_megabytes(),
    }


def answered(question: str, curves: Any, settings: dict[str, Any]) -> Any:
    import fmodels as fm

    with warnings.catch_warnings(action="ignore", category=fm.ConvergenceWarning):
        return getattr(fm, question)(curves, **settings, progress=False)


def _model(name: str, settings: dict[str, Any]) -> Any:
    from fmodels import ConvergenceWarning
    from fmodels.models.registry import model_class

    warnings.simplefilter("ignore", ConvergenceWarning)
    return model_class(name)(**settings)


def efficiency(fit: Any) -> dict[str, Any]:
    table, budget, seconds = fit.diagnostics(), fit._record.budget, fit.timing["sample_cpu"]
    ess, counts = table["ess_bulk"], table.reindex(["n_clusters"]).iloc[0]
    return {
        "sample_cpu_s": seconds,
        "ms_a_sweep": 1000 * seconds / (budget.chains * (budget.warmup + budget.draws)),
        "likelihood_ess_s": ess["log_likelihood"] / seconds,
        "count_ess_s": counts["ess_bulk"] / seconds,
        "count_r_hat": counts["r_hat"],
        "slowest": ess.idxmin() if ess.notna().any() else "",
        "slowest_ess_s": ess.min() / seconds,
        "r_hat": table["r_hat"].max(),
    }


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)

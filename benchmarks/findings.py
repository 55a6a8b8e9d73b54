"""Whether the intervals for a paper cover, in simulated cohorts with many doubtful labels.

Beside each is the usual interval that takes the best labels as known. With --cost, it times each
result beside the fit instead.
"""

import argparse
import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import fmodels as fm
from benchmarks.measure import answered
from fmodels.config import parse_assignments
from fmodels.results.bands import band
from fmodels.results.odds import log_odds

_VISITS = np.arange(8.0)
_LOG_ODDS, _OUTCOMES, _SHARES = 0.1, np.array([50.0, 60.0]), np.array([0.2, 0.6])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.findings", description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--subjects", type=int, default=250)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--cost", action="store_true")
    parser.add_argument("--seed", type=int, default=0, help="that of the first study")
    given = parser.parse_args()
    settings = {"n_clusters": 2, "formula": "age"} | parse_assignments(given.set)
    if given.cost:
        print(cost(study(given.seed, given.subjects)[0], settings).round(3).to_string())
        return
    rows = []
    for seed in range(given.seed, given.seed + given.studies):
        rows.append(coverage(*study(seed, given.subjects), settings))
        if len(rows) % 10 == 0 or len(rows) == given.studies:
            means = pd.DataFrame(rows).mean().round(3).to_string()
            print(f"\nAfter {len(rows)} studies\n{means}", flush=True)


def study(seed: int, n: int) -> tuple[fm.Curves, np.ndarray, np.ndarray]:
    """The curves, the groups, and the second's fall at each visit. Its shape is drawn."""
    rng = np.random.default_rng(seed)
    age, share = rng.normal(70, 7, n), _VISITS / _VISITS[-1]
    group = rng.binomial(1, expit(_LOG_ODDS * (age - rng.uniform(68, 74))))
    fall = rng.uniform(3.4, 4.2) * share ** rng.uniform(1, 2)
    own = rng.normal(27, 1.3, (n, 1)) + rng.normal(0, 0.9, (n, 1)) * share
    values = own - np.outer(group, fall) + rng.normal(size=(n, len(_VISITS)))
    later = _OUTCOMES[group] + 2 * (rng.gamma(9, size=n) - 9)
    table = {"age": age, "later": later, "event": rng.binomial(1, _SHARES[group])}
    return fm.Curves.from_arrays(values, _VISITS, pd.DataFrame(table)), group, fall


def coverage(
    curves: fm.Curves, group: np.ndarray, fall: np.ndarray, settings: dict[str, Any]
) -> dict[str, float]:
    fit, covariates = answered("cluster", curves, settings), pd.DataFrame(curves.covariates)
    labels = fit.labels.to_numpy()
    sign = 1 if np.mean(labels == group) > 0.5 else -1
    found = {"converged": fit.converged, "entropy": fit.quality()["entropy"][0]}
    found |= {"doubtful": len(fit.doubtful()) / len(curves)}

    def covers(name: str, truth: Any, ours: pd.DataFrame, *known: Any) -> None:
        for prefix, (lower, upper) in {
            "": ours[["lower", "upper"]].T.values,
            "known: ": known,
        }.items():
            inside = (lower <= truth) & (truth <= upper)
            found[prefix + name] = inside.all() if name == "difference" else inside.mean()

    design = np.c_[np.ones(len(labels)), covariates["age"] - 70]
    known = band(log_odds(design, np.tile(labels, (1000, 1)), 2)[:, 0, 1])
    odds = fit.effects().query("part == 'odds' and term == 'age'")
    covers("odds", sign * _LOG_ODDS, odds, *known[1:])
    for name, truth in {"later": _OUTCOMES, "event": _SHARES}.items():
        mean, error = covariates[name].groupby(labels).agg(["mean", "sem"]).T.to_numpy()
        covers(name, truth[::sign], fit.relate(name), mean - 1.96 * error, mean + 1.96 * error)
    rng, values = np.random.default_rng(0), curves.values[..., 0]
    one, other = (values[labels == each] for each in (0, 1))
    resampled = [rng.choice(each, (1000, len(each))).mean(1) for each in (one, other)]
    gaps = fit.cluster_differences(simultaneous=True, n_points=len(_VISITS))
    covers("difference", sign * fall, gaps, *band(np.subtract(*resampled), 0.95, 1)[1:])
    return found


def cost(curves: fm.Curves, settings: dict[str, Any]) -> pd.DataFrame:
    """Each result starts from a fit that has only its labels."""
    began = time.process_time()
    fit = answered("cluster", curves, settings)
    fit.labels  # noqa: B018
    whole, rows, kept = time.process_time() - began, {}, dict(fit._cached)
    members = {"probabilities": None, "aligned": None, "relate": ("later",)}
    members |= dict.fromkeys(("quality", "effects", "cluster_differences", "methods"), ())
    for name, arguments in members.items():
        fit._cached = {kind: dict(cached) for kind, cached in kept.items()}
        tracemalloc.start()
        began, found = time.process_time(), getattr(fit, name)
        if arguments is not None:
            found(*arguments)
        seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows[name] = {"cpu_s": seconds, "of_the_fit": seconds / whole, "peak_mb": peak / 1e6}
    return pd.DataFrame.from_dict({"fit": {"cpu_s": whole}} | rows, orient="index")


if __name__ == "__main__":
    main()

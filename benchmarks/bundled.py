"""Each question, and `explore`, on each bundled set: one cold run with the defaults."""

import argparse
import time
import warnings
from typing import Any

import pandas as pd

from benchmarks.measure import in_new_process

QUESTIONS = ("cluster", "register", "unmix", "cluster_locally", "explore")
SETS = ("growth", "gait", "weather")


def timed(question: str, example: str, seed: int) -> dict[str, Any]:
    """CPU-seconds are those of the whole process, imports included."""
    import fmodels as fm

    warnings.simplefilter("ignore")
    found = getattr(fm, question)(fm.load_example(example), seed=seed, progress=False)
    fits = list(found.fits.values()) if question == "explore" else [found]
    return {
        "converged": all(fit.converged for fit in fits),
        "draws": max(fit._record.budget.draws for fit in fits),
        "sampling": round(sum(fit.timing["sample_cpu"] for fit in fits)),
        "CPU-s": round(time.process_time()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bundled", description=__doc__)
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=QUESTIONS)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--seed", type=int, default=0)
    options, rows = parser.parse_args(), {}
    for question in options.questions:
        for example in options.sets:
            rows[question, example] = in_new_process(timed, question, example, options.seed)
            print(question, example, rows[question, example], flush=True)
    print(f"\n{pd.DataFrame(rows).T.to_string()}")


if __name__ == "__main__":
    main()

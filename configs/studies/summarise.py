"""Turns the tables of finished sweeps into the figures of docs/studies.md.

python summarise.py cells OUT/sweep.csv
python summarise.py repulsion OUT/sweep.csv repulsion.png
"""

import argparse

import pandas as pd

NOT_MEASURES = ["replicate", "r_hat", "fit", "error"]
SERIES = r"p = 10, A = 10, correlated, repulsion (\d+), variances 50 and 25"


def cells(table: pd.DataFrame) -> None:
    """Each measure's mean and standard error, over all fits and over those that converged."""
    keys = list(table.columns[: table.columns.get_loc("replicate")])
    measures = table.drop(columns=NOT_MEASURES).groupby(keys or (lambda _: "all"), sort=False)
    for cell, rows in measures:
        rows = rows.drop(columns=keys).dropna(axis=1, how="all").astype(float)
        settled = rows[rows["converged"] == 1].mean()
        found = {"mean": rows.mean(), "se": rows.sem(), "mean if converged": settled}
        print(f"\n{cell}: {len(rows)} data sets\n{pd.DataFrame(found).round(3)}")


def repulsion(table: pd.DataFrame, path: str) -> None:
    """Figures 2 and 3 of Pedroso et al., at p = 10 and A = 10."""
    from matplotlib import pyplot

    strength = table["case"].str.extract(SERIES)[0].astype(float)
    labels = {
        "mean_clusters": "Clusters",
        "posterior_rand": "Rand index",
        "cluster_distance": "Distance between clusters",
    }
    figure, axes = pyplot.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
    for axis, (measure, label) in zip(axes, labels.items(), strict=True):
        groups = {f"{key:g}": values for key, values in table[measure].groupby(strength)}
        axis.boxplot(list(groups.values()))
        axis.set(xticklabels=list(groups), xlabel="Repulsion", ylabel=label)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["cells", "repulsion"])
    parser.add_argument("table")
    parser.add_argument("image", nargs="?", default="repulsion.png")
    given = parser.parse_args()
    if given.what == "cells":
        cells(pd.read_csv(given.table))
    else:
        repulsion(pd.read_csv(given.table), given.image)

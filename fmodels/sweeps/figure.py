"""The comparison plot of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmodels.figures import colour, plain, wrapped_panels
from samplers.files import atomically

_REPEATS = ("replicate", "seed")
_SLANTED: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor", "size": 8}
_NOT_DRAWN = ("waic", "lpml", "ess_bulk", "sweeps", "cpu_seconds", "converged", "fit", "error")


def save_comparison(table: pd.DataFrame, varied: list[str], path: Path) -> None:
    """Each measure against the axis with most values; a line for each setting of the others."""
    from matplotlib import pyplot

    axes_names = [name for name in varied if name not in _REPEATS] or varied[:1] or ["fit"]
    across = max(axes_names, key=lambda name: table[name].nunique())
    others = [name for name in axes_names if name != across and table[name].nunique() > 1]
    measures = [name for name in table if name not in (*varied, *_NOT_DRAWN)]
    places, ticks = pd.factorize(table[across].astype(str))
    lines = [", ".join(f"{k}={row[k]}" for k in others) for row in table.to_dict("records")]
    groups = list(table.assign(_place=places).groupby(np.array(lines), sort=False))
    figure, axes = wrapped_panels(max(len(measures), 1), 3)
    for axis, measure in zip(axes, measures, strict=False):
        for index, (name, rows) in enumerate(groups):
            nudge = 0.3 * ((index + 0.5) / len(groups) - 0.5)
            axis.plot(rows["_place"] + nudge, rows[measure], ".", color=colour(index), alpha=0.35)
            mean = rows.groupby("_place")[measure].mean()
            axis.plot(mean.index + nudge, mean, "o-", color=colour(index), label=plain(name))
        slant = _SLANTED if sum(map(len, ticks)) > 36 else {}
        axis.set_xticks(range(len(ticks)), [plain(tick)[:36] for tick in ticks], **slant)
        axis.set(xlabel=plain(across), ylabel=measure)
    if others and measures:
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=3,
            frameon=False,
        )
    with atomically(path) as partial:
        figure.savefig(partial, format="png", dpi=120)
    pyplot.close(figure)

"""The fits of a user's own model function. All that they say comes from that function."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmodels import figures
from fmodels.errors import InputError
from fmodels.results import layout
from fmodels.results.bands import batches, unit_grid
from fmodels.results.clustering import ClusteringFit
from fmodels.results.fit import Fit
from fmodels.results.record import by_site
from fmodels.style import styled

_DIAGNOSED_CURVES = 500


class CustomFit(Fit[Any]):
    """The fit of a function that has no site `label`."""

    @styled
    def plot(self) -> Figure:
        """The curves in grey, under their fitted means."""
        assert self._record.fitted is not None
        problem, names = self._problem, self.curves.channels
        mean = problem.scaling.restore(self._record.fitted["mean"].to_numpy())
        mean, time = (
            np.where(self.curves.observed, mean, np.nan),
            figures.place(problem, problem.panel.time),
        )
        figure, axes = figures.wrapped_panels(len(names), 2, size=(5.6, 3.8))
        for channel, axis in enumerate(axes):
            figures.label_time(axis, problem)
            figures.draw_lines(axis, time, self.curves.values[..., channel], "0.7")
            figures.draw_lines(axis, time, mean[..., channel], figures.colour(0), alpha=0.7)
            axis.set_ylabel(figures.quantity(names[channel]))
        return figure

    def _invariants(self) -> dict[str, np.ndarray]:
        return _unswitched_sites(self._record.groups["posterior"])


class CustomClusteringFit(ClusteringFit[Any]):
    """For a function with a `label` for each curve. A cluster's curve is its members' mean."""

    def _invariants(self) -> dict[str, np.ndarray]:
        return super()._invariants() | _unswitched_sites(self._record.groups["posterior"])

    def _kept_without_code(self) -> xr.Dataset:
        return super()._kept_without_code().assign(slot_curves=slot_curves(self))

    def _cluster_draws(
        self, estimate: np.ndarray, slots: np.ndarray, samples: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        return np.take_along_axis(kept_slot_curves(self, time), slots[..., None, None], axis=1)


def slot_curves(fit: Any) -> xr.DataArray:
    """The mean of each slot's curves. If they have their own times, they are bound to a grid."""
    panel, samples = fit._problem.panel, fit._spread(1000)
    time, curves, labels = panel.time[0], fit.curves, fit._slots(samples)
    if not np.allclose(panel.time, time):
        time = unit_grid(101)
        curves = layout.on_grid(curves, time, fit._problem)
    members, means = labels[:, None] == np.arange(labels.max() + 1)[:, None], []
    for some in batches(len(samples), curves.values.size):
        drawn = fit._function.measured(samples[some], curves)[0]
        means.append(np.einsum("skn,sntc->sktc", members[some], drawn))
    mean = np.concatenate(means) / members.sum(2).clip(1)[..., None, None]
    return xr.DataArray(mean, {"node": time}, ("sample", "slot", "node", "channel"))


def kept_slot_curves(fit: Any, time: np.ndarray) -> np.ndarray:
    """(sample, slot, point, channel)."""
    if fit._record.fitted is None:
        raise InputError("The model function gave no mean curves when it was fitted.")
    kept = fit._record.fitted["slot_curves"]
    lines = [np.interp(time, kept["node"], each) for each in np.eye(len(kept["node"]))]
    return np.transpose(lines) @ kept.to_numpy()


def _unswitched_sites(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Every site but `label`, for up to 500 curves. One by cluster is taken at each curve's own."""
    if "curve" in posterior.dims:
        posterior = posterior.isel(
            curve=figures.evenly(posterior.sizes["curve"], _DIAGNOSED_CURVES)
        )
    found = by_site(posterior)
    label = found.pop("label", None)
    return {
        site: (x.isel(cluster=label) if label is not None and "cluster" in x.dims else x).to_numpy()
        for site, x in found.items()
        if "stick" not in x.dims
    }

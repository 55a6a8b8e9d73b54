"""The model function, bound to a fit's curves."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import xarray as xr

from fmodels.data import Curves
from fmodels.errors import InputError, NotStoredError, warn
from fmodels.results import replicates
from fmodels.results.bands import band
from fmodels.results.parts import Part
from samplers import ModelError, Target
from samplers.compiling import evaluate
from samplers.prediction.measuring import measured
from samplers.staleness import check_same_density

_BAND_DRAWS, _MOST_NUMBERS = 1000, 2e7


class BoundFunction(Part):
    @property
    def target(self) -> Target:
        """An edited function is bound anew, since what it reads may have changed."""
        if self.fit.model._is_stock:
            return self._stock_target
        target = self.fit.model._target(self.fit._problem)
        try:
            check_same_density(self.fit._record.state, target)
        except ModelError as error:
            raise InputError(str(error)) from None
        return target

    @cached_property
    def _stock_target(self) -> Target:
        return self.fit.model._target(self.fit._problem)

    @cached_property
    def changed(self) -> list[str]:
        """The terms of a curve's density that are not stock. With none, the closed forms hold."""
        if self.fit._record.changed is not None:
            return self.fit._record.changed
        try:
            return self.fit.model._changed(self.fit)
        except NotStoredError as error:
            message = f"The stock model answers, unchecked against the edited one. {error}"
            warn(message)
            return []

    @cached_property
    def fixed_for_all(self) -> dict[str, np.ndarray]:
        """Values that are given curve by curve say nothing of a new one."""

        def is_by_curve(site: str, value: np.ndarray) -> bool:
            whole, dims = self._stock_target.structure[site], self.fit.model._dims.get(site, ())
            is_own = whole.in_plate("curve") or dims[:1] == ("curve",)
            return is_own and value.ndim == len(whole.shape) and len(value) > 1

        return {site: x for site, x in self.fit.model.fixed.items() if not is_by_curve(site, x)}

    def values(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """(sample, ...): all that the model function needs to run."""
        structure = self.target.structure
        sites = map(structure.__getitem__, structure.names("latent", "fixed"))
        return {s.name: self.fit._sampled_draws(s.name, samples).astype(s.dtype) for s in sites}

    def measured(self, samples: np.ndarray, curves: Curves) -> list[np.ndarray]:
        """(sample, curve, point, channel), without noise and with it, at the times of `curves`."""
        model, target, values = self.fit.model, self.target, self.values
        if curves is not self.fit.curves:
            target = model._bound(*model.prepare(self.fit._problem, curves))
            values = self.fit._values_by_curve
        draws = values(samples), self.fit._members(samples), np.zeros(2, np.uint32)
        found = evaluate(measured, (), None, target, *draws)[:2]
        return [each.reshape(-1, *curves.values.shape) for each in found]

    def fitted(self, level: float = 0.95) -> xr.Dataset:
        """The fitted curves by the model function itself."""
        count = int(np.clip(_MOST_NUMBERS / self.fit.curves.values.size, 20, _BAND_DRAWS))
        means = self.measured(self.fit._spread(count), self.fit.curves)[0]
        dims = ("curve", "point", "channel")
        return xr.Dataset({name: (dims, x) for name, x in band(means, level)._asdict().items()})

    def groups_with_lp(self) -> dict[str, xr.Dataset]:
        """The log density is worked out on first use, unless the model function was not stored."""
        groups = self.fit._record.groups
        if "lp" not in groups["sample_stats"]:
            with suppress(InputError):
                lp = ("chain", "draw"), replicates.log_joint(self.fit)
                groups["sample_stats"] = groups["sample_stats"].assign(lp=lp)
        return groups

"""What a registration fit reports."""

import numpy as np
import pandas as pd
import xarray as xr

from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.models.registration.alignment import Amplitude
from fmodels.models.registration.inputs import Constants
from fmodels.models.registration.results.density import TemplateDraws, log_densities
from fmodels.models.registration.results.draws import WarpResults
from fmodels.models.registration.results.identify import warp_batches
from fmodels.models.registration.results.predict import predict_curves
from fmodels.models.registration.results.warps import CAPTION, QUARTILES, Warps
from fmodels.results.partition_part import Partitions
from fmodels.results.parts import from_part
from fmodels.results.prediction import PredictiveDraws
from fmodels.results.report import Section

_DENSITY_DRAWS = 60


class RegistrationFit(WarpResults):
    """Clusters with their templates (`cluster_curves`), and each curve's warp, scale and shift.

    Whatever a cluster's curves share is given to its template. A curve's own warp, scale and shift
    are summarised over the draws in which it is in its cluster of `labels`.
    """

    _plot_caption = CAPTION
    _if_not_white = "Try fm.register, in which a curve may depart from its template."
    _parts = Partitions, Warps
    registered, amplitudes = from_part(Warps.registered), from_part(Warps.amplitudes)
    warp_size, plot = from_part(Warps.warp_size), from_part(Warps.plot)
    _template_band = WarpResults._cluster_band

    def warps(
        self, level: float = 0.95, n_points: int | None = None, centred: bool = True
    ) -> pd.DataFrame:
        """The template's time that each curve has reached at each `time`, with a pointwise band.

        Args:
            n_points: Use this many equally spaced times, not each curve's own.
            centred: If false, the warps as sampled, with the warp that a cluster shares left in.
        """
        return Warps(self).warp_table(level, n_points, centred)

    def _invariants(self) -> dict[str, np.ndarray]:
        lead, samples = self._chains("label").shape[:2], np.arange(len(self._common.clock))
        parts = warp_batches(len(self.curves), len(samples) * self._common.clock.shape[-1])
        warp = np.concatenate([self._warp_draws(r, samples, QUARTILES, True) for r in parts], 1)
        amplitude = np.concatenate([self._amplitude_draws(rows, samples) for rows in parts], 1)
        own = {"warp": warp, "scale": amplitude[..., 0], "shift": amplitude[..., 1]}
        found = {site: draws.reshape(*lead, -1) for site, draws in own.items()}
        # A variance is left without a use when the prior that it belongs to is swapped.
        unused = {f"{site}_var" for site in self.model.priors | self.model.fixed}
        for site in ("noise_var", "scale_var", "shift_var"):
            if self._has(site) and site not in unused:
                found[site] = self._chains(site)
        sampled = {site: draws for site, draws in found.items() if site not in self.model.fixed}
        return super()._invariants() | sampled

    def _findings(self) -> list[str]:
        return super()._findings() + Warps(self).findings()

    def _sections(self) -> list[Section]:
        return super()._sections() + Warps(self).sections()

    def _recovery(self, truth: dict[str, np.ndarray]) -> dict[str, float]:
        return super()._recovery(truth) | Warps(self).recovery(truth)

    def _cautions(self) -> list[str]:
        return (
            []
            if self.settings.n_clusters
            else self._partitions.cap_cautions(self.settings.max_clusters)
        )

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        probabilities, mean, noise_sd = predict_curves(self, panel, time, rng)
        clusters = {"cluster": [*range(probabilities.shape[1] - 1), -1]}
        table = xr.DataArray(probabilities, clusters, ("curve", "cluster"), name="probabilities")
        return PredictiveDraws(table, mean, noise_sd)

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        samples, constants = self._spread(_DENSITY_DRAWS), Constants.of(self.settings)
        sites = ("weights", "cluster_coef", "noise_var", "scale_var", "shift_var")
        weights, coef, noise_var, *variances = (self._draws(site, samples) for site in sites)
        var = np.stack(variances, axis=2)
        draws = TemplateDraws(
            weights, coef, noise_var, Amplitude(np.zeros(var.shape) + np.array([1, 0]), var)
        )
        return log_densities(panel, draws, constants.pieces, constants.warp_concentration, rng)

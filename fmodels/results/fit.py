"""A model fitted to curves."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fmodels.data import Curves
from fmodels.data.scaling import Panel
from fmodels.errors import InputError
from fmodels.files import check_writable
from fmodels.results import criteria, diagnostics, storage
from fmodels.results.arviz_compat import inference_data
from fmodels.results.bands import Band, band, band_table, batches, join_bands
from fmodels.results.checks import Checks
from fmodels.results.function import BoundFunction
from fmodels.results.new_curves import NewCurves
from fmodels.results.parts import Part, from_part, value_of_part
from fmodels.results.prediction import PredictiveDraws
from fmodels.results.predictor import Predictor
from fmodels.results.record import RunRecord, by_site, likelihood_site
from fmodels.results.report import Section
from fmodels.results.summary import Summary
from fmodels.settings import Problem, SettingsT
from samplers import Plan

_BAND_DRAWS = 1000
_OF_SUBJECTS = ("label", "spread", "subject_effect", "subject_score")
PartT = TypeVar("PartT", bound=Part)


class Fit(Generic[SettingsT]):
    """Posterior draws and their summaries. Made by a model's `fit`, or by `fmodels.load`.

    Summaries are in the user's units. Sites in `idata` are on the scale of the priors.
    """

    model: Any
    _parts: ClassVar[tuple[type[Part], ...]] = ()
    _predictor: ClassVar[type[Predictor]] = Predictor
    _reweighs: ClassVar[bool] = False
    """Whether the draws can be reweighted to leave a curve out, or else the model is refitted."""
    _if_not_white: ClassVar[str] = "Try a model in which a curve can take more shapes."
    """What to try when the residuals are correlated."""

    def __init__(self, model: Any, problem: Problem[SettingsT], record: RunRecord) -> None:
        self.model = model
        self._problem = problem
        self._record = record
        self._cached: dict[type, dict[str, Any]] = {}

    summary, report = from_part(Summary.summary), from_part(Summary.report)
    predict, log_predictive = from_part(NewCurves.predict), from_part(NewCurves.log_predictive)
    held_out, worst_fitted = from_part(Checks.held_out), from_part(Checks.worst_fitted)
    posterior_predictive = from_part(Checks.posterior_predictive)
    prior_predictive = from_part(Checks.prior_predictive)
    residual_autocorrelation = from_part(Checks.residual_autocorrelation)
    _repr_html_, _misfits = from_part(Summary.html), from_part(Checks.misfits)
    _changed = value_of_part(BoundFunction.changed)

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them."""
        return inference_data(self._groups())

    @property
    def curves(self) -> Curves:
        return self._problem.curves

    @property
    def settings(self) -> SettingsT:
        """The model's settings, with those that depend on the data filled in."""
        return self._problem.settings

    @property
    def plan(self) -> Plan:
        """Which kernel moved each site, and why any was replaced."""
        return self._record.plan

    @property
    def timing(self) -> dict[str, float]:
        """Wall and CPU seconds spent compiling, and sampling with warm-up."""
        return dict(self._record.timing)

    @property
    def converged(self) -> bool:
        """Whether R-hats are at most 1.05, bulk ESS at least 100, and the chains cluster alike."""
        return not self._failures

    @cached_property
    def problems(self) -> list[str]:
        """Every reason to distrust this fit, each with what to do."""
        found = []
        if not self._record.complete:
            found.append("The run was interrupted; fit.extend continues it.")
        if self._failures:
            found.append(
                f"The fit has not converged: {'; '.join(self._failures)}. Run longer, with "
                "fit.extend or more warmup and draws. If the chains still disagree, use a simpler "
                "model, such as one with fewer basis functions or clusters."
            )
        share = float(self._record.groups["sample_stats"]["divergence_rate"].mean())
        if share > 0.05:
            found.append(
                f"{share:.0%} of one kernel's trajectories diverged. "
                "Use a longer warmup or tighter priors."
            )
        return found + self._cautions()

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and ESS of quantities that label switching cannot affect; a vector's worst."""
        return self._diagnostics.copy()

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """Each curve's posterior mean and pointwise credible band, at its observed points."""
        if self._record.fitted is None:
            samples = self._spread(min(_BAND_DRAWS, max(int(2e8 / self.curves.values.size), 200)))
            parts = batches(len(self.curves), len(samples) * self.curves.values[0].size)
            found = join_bands(band(self._curve_draws(rows, samples), level) for rows in parts)
        elif level == 0.95:
            found = Band(*(self._record.fitted[name].to_numpy() for name in Band._fields))
        else:
            found = Band(*(self._function.fitted(level).to_dataarray().to_numpy()))
        return self._curve_table(found, self.curves, self.curves.time, self.curves.observed)

    def criteria(self) -> pd.Series:
        """LOO, WAIC and LPML over curves, as log densities: higher is better."""
        return criteria.total_criteria(self._pointwise_criteria)

    def extend(self, draws: int, progress: bool = True) -> Self:
        """A new fit with `draws` more sweeps a chain: the same as one longer run would give."""
        return self.model._extend(self, draws, progress)

    def plot(self) -> Figure:
        """The model's main figure."""
        raise NotImplementedError

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> Path:
        """Write one NetCDF file, which `fmodels.load` and ArviZ open."""
        path = check_writable(path, overwrite)
        if self._record.edits.source is not None or self.model.priors:
            # The loaded fit may lack the code that gives it.
            self._groups()
        return storage.save(path, self.model._header(), self._problem, self._record)

    def __repr__(self) -> str:
        return self.summary()

    # What each model supplies.

    def _curve_draws(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(sample, row, point, channel): the curves without noise, on the model's scale."""
        raise NotImplementedError

    def _log_densities(
        self, curves: Curves, panel: Panel, own: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, curve): the log of the density given each draw, or of an unbiased estimate of it.

        `own` (curve,) is each one's place among the fitted curves, where it is left out, or -1.
        """
        raise InputError(f"{type(self.model).__name__} has no density for whole curves.")

    @property
    def _has_closed_forms(self) -> bool:
        """Whether `_predict` and `_log_densities` hold. Else the model function answers."""
        return not self._changed

    @property
    def _has_own_noise(self) -> bool:
        """Whether a curve's residuals may be scaled by their own size, as counts' may not."""
        return True

    def _spikes(self, panel: Panel) -> np.ndarray:
        """(curve, point, channel): the points that the model would set aside."""
        return np.zeros(panel.values.shape, bool)

    def _own_estimates(self, new: Curves | None) -> dict[str, np.ndarray]:
        """The estimates that have a row for each curve: of new curves, or else the fitted ones."""
        return {}

    def _values_by_curve(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """The same for the curves as they are bound when they are new."""
        return {
            site: self._for_each_curve(site, x, 1)
            for site, x in self._function.values(samples).items()
        }

    def _kept_without_code(self) -> xr.Dataset:
        """What a saved fit holds of a mean that is not stock, since it cannot hold the function."""
        return self._function.fitted()

    def _assignment(self, own: dict[str, np.ndarray], samples: np.ndarray) -> xr.DataArray | None:
        """From draws (sample, curve, ...) of new curves' sites `label` or `membership`."""
        return None

    def _invariants(self) -> dict[str, np.ndarray]:
        """Draws (chain, draw, ...) of quantities that label switching cannot affect."""
        return self._of_parts("invariants")

    def _disagreements(self) -> list[str]:
        """Clauses that name further ways in which the chains differ."""
        return [clause for kind in self._parts for clause in kind(self).disagreements()]

    def _cautions(self) -> list[str]:
        """Sentences on anything else that is amiss, such as a cap that was reached."""
        return []

    def _findings(self) -> list[str]:
        """The sentences of the summary."""
        return []

    def _sections(self) -> list[Section]:
        """The model's part of the report."""
        return [Section("Curves", figure=self.plot())]

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The CSV files of `fmodels fit`, by name."""
        return {"fitted": self.fitted()} | self._of_parts("tables")

    def _overview(self) -> pd.DataFrame | None:
        """A small table for a notebook to show."""
        return None

    def _headline(self) -> dict[str, float]:
        """The numbers by which a sweep compares fits."""
        return self._of_parts("headline")

    def _recovery(self, truth: dict[str, Any]) -> dict[str, float]:
        """How well the fit recovers the truth of a simulation."""
        return {}

    def _predict(
        self, curves: Curves, panel: Panel, time: np.ndarray, rng: np.random.Generator
    ) -> PredictiveDraws:
        """Draws for new curves at `time` (curve, point), which is on [0, 1]."""
        raise NotImplementedError

    # Shared by the members above.

    def _part(self, kind: type[PartT]) -> PartT:
        """Or the variant of it that this family lists."""
        return next((each for each in self._parts if issubclass(each, kind)), kind)(self)

    def _of_parts(self, hook: str) -> dict[str, Any]:
        return {k: x for kind in self._parts for k, x in getattr(kind(self), hook)().items()}

    @property
    def _function(self) -> BoundFunction:
        return BoundFunction(self)

    def _groups(self) -> dict[str, xr.Dataset]:
        return self._function.groups_with_lp()

    def _chains(self, site: str) -> np.ndarray:
        """(chain, draw, ...): a site's draws, as the fit's summaries take them."""
        return self._for_each_curve(site, self._sampled_chains(site), 2)

    def _for_each_curve(self, site: str, draws: np.ndarray, axis: int) -> np.ndarray:
        """A site that belongs to subjects, repeated for each of their curves."""
        if self._problem.subject_name and site in _OF_SUBJECTS:
            return np.take(draws, self._problem.subjects.of_curve, axis)
        return draws

    def _sampled_chains(self, site: str) -> np.ndarray:
        """The same as they were sampled, or a fixed value repeated."""
        posterior = self._record.groups["posterior"]
        if site in self._sites:
            return self._sites[site].to_numpy()
        if not self._has(site):
            raise InputError(
                f"This needs the site {site!r}, which the edited model lacks. "
                f"Keep it, if only as numpyro.deterministic({site!r}, ...)."
            )
        # The chains' last state holds each fixed value at the site's full shape.
        fixed = self._record.state.state[f"current:values:{site}"][0]
        return np.broadcast_to(
            fixed, (posterior.sizes["chain"], posterior.sizes["draw"], *fixed.shape)
        )

    def _has(self, site: str) -> bool:
        return site in self._sites or f"current:values:{site}" in self._record.state.state

    @cached_property
    def _sites(self) -> dict[str, xr.DataArray]:
        return by_site(self._record.groups["posterior"])

    def _draws(self, site: str, samples: np.ndarray | None = None, rows: Any = None) -> np.ndarray:
        """(sample, ...): a site's pooled draws, at `rows` of its first axis if given."""
        chains = self._chains(site)
        if samples is None:
            pooled = chains.reshape(-1, *chains.shape[2:])
            return pooled if rows is None else pooled[:, rows]
        chain, draw = np.divmod(samples, chains.shape[1])
        return chains[chain, draw] if rows is None else chains[chain[:, None], draw[:, None], rows]

    def _sampled_draws(self, site: str, samples: np.ndarray) -> np.ndarray:
        """(sample, ...): a site's pooled draws, as they were sampled."""
        chains = self._sampled_chains(site)
        return chains[np.divmod(samples, chains.shape[1])]

    def _slots(self, samples: np.ndarray) -> np.ndarray:
        """(sample, curve): the site `label`, whatever a fit's summaries make of it."""
        return self._for_each_curve("label", self._sampled_draws("label", samples), 1).astype(
            np.int32
        )

    def _members(self, samples: np.ndarray) -> np.ndarray:
        """(sample,): which member of a pooled target each draw is of."""
        stats = self._record.groups["sample_stats"]
        return stats["member"].values.ravel()[samples] if "member" in stats else 0 * samples

    def _spread(self, most: int) -> np.ndarray:
        """Up to `most` evenly spaced positions among the pooled draws."""
        total = self._record.groups["sample_stats"]["log_likelihood"].size
        return np.linspace(0, total - 1, min(most, total)).round().astype(int)

    @cached_property
    def _diagnosed(self) -> dict[str, np.ndarray]:
        total = self._record.groups["sample_stats"]["log_likelihood"].to_numpy()
        return {"log_likelihood": total} | self.model.invariants(self)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics.diagnose(self._diagnosed)

    @cached_property
    def _failures(self) -> list[str]:
        return diagnostics.failures(self._diagnostics) + self._disagreements()

    @cached_property
    def _pointwise_criteria(self) -> pd.DataFrame:
        group = self._record.groups["log_likelihood"]
        return criteria.pointwise_criteria(group[likelihood_site(group)].to_numpy())

    def _curve_table(
        self, found: Band, curves: Curves, time: np.ndarray, keep: np.ndarray
    ) -> pd.DataFrame:
        table = band_table(
            Band(*self._problem.restored(np.array(found), curves, time)),
            keep,
            curve=curves.ids[:, None, None],
            time=time[..., None],
            channel=np.array(curves.channels, object),
        )
        return table.assign(time=curves.user_time(table["time"].to_numpy()))

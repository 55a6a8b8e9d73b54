"""The memberships, and the features' mean curves."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fmodels.components.projection import curves_of
from fmodels.errors import InputError, suggest
from fmodels.models.membership.inputs import with_ones
from fmodels.models.membership.results.draws import FeatureDraws, identifying_maps
from fmodels.models.membership.terms import Terms, formula_terms
from fmodels.results.bands import Band, band, band_table, unit_grid
from fmodels.results.fit import Fit

Covariates: TypeAlias = pd.DataFrame | Mapping[str, Any] | None
BAND_DRAWS = 2000
_COEFFICIENT_SITES = ("mean_coef", "effect_coef", "eigen_coef", "eigen_effect_coef")


class FeatureResults(Fit[Any]):
    """Where `covariates` is taken, it is a table or a dict such as `{"age": [5, 10]}`.

    Left out, every column of the formulas is at its average over the fitted curves. A band is
    pointwise, or with `simultaneous` holds the whole curve with probability `level`.
    """

    @cached_property
    def memberships(self) -> xr.DataArray:
        """Each curve's posterior mean share of each feature. Features are in order of size."""
        coords = {"curve": self.curves.ids, "feature": np.arange(self.settings.n_features)}
        return xr.DataArray(self._membership_draws.mean(0), coords, name="memberships")

    def membership_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """The columns curve, feature, mean, lower and upper."""
        found = band(self._membership_draws, level)
        features = np.arange(self.settings.n_features)
        return band_table(found, curve=self.curves.ids[:, None], feature=features)

    def feature_curves(
        self,
        covariates: Covariates = None,
        level: float = 0.95,
        simultaneous: bool = False,
        n_points: int = 101,
    ) -> pd.DataFrame:
        """Each feature's mean curve at each row of `covariates`."""
        frame, *terms = self._rows(covariates)
        draws = self._mean_draws(np.eye(self.settings.n_features), terms, n_points)
        labels = {name: frame[name].to_numpy()[:, None, None] for name in frame}
        features = np.arange(self.settings.n_features)[:, None]
        return self._time_table(draws, level, simultaneous, labels | {"feature": features})

    def trajectory(
        self,
        membership: Any,
        covariates: Covariates = None,
        level: float = 0.95,
        simultaneous: bool = False,
        n_points: int = 101,
    ) -> pd.DataFrame:
        """The mean curve of a subject with this membership, at each row of `covariates`."""
        frame, *terms = self._rows(covariates)
        draws = self._mean_draws(self._checked_membership(membership)[None], terms, n_points)
        labels = {name: frame[name].to_numpy()[:, None] for name in frame}
        return self._time_table(draws[:, :, 0], level, simultaneous, labels)

    def covariate_effects(
        self, level: float = 0.95, simultaneous: bool = False, n_points: int = 101
    ) -> pd.DataFrame:
        """The change in each feature's mean curve for one unit of each term of `formula`."""
        terms = self._terms[0]
        if not terms.names:
            raise InputError("The mean has no covariates. Fit the model with a formula.")
        effects = self._some_features.mean[:, :, 1:] / terms.scale[:, None]
        labels = {
            "feature": np.arange(self.settings.n_features)[:, None, None],
            "term": np.array(terms.names, object)[:, None],
        }
        features, count = effects.shape[1:3]
        each = np.eye(features * (count + 1)).reshape(features, count + 1, features, -1)[:, 1:]
        errors = self._unsampled_errors(each / terms.scale[:, None, None], len(effects), n_points)
        draws = self._on_grid(effects, n_points) + errors
        return self._time_table(draws, level, simultaneous, labels)

    @cached_property
    def _terms(self) -> tuple[Terms, Terms]:
        return formula_terms(self._problem)

    @cached_property
    def _maps(self) -> np.ndarray:
        """From each draw's memberships to the identified ones, unless fixed sites pin them."""
        membership = self._draws("membership")
        if self.model.fixed.keys() & {"membership", "mean_coef"}:
            return np.tile(np.eye(membership.shape[-1]), (len(membership), 1, 1))
        return identifying_maps(membership)

    @cached_property
    def _membership_draws(self) -> np.ndarray:
        identified = self._draws("membership") @ self._maps
        return np.clip(identified, 0, 1, out=identified)

    @cached_property
    def _coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the loadings as sampled, in the shapes of `FeatureDraws`."""
        mean, effect, eigen, eigen_effect = (
            [self._draws(site)] if self._has(site) else [] for site in _COEFFICIENT_SITES
        )
        return (
            np.concatenate([mean[0][:, :, None], *effect], axis=2),
            np.concatenate([eigen[0][:, :, None], *eigen_effect], axis=2),
        )

    @cached_property
    def _features(self) -> FeatureDraws:
        mean, loadings = self._coefficients
        centre, spread = (
            self._statistic(f"score_prior_{name}")[:, None, None, :, None]
            for name in ("mean", "sd")
        )
        sampled = FeatureDraws(mean, spread * loadings, (centre * loadings).sum(3))
        return sampled.mixed(np.linalg.inv(self._maps))

    @property
    def _some_features(self) -> FeatureDraws:
        return self._features.at(self._spread(BAND_DRAWS))

    def _statistic(self, name: str) -> np.ndarray:
        return np.concatenate(self._record.groups["sample_stats"][name].to_numpy())

    def _curve_coefficients(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(sample, row, basis): the coefficients of the fitted curves."""
        mean, loadings = (part[samples] for part in self._coefficients)
        terms, covariance_terms = (with_ones(each.matrix[rows]) for each in self._terms)
        membership = self._draws("membership", samples, rows)[..., None]
        scores = covariance_terms[..., None] * self._draws("score", samples, rows)[:, :, None]
        shape, size = (len(samples), len(rows), -1), mean.shape[-1]
        by_mean = (membership * terms[:, None]).reshape(shape)
        by_loading = (membership * scores.reshape(shape)[:, :, None]).reshape(shape)
        found = by_mean @ mean.reshape(len(samples), -1, size)
        return found + by_loading @ loadings.reshape(len(samples), -1, size)

    def _curves_at(self, coefficients: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(draw, curve, point, channel), from coefficients (draw, curve, basis)."""
        columns = self._columns(time[:1] if (time == time[0]).all() else time)
        return curves_of(*columns, coefficients.swapaxes(0, 1))

    def _mean_draws(self, blends: np.ndarray, terms: list[np.ndarray], n_points: int) -> np.ndarray:
        """(draw, row, blend, channel, point), in the user's units."""
        origin = self._problem.scaling.restore(self._columns(unit_grid(n_points))[0]).T
        draws = origin + self._on_grid(blends @ self._some_features.mean_at(*terms), n_points)
        weights = blends[..., None] * with_ones(terms[0])[:, None, None]
        return draws + self._unsampled_errors(weights, len(draws), n_points)

    def _unsampled_errors(self, weights: np.ndarray, count: int, n_points: int) -> np.ndarray:
        """(draw, ..., channel, point), of the means summed by `weights` (..., feature, term)."""
        return np.zeros(())

    def _columns(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curve of zero coefficients (*time, channel), and the basis along a further axis."""
        raise NotImplementedError

    def _grid_basis(self, n_points: int) -> np.ndarray:
        """(channel, point, basis), in the user's units."""
        basis = self._columns(unit_grid(n_points))[1]
        return (self._problem.scaling.scale[:, None] * basis).swapaxes(0, 1)

    def _on_grid(self, coefficients: np.ndarray, n_points: int) -> np.ndarray:
        """(..., channel, point): the change that these coefficients make to a curve."""
        return np.tensordot(coefficients, self._grid_basis(n_points), (-1, 2))

    def _grid_time(self, n_points: int) -> np.ndarray:
        return np.asarray(self._problem.user_time(unit_grid(n_points)))

    def _time_table(
        self, draws: np.ndarray, level: float, simultaneous: bool, labels: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        """From draws (draw, ..., channel, point). The labels have no axis for the channel."""
        found = band(draws, level, -1 if simultaneous else None)
        columns = {"time": self._grid_time(draws.shape[-1])}
        if self.curves.n_channels > 1:
            columns["channel"] = np.array(self.curves.channels, object)[:, None]
        table, taken = band_table(found, None, **columns), {*columns, *Band._fields}
        for name, column in reversed(labels.items()):
            values = np.broadcast_to(column[..., None], found.mean.shape).ravel()
            table.insert(0, f"covariate_{name}" if name in taken else name, values)
        return table

    def _rows(self, covariates: Covariates) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The covariates as a table, and the columns that the two formulas make of them."""
        mean, covariance = self._terms
        if covariates is None:
            return pd.DataFrame(index=[0]), mean.average(1), covariance.average(1)
        frame = self._frame(covariates)
        # The covariance's covariates reach the mean only if the scores' prior is off centre.
        centred = not self._features.shift.any()
        return (
            frame,
            mean.at(frame),
            covariance.average(len(frame)) if centred else covariance.at(frame),
        )

    def _frame(self, covariates: Covariates) -> pd.DataFrame:
        """The columns of `covariates` that a formula uses. A dict may have no others."""
        frame = _as_frame(covariates)
        used = [name for terms in self._terms for name in terms.variables]
        if not used:
            raise InputError("The model has no covariates. Fit it with a formula.")
        known = frame.columns.astype(str).str.casefold().isin([name.casefold() for name in used])
        if not (isinstance(covariates, pd.DataFrame) and known.any()):
            for name in frame.columns[~known]:
                raise InputError(f"No formula uses the covariate {name!r}. {suggest(name, used)}")
        return frame.loc[:, known]

    def _checked_membership(self, membership: Any) -> np.ndarray:
        features = self.settings.n_features
        try:
            shares = np.asarray(membership, float)
        except (TypeError, ValueError):
            shares = np.empty(0)
        if shares.shape != (features,) or not (shares.min() >= 0 and abs(shares.sum() - 1) < 0.02):
            raise InputError(
                f"A membership is {features} shares that are not negative and sum to 1, "
                f"not {membership!r}."
            )
        return shares / shares.sum()


def _as_frame(covariates: Any) -> pd.DataFrame:
    try:
        single = isinstance(covariates, Mapping) and not any(map(np.ndim, covariates.values()))
        frame = pd.DataFrame([covariates] if single else covariates)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty:
        raise InputError(
            "covariates must be a table, or a dict of values or of equally long lists, "
            f"such as {{'age': [5, 10]}}; got {covariates!r}."
        )
    return frame

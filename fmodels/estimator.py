"""`fm.cluster` as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from fmodels import questions
from fmodels.data import Curves
from fmodels.errors import InputError


class CurveClusterer(ClusterMixin, BaseEstimator):
    """Clusters curves by `fm.cluster`, for pipelines and searches.

    `X` is an array (curve, time) or (curve, time, channel) with NaN for gaps; or `Curves`, or what
    `Curves.from_skfda` takes. Only `Curves` carry covariates.

    Args:
        n_clusters: By default it is inferred.
        time: The times of an array's columns. By default 0, 1, 2 and so on.
        random_state: As elsewhere in scikit-learn, but None is the seed 0.
        **settings: Any other setting of `fm.cluster`. They are parameters like the rest.

    Attributes:
        fit_: The fit, with all its results.
        labels_, n_clusters_: The cluster of each curve, and their number.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        time: Any = None,
        random_state: Any = None,
        **settings: Any,
    ) -> None:
        self.n_clusters, self.time, self.random_state = n_clusters, time, random_state
        self._settings = settings

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_settings", ()):
            return self._settings[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return super().get_params(deep) | {name: getattr(self, name) for name in self._settings}

    def set_params(self, **params: Any) -> Self:
        """A name that is no setting is refused by `fit`."""
        for name, value in params.items():
            if name in vars(self):
                setattr(self, name, value)
            else:
                self._settings = self._settings | {name: value}
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        settings, seed = self.get_params(deep=False), self.random_state or 0
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        del settings["time"], settings["random_state"]
        curves = self._curves(X, reset=True)
        given: dict[str, Any] = {"seed": seed, "progress": False} | settings
        self.fit_ = questions.cluster(curves, **given)
        self.labels_ = self.fit_.labels.to_numpy()
        self.n_clusters_ = int(self.labels_.max()) + 1
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """(curve, cluster). A curve's row does not depend on the others that come with it."""
        curves, found = self._curves(X), []
        for row in range(len(curves)):
            one = curves.select(np.arange(len(curves)) == row)
            chances = self.fit_.predict(one, one.user_time(one.time[0, :1])).probabilities
            found.append(np.asarray(chances)[0, : self.n_clusters_] + 1e-300)
        return found / np.sum(found, axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest cluster of each curve."""
        return self.predict_proba(X).argmax(1)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log density of each new curve."""
        curves = self._curves(X)
        each = (curves.select(np.arange(len(curves)) == row) for row in range(len(curves)))
        return np.array([self.fit_.log_predictive(one).iloc[0] for one in each])

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density of new curves. Higher is better."""
        curves = self._curves(X)
        return float(self.fit_.log_predictive(curves).mean())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _curves(self, X: Any, reset: bool = False) -> Curves:
        if not reset:
            check_is_fitted(self, "fit_")
        if isinstance(X, Curves) or hasattr(X, "dim_codomain"):
            if self.time is not None:
                raise InputError("time is for arrays. These curves have their own times.")
            return X if isinstance(X, Curves) else Curves.from_skfda(X)
        least = 2 if reset else 1
        values = validate_data(
            self,
            X,
            reset=reset,
            allow_nd=True,
            dtype=float,
            ensure_all_finite="allow-nan",
            ensure_min_samples=least,
            ensure_min_features=least,
        )
        return Curves.from_arrays(values, self.time)

"""The terms of the predictor, and the arguments of the model function."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from fmodels.data import Curves
from fmodels.data.basis import BSplines
from fmodels.data.scaling import Scaling
from fmodels.data.study import check_exposure, numbers_at
from fmodels.data.terms import Adjustment, TimeTerms, visited_times
from fmodels.models.trajectory_mixture.choice import by_channel, channels_of, check_values
from fmodels.models.trajectory_mixture.families import COUNTS, FAMILIES, NORMAL, Channels
from fmodels.models.trajectory_mixture.settings import TrajectorySettings
from fmodels.settings import Problem
from samplers.multilevel import gram_of

_STATIC = {"static": True}
_EVEN_WEIGHTS, _SPARSE_WEIGHTS = 4.0, 0.25
MANY_SUBJECTS = 500
"""Among more the weights are sparser, since a spare part takes longer to fade."""
_GRID = np.linspace(0, 1, 101)
_LEAST_EXPOSURE = 1e-100


class TrajectoryData(NamedTuple):
    """Curves padded to one length. Only Gaussian channels are standardised.

    Attributes:
        values: (curve, point, channel), zero where not `observed`.
        time: (curve, point), on [0, 1].
        offset: (curve, point, channel): a typical level of the predictor, and the log exposure.
        basis: (curve, point, term): the terms of a trajectory. One row serves a shared grid.
        own_basis: Likewise, those of a curve's or a subject's own effects.
        adjusters: (curve, point, term): those of `adjust`, or None.
        subject: (curve,): each one's subject. Every new curve is a new subject.
        known: (subject,): its label, or -1.
        design: (subject, column) for the stick-breaking weights, or None.
        guide: For the kernels, and None for new curves.
    """

    values: Any
    observed: Any
    time: Any
    offset: Any
    basis: Any
    own_basis: Any
    adjusters: Any
    subject: Any
    known: Any
    design: Any
    guide: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Constants:
    """`is_bend` (term,) marks the penalised terms, and `scale` (channel,) widens the priors."""

    channels: tuple[Channels, ...] = field(metadata=_STATIC)
    max_clusters: int = field(metadata=_STATIC)
    min_cluster_size: int = field(metadata=_STATIC)
    is_count_given: bool = field(metadata=_STATIC)
    has_effects: bool = field(metadata=_STATIC)
    has_subjects: bool = field(metadata=_STATIC)
    has_known: bool = field(metadata=_STATIC)
    has_bends: bool = field(metadata=_STATIC)
    is_bend: Any
    scale: Any
    min_clusters: int
    cluster_cost: float
    concentration: float
    tail_df: float | None

    @property
    def family_sites(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(x for each in self.channels for x in FAMILIES[each.family].sites)
        )

    @property
    def most_gaps(self) -> int:
        """Between the cuts of an ordinal channel."""
        spans = [np.ptp(each.bounds) - 1 for each in self.channels if each.family == "ordinal"]
        return int(max([1, *spans]))

    @property
    def is_normal(self) -> bool:
        return all(each.family in NORMAL for each in self.channels)


class Terms:
    """What the fitted curves settle of the predictor: its columns, `centre` and `scale`."""

    def __init__(self, curves: Curves, scaling: Scaling, given: TrajectorySettings) -> None:
        self._given, self._scaling = given, scaling
        self.channels = channels_of(given, curves.channels)
        self.families = by_channel("family", given.family or "gaussian", curves.channels)
        self.trajectory = given.trajectory and TimeTerms(
            given.trajectory, curves, scaling, given.standardize
        )
        self.own = TimeTerms(given.random or "1", curves, scaling, given.standardize)
        count = len(self.trajectory.names) if self.trajectory else given.n_basis or 2
        self.is_bend = np.arange(count) >= (count if self.trajectory else 2)
        self.adjustment = given.adjust and Adjustment(
            given.adjust, curves, scaling, self.shared, given.standardize
        )
        self.check(curves)
        self.centre, self.scale = np.zeros(curves.n_channels), np.ones(curves.n_channels)
        working = self.working(scaling.panel(curves).values, curves.observed)[0]
        working -= self.log_exposure(curves)
        has_level = not self.trajectory or "Intercept" in self.trajectory.names
        for channel, name in enumerate(self.families):
            own = working[curves.observed[..., channel], channel]
            self.scale[channel] = FAMILIES[name].scale or own.std()
            if has_level and name not in ("gaussian", "bernoulli", "ordinal"):
                self.centre[channel] = np.median(own)

    def shared(self, time: np.ndarray) -> np.ndarray:
        """(*time, term)."""
        return (
            self.trajectory(time) if self.trajectory else penalised_spline(time, len(self.is_bend))
        )

    def check(self, curves: Curves) -> None:
        check_values(curves, self.channels)
        if self._given.exposure:
            check_exposure(curves, self._given.exposure, np.isin(self.families, COUNTS))

    def log_exposure(self, curves: Curves) -> np.ndarray:
        if not self._given.exposure:
            return np.zeros(curves.values.shape)
        exposure = np.nan_to_num(numbers_at(curves, self._given.exposure, "exposure", curves.time))
        return np.log(exposure.clip(_LEAST_EXPOSURE))[..., None] * np.isin(self.families, COUNTS)

    def working(self, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """(2, curve, point, channel): the values on the link's scale, and their rough weights."""
        found = np.zeros((2, *values.shape))
        for channel, name in enumerate(self.families):
            if (seen := observed[..., channel]).any():
                found[:, seen, channel] = FAMILIES[name].working(values[seen, channel])
        return found

    def data(self, curves: Curves) -> TrajectoryData:
        """Each curve as a subject of its own, with no known label and no design."""
        panel, time = self._scaling.panel(curves), visited_times(curves, self._scaling)
        rows = time[:1] if (time == time[0]).all() else time
        return TrajectoryData(
            panel.values,
            panel.observed,
            panel.time,
            self.centre + self.log_exposure(curves),
            self.shared(rows),
            self.own(rows),
            self.adjustment(curves, time) if self.adjustment else None,
            np.arange(len(curves)),
            np.full(len(curves), -1),
            None,
        )


def terms_of(problem: Problem[TrajectorySettings]) -> Terms:
    """Kept, since each new curve is bound to the model alone."""
    scaling = tuple(tuple(np.ravel(part).tolist()) for part in vars(problem.scaling).values())
    return _terms(problem.curves, problem.settings.model_dump_json(), *scaling)


@lru_cache(maxsize=2)
def _terms(curves: Curves, settings: str, centre: Any, scale: Any, domain: Any, time: Any) -> Terms:
    scaling = Scaling(np.array(centre), np.array(scale), domain, *time)
    return Terms(curves, scaling, TrajectorySettings.model_validate_json(settings))


def penalised_spline(time: np.ndarray, count: int) -> np.ndarray:
    """(*time, count): a level, a slope and bends, as a mixed model (Eilers and Marx 1996).

    Independent coefficients of the bends penalise the second differences of B-splines. They are
    scaled to give the curve a variance of 1, on average over time.
    """
    line = np.stack([np.ones(time.shape), 12**0.5 * (time - 0.5)], axis=-1)
    if count == 2:
        return line
    splines = BSplines(count, min(count - 1, 3), clamped=False)
    bends = np.linalg.pinv(np.diff(np.eye(count), 2, axis=0))
    size = np.sqrt(((splines(_GRID) @ bends) ** 2).sum(1).mean())
    return np.concatenate([line, splines(time) @ bends / size], axis=-1)


def columns_of(data: TrajectoryData, n_levels: int, xp: Any = np) -> Any:
    """(curve, point, column): of `adjust`, the trajectory, and `n_levels` levels of effects."""
    parts = [x for x in (data.adjusters, data.basis, *[data.own_basis] * n_levels) if x is not None]
    return xp.concatenate(
        [xp.broadcast_to(x, (len(parts[0]), *x.shape[1:])) for x in parts], axis=2
    )


def gram_for(data: TrajectoryData, n_levels: int, working: Any, weight: Any, xp: Any = np) -> Any:
    pull = weight * (working - data.offset)
    return gram_of(columns_of(data, n_levels, xp), weight, pull, pull * (working - data.offset), xp)


def fitted_data(problem: Problem[TrajectorySettings]) -> TrajectoryData:
    subjects, known = problem.subjects, problem.known
    codes = known.codes if known else np.full(len(subjects.ids), -1)
    data = terms_of(problem).data(problem.curves)
    return data._replace(
        subject=subjects.of_curve, known=codes, design=problem.design(problem.curves)
    )


def constants_of(problem: Problem[TrajectorySettings], with_known: bool = True) -> Constants:
    given, terms = problem.settings, terms_of(problem)
    assert given.max_clusters and given.min_cluster_size
    sparse = _SPARSE_WEIGHTS * min(MANY_SUBJECTS / len(problem.subjects.ids), 1) ** 2
    return Constants(
        terms.channels,
        given.max_clusters,
        given.min_cluster_size,
        bool(given.n_clusters),
        bool(given.random),
        bool(given.subject),
        bool(given.known) and with_known,
        bool(terms.is_bend.any()),
        terms.is_bend,
        terms.scale,
        given.n_clusters or 1,
        0.0,
        _EVEN_WEIGHTS if given.n_clusters else sparse,
        given.tail_df,
    )

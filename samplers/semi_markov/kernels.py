"""Kernels for a model whose sites `stay` and `label` have the semi-Markovian prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from samplers import linalg
from samplers.errors import Unsupported
from samplers.kernel import Info, Kernel
from samplers.kernels.wrappers import Corrected
from samplers.logistic import Logistic
from samplers.semi_markov.distributions import SemiMarkovPartitions, Stays, slot_log_prob
from samplers.semi_markov.paths import UnitEvidence, update_paths
from samplers.semi_markov.process import Process, recent_stays
from samplers.semi_markov.runs import Clustering, move_runs
from samplers.semi_markov.split_merge import Guide
from samplers.supports import is_real, unwrap
from samplers.target import Target, Values


class Clusters(Protocol):
    """The rest of a model: cluster parameters shaped (index, slot), and the data given them."""

    @property
    def reach(self) -> int:
        """The furthest apart that two indices' parameters share a factor of the density."""
        ...

    def log_density(self, values: Values) -> Array:
        """The log density of the parameters and the data, up to a constant in them and `label`."""
        ...

    def evidence(self, key: Array, values: Values) -> UnitEvidence: ...

    def guide(self) -> Guide: ...

    def refit(
        self, key: Array, parameters: Values, labels: Array, touched: Array, free: Array
    ) -> tuple[Values, Array]:
        """See `runs.Refit`."""
        ...


ReadClusters = Callable[[Target, Values], Clusters]


def _distribution(target: Target, values: Values, site: str, family: type) -> Any:
    found = unwrap(target.distribution(site, values))
    if not isinstance(found, family):
        raise Unsupported(f"the prior of {site!r} is not {family.__name__}")
    return found


def _read_process(target: Target, values: Values) -> Process:
    partitions = _distribution(target, values, "label", SemiMarkovPartitions)
    stays = _distribution(target, values, "stay", Stays)
    return Process(partitions.law, stays.probs, partitions.order, partitions.n_slots)


@dataclass(frozen=True)
class _OnPartitions(Kernel):
    read_clusters: ReadClusters

    def log_density(self, target: Target, values: Values) -> Array:
        process = _read_process(target, values)
        prior = process.log_prob_by_index(values["label"], values["stay"]).sum()
        slots = slot_log_prob(values["label"], process.n_slots)
        return prior + slots + self.read_clusters(target, values).log_density(values)


@dataclass(frozen=True)
class UnitPaths(_OnPartitions):
    """Draws each unit's labels and stays at all indices together, one unit after another."""

    @property
    def sites(self) -> tuple[str, ...]:
        return ("label", "stay")

    def _excess(self, target: Target, values: Values) -> Callable[[Array, Array], Array] | None:
        return None

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        evidence_key, path_key = jax.random.split(key)
        label, stay = update_paths(
            path_key,
            _read_process(target, values),
            values["label"],
            values["stay"],
            self.read_clusters(target, values).evidence(evidence_key, values),
            self._excess(target, values),
        )
        return values | {"label": label, "stay": stay}, Info()


@dataclass(frozen=True)
class CorrectedUnitPaths(UnitPaths):
    """Accepts each path against the model's own density, at a cost quadratic in the units."""

    def _excess(self, target: Target, values: Values) -> Callable[[Array, Array], Array]:
        def excess(label: Array, stay: Array) -> Array:
            state = values | {"label": label, "stay": stay}
            return target.log_density(state, self.sites) - self.log_density(target, state)

        return excess

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        return jnp.zeros(())


@dataclass(frozen=True)
class RunMoves(_OnPartitions):
    """Rounds of split-merge over runs of indices, then rounds that swap which units are held.

    A split or merge proposes the sites in `parameters` anew; any others stay as they are.
    """

    parameters: tuple[str, ...]
    regroups: int = 1
    rematches: int = 1

    @property
    def sites(self) -> tuple[str, ...]:
        return ("label", "stay", *self.parameters)

    @property
    def covered(self) -> tuple[str, ...]:
        return ()

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        process, clusters = _read_process(target, values), self.read_clusters(target, values)
        guide = clusters.guide()

        def one_round(state: Clustering, number: Array) -> tuple[Clustering, Array]:
            state, accepted, tried = move_runs(
                jax.random.fold_in(key, number),
                process,
                state,
                number < self.regroups,
                guide,
                clusters.refit,
                clusters.reach,
            )
            return state, jnp.stack([accepted, tried])

        parameters = {site: values[site] for site in self.parameters}
        state = Clustering(values["label"], values["stay"], parameters)
        state, counts = lax.scan(one_round, state, jnp.arange(self.regroups + self.rematches))
        accepted, tried = counts.sum(0)
        moved = {"label": state.label, "stay": state.stay, **state.parameters}
        return values | moved, Info(accepted / jnp.maximum(tried, 1))


def partition_kernels(
    read_clusters: ReadClusters, parameters: tuple[str, ...], regroups: int = 1, rematches: int = 1
) -> tuple[Kernel, Kernel]:
    """Both block moves, each with a version that stays right after the model is edited."""
    # A single round is reversible, which the correction needs.
    one_round = Corrected(RunMoves(read_clusters, parameters, 1, 0))
    return (
        RunMoves(read_clusters, parameters, regroups, rematches, fallback=(one_round,)),
        UnitPaths(read_clusters, fallback=(CorrectedUnitPaths(read_clusters),)),
    )


@dataclass(frozen=True)
class PolyaGammaDraw(Kernel):
    """Draws the coefficients of `Stays.logistic` under a Gaussian prior, by augmentation."""

    site: str

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site,)

    def _regression(self, target: Target, values: Values) -> Logistic:
        """The stays after the first index, on the number of recent ones."""
        if not is_real(target.distribution(self.site, values).support):
            raise Unsupported("its prior does not range over all real numbers")
        order = _distribution(target, values, "stay", Stays).probs.shape[1] - 1
        recent = recent_stays(values["stay"], order)[1:].ravel()
        precision, linear = linalg.quadratic_form(
            lambda at: target.sum_terms(values | {self.site: at[0]}, self.sites), (1, 2)
        )
        design = jnp.stack([jnp.ones(recent.shape), recent], 1)
        stay = values["stay"][1:].reshape(1, -1).astype(float)
        return Logistic(design, precision, linear, jnp.ones_like(stay), stay)

    def log_density(self, target: Target, values: Values) -> Array:
        return self._regression(target, values).log_density(values[self.site][None])

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> tuple[Values, Info]:
        drawn = self._regression(target, values).draw(key, values[self.site][None])
        return values | {self.site: drawn[0]}, Info()

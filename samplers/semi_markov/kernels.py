"""Kernels for a model whose sites `stay` and `label` have the semi-Markovian prior."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from samplers import devices, linalg
from samplers.errors import Unsupported
from samplers.kernel import Info, Kernel, Move
from samplers.kernels.wrappers import Corrected
from samplers.logistic import Logistic, PolyaGammaDraw
from samplers.padding import ABSENT
from samplers.semi_markov.blocks import update_blocks
from samplers.semi_markov.distributions import SemiMarkovPartitions, Stays, slot_log_prob
from samplers.semi_markov.paths import OwnExcess, UnitEvidence, update_paths
from samplers.semi_markov.process import Process, recent_stays
from samplers.semi_markov.runs import Clustering, move_runs
from samplers.semi_markov.split_merge import Guide
from samplers.supports import is_real, unwrap
from samplers.target import Target, Values

_BLOCKS = 32
"""About nine blocks in ten are then accepted, with 100 units as with 1,000."""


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


def read_prior(target: Target, values: Values, site: str, family: type) -> Any:
    found = unwrap(target.distribution(site, values))
    if not isinstance(found, family):
        raise Unsupported(f"the prior of {site!r} is not {family.__name__}")
    return found


def _read_process(target: Target, values: Values) -> Process:
    partitions = read_prior(target, values, "label", SemiMarkovPartitions)
    stays = read_prior(target, values, "stay", Stays)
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
    """Draws each unit's labels and stays at all indices together, one unit after another.

    Invariant: p(label, stay | rest), both (index, unit). Given the other units, a unit's state
    x_k, which is its slot j and its recent stays, is a Markov chain with the weights

        w_k(x_(k-1), x_k) = P(stay_k | recent stays) * P(j | the others' sizes at k)
                            * evidence_k(j_(k-1), j) * hold_k.

    hold_k is 1 for a free unit. For a held one it is 1 / P(j | the held others' sizes) if they
    allow the transition, and else 0. The path is drawn exactly by `filter_and_sample`.

    With more units than `blocks`, that many groups of them are updated in turn, by
    `update_blocks`. By default that is so only on an accelerator.

    Source: Chib (1996), applied to the prior of Toto and Canale (2025).
    """

    blocks: int | None = field(
        default_factory=lambda: _BLOCKS if devices.on_accelerator() else None, kw_only=True
    )

    sites = ("label", "stay")

    def _excess(self, target: Target, values: Values) -> Callable[[Array, Array], Array] | None:
        return None

    def _own_excess(self, target: Target, values: Values) -> OwnExcess | None:
        return None

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        evidence_key, path_key = jax.random.split(key)
        arguments = (
            path_key,
            _read_process(target, values),
            values["label"],
            values["stay"],
            self.read_clusters(target, values).evidence(evidence_key, values),
            self._excess(target, values),
        )
        n_units, own = values["label"].shape[1], self._own_excess(target, values)
        if self.blocks and self.blocks < n_units:
            label, stay = update_blocks(*arguments, self.blocks, own)
        else:
            label, stay = update_paths(*arguments, target.count_among(n_units), own)
        return values | {"label": label, "stay": stay}, Info()


@dataclass(frozen=True)
class CorrectedUnitPaths(UnitPaths):
    """Accepts each path against the model's own density, at a cost quadratic in the units.

    Invariant: the model's p(label, stay | rest), both (index, unit). `UnitPaths` draws a unit's
    path from its stock density f, and that is accepted with probability
    min(1, p(x') f(x) / (p(x) f(x'))).

    Source: Hastings (1970).
    """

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

    Invariant: p(label, stay, theta | rest), for label and stay (index, unit) and the sites theta
    in `parameters` (index, slot). The indices are cut at random into tiles that share no factor of
    the density. Each tile proposes labels over its run (`propose_regrouping`), theta for them
    (`Clusters.refit`) and stays (`propose_stays`). With q the product of the three, and p the
    tile's own factors, it accepts with probability

        min(1, p(x') q(x | x') / (p(x) q(x' | x))).

    Then `rematches` rounds propose only stays, and `aimed` more do so where the groups change.

    Source: the split-merge of Jain and Neal (2004), extended here to runs.
    """

    parameters: tuple[str, ...]
    regroups: int = 1
    rematches: int = 1
    aimed: int = 0

    auxiliary = True

    @property
    def sites(self) -> tuple[str, ...]:
        return ("label", "stay", *self.parameters)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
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
                self.aimed > 0 and number >= self.regroups + self.rematches,
            )
            return state, jnp.stack([accepted, tried])

        parameters = {site: values[site] for site in self.parameters}
        state = Clustering(values["label"], values["stay"], parameters)
        rounds = jnp.arange(self.regroups + self.rematches + self.aimed)
        state, counts = lax.scan(one_round, state, rounds)
        accepted, tried = counts.sum(0)
        moved = {"label": state.label, "stay": state.stay, **state.parameters}
        return values | moved, Info(accepted / jnp.maximum(tried, 1))


def partition_kernels(
    read_clusters: ReadClusters,
    parameters: tuple[str, ...],
    regroups: int = 1,
    rematches: int = 1,
    aimed: int = 0,
) -> tuple[Kernel, Kernel]:
    """Both block moves, each with a version that stays right after the model is edited."""
    # A single round is reversible, which the correction needs.
    one_round = Corrected(RunMoves(read_clusters, parameters, 1, 0))
    return (
        RunMoves(read_clusters, parameters, regroups, rematches, aimed, fallback=(one_round,)),
        UnitPaths(read_clusters, fallback=(CorrectedUnitPaths(read_clusters),)),
    )


@dataclass(frozen=True)
class PersistenceDraw(PolyaGammaDraw):
    """Draws the coefficients (2,) of `Stays.logistic`, under a Gaussian prior.

    Each stay after the first index is an outcome, with the design row (1, the unit's recent
    stays). `PolyaGammaDraw` gives the update. Source: Toto and Canale (2025).
    """

    def regression(self, target: Target, values: Values) -> Logistic:
        """The stays after the first index, on the number of recent ones."""
        if not is_real(target.distribution(self.site, values).support):
            raise Unsupported("its prior does not range over all real numbers")
        order = read_prior(target, values, "stay", Stays).probs.shape[1] - 1
        recent = recent_stays(values["stay"], order)[1:].ravel()
        precision, linear = linalg.quadratic_form(
            lambda at: target.sum_terms(values | {self.site: at[0]}, self.sites), (1, 2)
        )
        design = jnp.stack([jnp.ones(recent.shape), recent], 1)
        stay = values["stay"][1:].reshape(1, -1).astype(float)
        return Logistic(design, precision, linear, 1.0 * (stay != ABSENT), jnp.maximum(stay, 0))

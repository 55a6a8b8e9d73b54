"""The compiled heart of a run: a chunk of sweeps of one chain, with no call back to the host."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from samplers import random
from samplers.kernel import Info, Kernel, Move, Phase
from samplers.schedule import Controls
from samplers.splitmix import sweep_key
from samplers.target import Target, Values, sum_within_lanes
from samplers.tempering import Ladder, Replicas

Record = dict[str, dict[str, Array]]
"""One draw, in the groups `posterior`, `log_likelihood` and `stats`."""
POOL, _LEARNT, _REPLICAS = "pool", "learnt", "replicas"


class ChainState(NamedTuple):
    """`fault` is the index of the first kernel to give a non-finite value, or -1."""

    values: Values
    tuning: dict[str, Any]
    fault: Any


def record_draw(target: Target, values: Values) -> Record:
    """The latent and deterministic sites, and the log likelihood along the data's first axis."""
    trace, structure = target.trace(values), target.structure
    terms = target.with_heat(1.0).terms(values, structure.names("observed"))
    likelihood = {name: sum_within_lanes(jnp.atleast_1d(term)) for name, term in terms.items()}
    return {
        "posterior": {
            name: trace[name]["value"] for name in structure.names("latent", "deterministic")
        },
        "log_likelihood": likelihood,
        "stats": {"log_likelihood": sum((t.sum() for t in likelihood.values()), jnp.zeros(()))},
    }


@dataclass(frozen=True)
class Sweep:
    """Kernels in order, what to record after them, and how many records a chunk can hold."""

    kernels: tuple[Kernel, ...]
    record: Callable[[Target, Values], Record] = record_draw
    capacity: int = 50
    ladder: Ladder | None = None

    @property
    def labels(self) -> list[str]:
        """A name for each kernel that is unique within the sweep."""
        seen: Counter[str] = Counter()
        labels = []
        for kernel in self.kernels:
            label = f"{kernel.name}_{kernel.sites[0]}"
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label}_{seen[label]}")
        return labels

    @property
    def learner(self) -> Any:
        return next((kernel.learner for kernel in self.kernels if kernel.learner), None)

    def begin(self, target: Target, values: Values) -> ChainState:
        """With a ladder, from `values` (replica, ...)."""
        if self.ladder:
            plain = replace(self, ladder=None)
            return _untempered(self.ladder.begin(jax.vmap(partial(plain.begin, target))(values)))
        named = zip(self.labels, self.kernels, strict=True)
        tuning = {label: kernel.init(target, values) for label, kernel in named}
        if self.learner:
            tuning[_LEARNT] = self.learner.init(target, values)
        return ChainState(values, tuning, jnp.full((), -1, jnp.int32))

    def begin_pool(self, target: Target, values: Values) -> ChainState:
        """From `values` (member, ...). All the members' states are kept with the tuning."""
        assert target.pool is not None
        members = jnp.arange(len(target.pool.weights))
        each = jax.vmap(lambda index, own: self.begin(target.member(index), own))(members, values)
        first = jax.tree.map(lambda leaf: leaf[0], each)
        return first._replace(tuning={POOL: each})

    def once(
        self, key: Array, target: Target, state: ChainState, adapting: Any, phase: Phase
    ) -> tuple[ChainState, dict[str, Array]]:
        """One pass through the kernels; also their acceptance rates and divergences."""
        if target.pool is not None:
            return self._once_in_pool(key, target, state, adapting, phase)
        move = partial(self._through_kernels, adapting=adapting, phase=phase)
        if self.ladder is None:
            return move(key, target, state)
        replicas, stats = self.ladder.once(
            key, target, state.tuning[_REPLICAS], move, adapting, phase
        )
        return _untempered(replicas), stats

    def _through_kernels(
        self, key: Array, target: Target, state: ChainState, adapting: Any, phase: Phase
    ) -> tuple[ChainState, dict[str, Array]]:
        values, fault, infos = dict(state.values), state.fault, {}
        keys = jax.random.split(key, len(self.kernels))
        target = replace(target, learnt=state.tuning.get(_LEARNT))
        for index, (label, kernel) in enumerate(zip(self.labels, self.kernels, strict=True)):
            # The scope names the kernel's operations in a profile.
            with jax.named_scope(label):
                moved, infos[label] = _step(
                    kernel, keys[index], target, values, state.tuning[label]
                )
            finite = jnp.array(True)
            for site in kernel.sites:
                new = moved[site]
                new = target.padding.held(site, new, values[site]) if target.padding else new
                values[site] = jnp.asarray(new, values[site].dtype)
                finite &= jnp.isfinite(new).all()
            fault = jnp.where((fault < 0) & ~finite, index, fault)

        def adapt() -> dict[str, Any]:
            named = zip(self.labels, self.kernels, strict=True)
            new = {name: k.adapt(state.tuning[name], infos[name], phase) for name, k in named}
            if self.learner:
                new[_LEARNT] = self.learner.adapt(target.learnt, target, values)
            return jax.tree.map(lambda leaf, old: jnp.asarray(leaf, old.dtype), new, state.tuning)

        tuning = jax.lax.cond(adapting, adapt, lambda: state.tuning)
        return ChainState(values, tuning, fault), _statistics(infos)

    def _once_in_pool(
        self, key: Array, target: Target, state: ChainState, adapting: Any, phase: Phase
    ) -> tuple[ChainState, dict[str, Array]]:
        """Moves one member, which the statistic `member` names. Warm-up moves them all."""
        assert target.pool is not None
        choice_key, key = jax.random.split(key)
        chosen = random.categorical(choice_key, jnp.log(target.pool.weights))

        @jax.jit
        def move(index: Array, states: ChainState) -> tuple[ChainState, dict[str, Array]]:
            own, own_key = jax.tree.map(lambda x: x[index], states), jax.random.fold_in(key, index)
            own, stats = self.once(own_key, target.member(index), own, adapting, phase)
            return jax.tree.map(lambda each, new: each.at[index].set(new), states, own), stats

        first = jnp.where(adapting, 0, chosen).astype(jnp.int32)
        stop = jnp.where(adapting, jnp.int32(target.pool.count), chosen + 1).astype(jnp.int32)
        start = state.tuning[POOL], _zeros(jax.eval_shape(move, first, state.tuning[POOL])[1])
        states, stats = jax.lax.fori_loop(first, stop, lambda i, last: move(i, last[0]), start)
        values = {site: each[chosen] for site, each in states.values.items()}
        return ChainState(values, {POOL: states}, states.fault.max()), stats | {"member": chosen}

    def advance(
        self,
        target: Target,
        state: ChainState,
        seed: Array,
        first: Array,
        count: Array,
        thin: Array,
        controls: Controls,
    ) -> tuple[ChainState, Record]:
        """Make `count` records of `thin` sweeps each, starting at the sweep numbered `first`.

        A sweep's key depends on its number alone, so the draws do not depend on the chunking.
        """
        chain_key = sweep_key(seed)

        # Traced once, though its shapes are needed before the loop that runs it.
        @jax.jit
        def sweep(state: ChainState, offset: Array) -> tuple[ChainState, dict[str, Array]]:
            heat, adapting, phase = jax.tree.map(lambda row: row[offset // thin], controls)
            key = jax.random.fold_in(chain_key, first + offset)
            return self.once(key, target.with_heat(heat), state, adapting, phase)

        record = jax.jit(self.record)
        blank = _zeros(jax.eval_shape(sweep, state, first)[1])

        def keep(row: Array, carry: tuple[ChainState, Record]) -> tuple[ChainState, Record]:
            def again(offset: Array, inner: tuple[ChainState, Any]) -> tuple[ChainState, Any]:
                state, stats = sweep(inner[0], offset)
                return state, stats | {
                    "divergences": stats["divergences"] + inner[1]["divergences"]
                }

            state, stats = jax.lax.fori_loop(row * thin, (row + 1) * thin, again, (carry[0], blank))
            drawn = _with_stats(record(target.member(stats.get("member")), state.values), stats)
            return state, jax.tree.map(lambda rows, new: rows.at[row].set(new), carry[1], drawn)

        layout = _with_stats(jax.eval_shape(record, target.member(0), state.values), blank)
        return jax.lax.fori_loop(0, count, keep, (state, _zeros(layout, (self.capacity,))))


def _untempered(replicas: Replicas) -> ChainState:
    """The replica at full heat, with all the others kept in its tuning."""
    values = {site: each[0] for site, each in replicas.states.values.items()}
    return ChainState(values, {_REPLICAS: replicas}, replicas.states.fault.max())


def _step(kernel: Kernel, key: Array, target: Target, values: Values, tuning: Any) -> Move:
    """Some samplers, such as JAX's Poisson, refuse our fast keys. Their kernel gets a plain one."""
    with suppress(NotImplementedError, TypeError, ValueError):
        return kernel.step(key, target, dict(values), tuning)
    return kernel.step(random.key_of(jax.random.key_data(key)), target, dict(values), tuning)


def _statistics(infos: dict[str, Info]) -> dict[str, Array]:
    stats = {
        f"acceptance_{label}": jnp.mean(jnp.asarray(info.acceptance, float))
        for label, info in infos.items()
        if info.acceptance is not None
    }
    flags = [jnp.asarray(info.divergent) for info in infos.values() if info.divergent is not None]
    return stats | {
        "divergences": sum((flag.sum() for flag in flags), jnp.zeros((), int)),
        # The count grows with the number of lanes, so warnings go by the worst kernel's share.
        "divergence_rate": jnp.array([0.0, *(flag.astype(float).mean() for flag in flags)]).max(),
    }


def _with_stats(record: Record, stats: dict[str, Array]) -> Record:
    return record | {"stats": record["stats"] | stats}


def _zeros(shapes: Any, leading: tuple[int, ...] = ()) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros(leading + leaf.shape, leaf.dtype), shapes)

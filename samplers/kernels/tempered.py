"""Tempered transitions (Neal 1996): a trip through flatter likelihoods, accepted as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers.errors import Unsupported
from samplers.kernel import Info, Kernel, Move, OnModel, Phase, metropolis, select
from samplers.kernels.wrappers import Integrated, Marginal
from samplers.target import Target, Values


@dataclass(frozen=True)
class TemperedTransitions(OnModel):
    """Runs `kernels` on `rungs` heats that fall geometrically to `lowest_heat`, and back again.

    Invariant: p(x | rest), for the sites x of `kernels`, in their own shapes. Let L be the
    likelihood, and x_j the state while the heat changes from b_j to b_(j+1), along the whole trip
    from 1 and back to it. The trip is accepted with probability

        min(1, prod_j L(x_j)^(b_(j+1) - b_j)).

    The way back runs the kernels in reverse, so each must be reversible, or a `Marginal` group of
    reversible kernels. Every rung has its own tuning. One sweep in `every` makes the trip, at
    random. The move only helps mixing: the sites still need kernels of their own.

    Source: Neal (1996), Sampling from multimodal distributions using tempered transitions.
    """

    kernels: tuple[Kernel, ...]
    rungs: int = 20
    lowest_heat: float = 0.1
    every: int = 1

    reversible = True
    auxiliary = True

    def __post_init__(self) -> None:
        if not self.kernels or self.rungs < 1 or self.every < 1 or not 0 < self.lowest_heat < 1:
            raise ValueError(
                "Tempered transitions need a kernel, rungs and every of at least 1, "
                "and a lowest_heat between 0 and 1."
            )
        for kernel in self._moves:
            inner = kernel.kernel if isinstance(kernel, Integrated) else kernel
            if not (inner.reversible or isinstance(inner, Marginal)):
                raise ValueError(f"{inner.name} is not reversible, so it cannot be tempered.")

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(site for kernel in self._moves for site in kernel.sites))

    def init(self, target: Target, values: Values) -> Any:
        tuning = tuple(kernel.init(target, values) for kernel in self._moves)
        return jax.tree.map(lambda leaf: jnp.stack([leaf] * self.rungs), tuning)

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        """The acceptance that it reports is NaN for a sweep without a trip."""
        choice_key, trip_key = jax.random.split(key)
        state = {site: values[site] for site in self.sites}
        trip = jax.jit(lambda: self._trip(trip_key, target, values, tuning))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(trip)[2])
        attempted = jax.random.uniform(choice_key) * self.every < 1
        moved, acceptance, infos = jax.lax.cond(attempted, trip, lambda: (state, jnp.nan, blank))
        return values | moved, Info(acceptance, extra=infos)

    def adapt(self, tuning: Any, info: Info, phase: Phase) -> Any:
        adapted = tuple(
            jax.vmap(partial(kernel.adapt, phase=phase), axis_size=self.rungs)(own, report)
            for kernel, own, report in zip(self._moves, tuning, info.extra, strict=True)
        )
        return select(jnp.isnan(info.acceptance), tuning, adapted)

    def discrepancy(self, target: Target, values: Values, other: Values) -> Array:
        if not target.structure.names("observed"):
            raise Unsupported("the model has no likelihood to temper")

        def worst(heat: Array) -> Array:
            heated = target.with_heat(heat)
            return jnp.array([k.discrepancy(heated, values, other) for k in self._moves]).max()

        return jax.lax.map(worst, target.heat * jnp.array([1.0, self.lowest_heat])).max()

    @property
    def _blocks(self) -> list[tuple[Kernel, ...]]:
        """The kernels, with each group spelt out as its inner kernels and then its redraw."""
        return [
            (*(Integrated(inner, kernel) for inner in kernel.kernels), kernel)
            if isinstance(kernel, Marginal)
            else (kernel,)
            for kernel in self.kernels
        ]

    @property
    def _moves(self) -> tuple[Kernel, ...]:
        return tuple(kernel for block in self._blocks for kernel in block)

    def _reversed_order(self) -> Iterator[int]:
        """Positions in `_moves` for the way back. A group's redraw still ends its block."""
        end = len(self._moves)
        for block in reversed(self._blocks):
            yield from range(end - 2, end - len(block) - 1, -1)
            yield end - 1
            end -= len(block)

    def _trip(
        self, key: Array, target: Target, values: Values, tuning: Any
    ) -> tuple[Values, Array, Any]:
        """The state after a trip, its acceptance probability, and the reports of the way out."""
        heats = target.heat * self.lowest_heat ** (jnp.arange(self.rungs + 1) / self.rungs)
        out = jnp.arange(1, self.rungs + 1)
        # Rungs 1, ..., n, n, ..., 1, and then 0 for the last change of heat, where nothing moves.
        path = jnp.concatenate([out, out[::-1]])
        changes = jnp.diff(heats[jnp.pad(path, 1)])

        def visit(state: Values, stop: tuple[Array, Array, Array]) -> tuple[Values, Any]:
            key, rung, returning = stop
            own = jax.tree.map(lambda leaf: leaf[rung - 1], tuning)
            heated = target.with_heat(heats[rung])
            moved, infos = self._pass(key, heated, values | state, own, returning)
            return moved, (target.log_likelihood(values | moved), infos)

        keys = jax.random.split(key, len(path) + 1)
        start = {site: values[site] for site in self.sites}
        stops = keys[1:], path, jnp.arange(len(path)) >= self.rungs
        end, (visited, infos) = jax.lax.scan(visit, start, stops)
        log_ratio = changes[0] * target.log_likelihood(values) + changes[1:] @ visited
        moved, acceptance = metropolis(keys[0], log_ratio, end, start)
        return moved, acceptance, jax.tree.map(lambda leaf: leaf[: self.rungs], infos)

    def _pass(
        self, key: Array, target: Target, values: Values, tuning: Any, returning: Array
    ) -> tuple[Values, Any]:
        """Every move once, forwards or backwards, from code that is compiled only once."""
        steps = [jax.jit(kernel.step) for kernel in self._moves]
        shapes = tuple(
            jax.eval_shape(step, key, target, values, own)[1]
            for step, own in zip(steps, tuning, strict=True)
        )

        def move(index: int, key: Array, state: Values, infos: Any) -> tuple[Values, Any]:
            moved, info = steps[index](key, target, values | state, tuning[index])
            state = {site: jnp.asarray(moved[site], old.dtype) for site, old in state.items()}
            return state, (*infos[:index], info, *infos[index + 1 :])

        branches = [partial(move, index) for index in range(len(steps))]
        order = jnp.where(returning, jnp.array([*self._reversed_order()]), jnp.arange(len(steps)))
        start = {site: values[site] for site in self.sites}, jax.tree.map(jnp.zeros_like, shapes)
        return jax.lax.scan(
            lambda carry, turn: (jax.lax.switch(turn[0], branches, turn[1], *carry), None),
            start,
            (order, jax.random.split(key, len(steps))),
        )[0]

"""A move of the stays' parameters that takes the stays along."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from samplers import random
from samplers.errors import Unsupported
from samplers.kernel import Info, Move, OnModel, select
from samplers.padding import ABSENT
from samplers.semi_markov.distributions import Stays
from samplers.semi_markov.kernels import read_prior
from samplers.supports import is_real
from samplers.target import Target, Values

_REPEATS = 6
_LARGEST_STEP, _DECADES = 1.0, 1.5


@dataclass(frozen=True)
class CarriedStays(OnModel):
    """Moves the real parameters `site` of `Stays`, with the uniforms behind the stays held still.

    Where holds overlap, the labels say little about each stay, while the stays pin `site` down. A
    draw of either given the other then hardly moves.

    Invariant: p(site, stay | rest), for stay (index, unit). With p the chance of each stay, it
    draws u ~ Uniform(0, p) where the stay is 1 and Uniform(p, 1) elsewhere. A Gaussian step takes
    `site` to new chances p', and stay' = [u < p'], index by index. It accepts by the ratio of the
    model's density without the stays' own term.

    Source: interweaving (Yu and Meng 2011).
    """

    site: str

    auxiliary = True

    @property
    def sites(self) -> tuple[str, ...]:
        return (self.site, "stay")

    def step(self, key: Array, target: Target, values: Values, tuning: Any) -> Move:
        if not is_real(target.distribution(self.site, values).support):
            raise Unsupported("its prior does not range over all real numbers")
        stay, keys = values["stay"], jax.random.split(key, 3)
        behind = read_prior(target, values, "stay", Stays).uniforms_behind(keys[0], stay)
        thresholds, sizes = random.open_uniform(keys[1], (2, _REPEATS))
        noise = jax.random.normal(keys[2], (_REPEATS, *values[self.site].shape))
        terms = [name for name in target.structure.terms_with(self.sites) if name != "stay"]

        def walk(state: tuple[Values, Array], drawn: tuple[Array, ...]) -> tuple[Any, Array]:
            (current, density), (by, size, threshold) = state, drawn
            moved = {self.site: current[self.site] + by * _LARGEST_STEP / 10 ** (_DECADES * size)}
            carried = read_prior(target, values | moved, "stay", Stays).from_uniforms(behind)
            moved["stay"] = jnp.where(stay == ABSENT, ABSENT, carried).astype(stay.dtype)
            proposed = target.sum_terms(values | moved, terms)
            accepted = jnp.log(threshold) < proposed - density
            return select(accepted, (moved, proposed), state), accepted

        start = {site: values[site] for site in self.sites}, target.sum_terms(values, terms)
        (moved, _), accepted = jax.lax.scan(walk, start, (noise, sizes, thresholds))
        return values | moved, Info(accepted.mean())

"""Runs kernels among absent units, behind the face of one kernel on the real units."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from samplers import Info, Kernel, Phase
from samplers.padding import Rows
from samplers.starts import start_state
from samplers.sweep import ChainState, Sweep


@dataclass(frozen=True)
class AmongAbsent(Kernel):
    sweep: Sweep
    pad: object
    wide: object = field(compare=False)
    filler: dict = field(compare=False)

    @property
    def sites(self):
        return tuple({site: None for kernel in self.sweep.kernels for site in kernel.sites})

    def init(self, target, values):
        return self.sweep.begin(*self._widened(target, values)).tuning

    def step(self, key, target, values, tuning):
        wide, start = self._widened(target, values)
        state, never = ChainState(start, tuning, jnp.int32(-1)), jnp.array(False)
        moved = self.sweep.once(key, wide, state, False, Phase(never, never, never))[0].values
        return {site: moved[site][_corner(old)] for site, old in values.items()}, Info()

    def _widened(self, target, values):
        rows = Rows(int(self.wide.padding.count), self.wide.padding.size)
        wide = jax.tree.map(jnp.asarray, replace(self.wide, args=self.pad(rows, *target.args)))
        return wide, {
            s: jnp.asarray(self.filler[s]).at[_corner(x)].set(x) for s, x in values.items()
        }


def among_absent(target, recipe, kernels, size=12):
    """In place of `kernels`. Half the units or so are absent, so that any leak shows."""
    count = target.structure[target.structure.names("observed")[0]].shape[0]
    wide = target.padded(recipe.pad, Rows(count, size))
    filler = start_state(wide, recipe.start, np.random.default_rng(0))
    return [AmongAbsent(Sweep(tuple(kernels)), recipe.pad, wide, filler)]


def _corner(array):
    return tuple(map(slice, array.shape))

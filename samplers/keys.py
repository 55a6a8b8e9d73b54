"""The random keys of the chains: ordinary JAX keys, on a generator that compiles quickly.

A sweep makes dozens of small random calls. With JAX's default Threefry they were over half of its
compiled code. Here a number is a counter passed twice through the mixer of SplitMix64 (Steele, Lea
and Flood 2014), with one half of a 128-bit key added before each pass. It needs 64-bit mode.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

KEY_WORDS = 4
_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)
# Bits, splits and folds count in ranges of their own, so that none repeats another.
_SPLIT, _FOLD = np.uint64(1 << 62), np.uint64(2 << 62)


def chain_key(words: Any) -> Array:
    """The key made of `KEY_WORDS` random 32-bit words."""
    return jax.random.wrap_key_data(words, impl=_GENERATOR)


def _mix(number: Array) -> Array:
    number = (number ^ (number >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ (number >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return number ^ (number >> np.uint64(31))


def _numbers(key: Array, first: Any, shape: tuple[int, ...]) -> Array:
    halves = jax.lax.bitcast_convert_type(key.reshape(2, 2), jnp.uint64)
    counter = first + jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)
    return _mix(_mix(halves[0] + _GOLDEN_STEP * counter) + halves[1])


def _new_keys(key: Array, first: Any, shape: tuple[int, ...]) -> Array:
    words = _numbers(key, first, (*shape, KEY_WORDS)) >> np.uint64(32)
    return words.astype(jnp.uint32)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_numbers(key, np.uint64(0), shape) >> np.uint64(64 - width)).astype(f"uint{width}")


def _fold_in(key: Array, data: Array) -> Array:
    return _new_keys(key, _FOLD + np.uint64(KEY_WORDS) * jnp.asarray(data, jnp.uint64), ())


_GENERATOR = define_prng_impl(
    key_shape=(KEY_WORDS,),
    seed=lambda seed: _fold_in(jnp.zeros(KEY_WORDS, jnp.uint32), seed),
    split=lambda key, shape: _new_keys(key, _SPLIT, tuple(shape)),
    random_bits=lambda key, width, shape: _bits(key, width, tuple(shape)),
    fold_in=_fold_in,
    name="splitmix128",
    tag="mix",
)

"""Scores in arrays that have room for more of them."""

import jax.numpy as jnp
from jax import Array
from numpyro import distributions as dist


def scores_in_view(mean: Array, root: Array, in_view: Array) -> dist.MultivariateNormal:
    """Normal(`mean`, `root` root') for the scores `in_view`, which come first.

    The others are standard normal, and have no bearing on the curves.
    """
    return dist.MultivariateNormal(mean * in_view, scale_tril=leading_block(root, in_view))


def leading_block(root: Array, in_view: Array) -> Array:
    """Lower-triangular matrices with their other rows taken from the identity."""
    return jnp.where(in_view[:, None], root, jnp.eye(len(in_view)))

"""Priors and moves for a site `label` that puts each unit in one of a fixed number of slots.

The priors are public. The moves, in this package's modules, are internal.
"""

from samplers.mixtures.product_partition import ProductPartitionPrior
from samplers.mixtures.sticks import LogitStickBreaking

__all__ = ["LogitStickBreaking", "ProductPartitionPrior"]

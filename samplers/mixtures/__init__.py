"""Priors and moves for a site `label` that puts each unit in one of a fixed number of slots."""

from samplers.mixtures.allocation import Allocation
from samplers.mixtures.components import Components, Geometry, Sketch
from samplers.mixtures.label_swap import LabelSwap
from samplers.mixtures.product_partition import ProductPartitionPrior
from samplers.mixtures.split_merge import SplitMerge
from samplers.mixtures.sticks import LogitStickBreaking, StickDraw

__all__ = [
    "Allocation",
    "Components",
    "Geometry",
    "LabelSwap",
    "LogitStickBreaking",
    "ProductPartitionPrior",
    "Sketch",
    "SplitMerge",
    "StickDraw",
]

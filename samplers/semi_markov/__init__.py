"""Semi-Markovian sequences of random partitions: the prior and its block moves."""

from samplers.semi_markov.distributions import SemiMarkovPartitions, Stays
from samplers.semi_markov.kernels import (
    Clusters,
    PolyaGammaDraw,
    RunMoves,
    UnitPaths,
    partition_kernels,
)
from samplers.semi_markov.laws import DirichletProcess, PartitionLaw, PitmanYor
from samplers.semi_markov.paths import Evidence, UnitEvidence
from samplers.semi_markov.split_merge import Guide

__all__ = [
    "Clusters",
    "DirichletProcess",
    "Evidence",
    "Guide",
    "PartitionLaw",
    "PitmanYor",
    "PolyaGammaDraw",
    "RunMoves",
    "SemiMarkovPartitions",
    "Stays",
    "UnitEvidence",
    "UnitPaths",
    "partition_kernels",
]

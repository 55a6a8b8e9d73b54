"""Semi-Markovian sequences of random partitions: the prior and its block moves.

The prior is public. The moves, in this package's modules, are internal.
"""

from samplers.semi_markov.distributions import SemiMarkovPartitions, Stays
from samplers.semi_markov.laws import DirichletProcess, PartitionLaw, PitmanYor

__all__ = ["DirichletProcess", "PartitionLaw", "PitmanYor", "SemiMarkovPartitions", "Stays"]

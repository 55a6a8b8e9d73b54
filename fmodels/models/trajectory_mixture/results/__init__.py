"""The results of the trajectory mixture."""

from fmodels.models.trajectory_mixture.results.fit import TrajectoryFit

__all__ = ["TrajectoryFit"]

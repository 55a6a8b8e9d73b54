"""A mixture of trajectories with random effects, for curves of a few visits."""

from fmodels.models.trajectory_mixture.spec import TrajectoryMixture

__all__ = ["TrajectoryMixture"]

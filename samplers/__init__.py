"""MCMC for any NumPyro model: checked Gibbs kernels around BlackJAX's NUTS and HMC."""

from samplers.errors import ModelError, SamplingError, Unsupported
from samplers.kernel import Info, Kernel, OnModel, Phase, metropolis
from samplers.kernels.conjugate import (
    BetaDraw,
    DirichletDraw,
    ExactDraw,
    GaussianDraw,
    InverseGammaDraw,
)
from samplers.kernels.discrete import ElementMetropolis, LaneGibbs
from samplers.kernels.lanes import LaneHMC
from samplers.kernels.nuts import NUTS
from samplers.kernels.orbit import GaussianOrbit, OrbitWalk
from samplers.kernels.tempered import TemperedTransitions
from samplers.kernels.whitened import WhitenedHMC
from samplers.kernels.wrappers import Corrected, Marginal, Repeated
from samplers.plan import Plan
from samplers.runner import Budget
from samplers.sampling import Recipe, Run, sample
from samplers.schedule import Schedule
from samplers.target import Target, Values
from samplers.tempering import Ladder

__all__ = [
    "NUTS",
    "BetaDraw",
    "Budget",
    "Corrected",
    "DirichletDraw",
    "ElementMetropolis",
    "ExactDraw",
    "GaussianDraw",
    "GaussianOrbit",
    "Info",
    "InverseGammaDraw",
    "Kernel",
    "Ladder",
    "LaneGibbs",
    "LaneHMC",
    "Marginal",
    "ModelError",
    "OnModel",
    "OrbitWalk",
    "Phase",
    "Plan",
    "Recipe",
    "Repeated",
    "Run",
    "SamplingError",
    "Schedule",
    "Target",
    "TemperedTransitions",
    "Unsupported",
    "Values",
    "WhitenedHMC",
    "metropolis",
    "sample",
]

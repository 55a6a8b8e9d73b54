"""The sweep of the spline mixtures."""

import math

import samplers
from fmodels.models.spline_mixture.kernels import curves
from fmodels.models.spline_mixture.kernels.cluster_curves import ClusterCurveHMC
from fmodels.models.spline_mixture.kernels.noise import NoiseDraw
from fmodels.models.spline_mixture.kernels.sketch import SplineComponents
from fmodels.models.spline_mixture.kernels.state import noise_site
from fmodels.models.spline_mixture.kernels.variance_walk import VarianceWalk
from samplers import Kernel, Target, devices
from samplers.mixtures.allocation import Allocation
from samplers.mixtures.label_swap import LabelSwap
from samplers.mixtures.split_merge import SplitMerge
from samplers.mixtures.sticks import StickDraw

_BY_SLOT = ("cluster_coef", "cluster_sd", "smooth_var")
_STOCK_FAMILIES = {"grand_coef": "Normal", "smooth_scale": "Gamma", "smooth_var": "InverseGamma"}


def mixture_kernels(target: Target) -> list[Kernel]:
    """First the clusters, with the curves' own coefficients integrated out; then all the rest."""
    riding = _riding_sites(target)
    given_curves = (
        *_cluster_kernels(target, riding, integrated=False),
        samplers.GaussianDraw("curve_coef", event_dims=2),
        samplers.GaussianDraw("intercept", event_dims=1),
        curves.CurveLevelShift(),
    )
    kernels: list[Kernel] = [
        curves.CurveDraw(_cluster_kernels(target, riding, integrated=True), fallback=given_curves),
        NoiseDraw(noise_site(target)),
        samplers.InverseGammaDraw("cluster_sd", power=2),
        samplers.InverseGammaDraw("smooth_var"),
        samplers.InverseGammaDraw("intercept_var"),
        samplers.GaussianDraw("intercept_mean"),
    ]
    if "grand_coef" not in riding:
        kernels.append(samplers.GaussianDraw("grand_coef", event_dims=1))
    if "smooth_scale" not in riding:
        kernels.append(samplers.InverseGammaDraw("smooth_scale", power=-1))
    if target.is_latent("weights"):
        kernels.append(samplers.DirichletDraw("weights"))
    if target.is_latent("weight_coef"):
        by_slot = tuple(
            s for s in target.structure.latent if target.structure[s].in_plate("cluster")
        )
        kernels += [StickDraw("weight_coef"), LabelSwap(by_slot, "weight_coef")]
    # Coefficients fitted to one draw of the noise repeat it in the next, so these two go again.
    again = samplers.Repeated((curves.CurveDraw(()), NoiseDraw(noise_site(target))), times=2)
    walk = VarianceWalk()
    if "smooth_scale" in riding and "repulsion" not in target.structure.names():
        walk = VarianceWalk(smoothness=True, fallback=(walk,))
    stretch = curves.SpreadStretch(fallback=(curves.SpreadWalk(),))
    helpers = (walk, stretch, curves.LevelShift(), again)
    return kernels + [move for move in helpers if not set(move.sites) & set(target.fixed)]


def _cluster_kernels(
    target: Target, riding: tuple[str, ...], integrated: bool
) -> tuple[Kernel, ...]:
    components = SplineComponents(target.latent_among(_BY_SLOT), integrated)
    kernels: list[Kernel] = []
    if target.is_latent("label"):
        label, generic = target.structure["label"], (samplers.LaneGibbs("label", "curve"),)
        can_split = min(label.shape[0], target.args[1].max_clusters) > 1
        at_once = can_split and label.family == "ProductPartitionPrior" and devices.on_accelerator()
        kernels.append(Allocation(components, at_once=at_once, fallback=generic))
        if can_split:
            # Smaller clusters make each attempt cheaper, so they can afford more.
            size = math.prod(target.structure["cluster_coef"].shape[1:])
            effort = min(max(150 / size, 3.0), 7.0)
            kernels.insert(0, SplitMerge(components, _weights_site(target), effort=effort))
    if target.is_latent("cluster_coef"):
        kernels.append(ClusterCurveHMC(components, riding))
    return tuple(kernels)


def _weights_site(target: Target) -> str | None:
    """The site that can follow the labels in a split or a merge."""
    if target.is_latent("weights") and target.structure["weights"].family == "Dirichlet":
        return "weights"
    return "weight_coef" if target.is_latent("weight_coef") else None


def _riding_sites(target: Target) -> tuple[str, ...]:
    """The prior's parameters that move with the empty clusters, which suits only stock priors."""
    if (
        not target.is_latent("cluster_coef")
        or target.structure["cluster_coef"].family != "RandomWalk"
    ):
        return ()
    sites = [
        site
        for site, family in _STOCK_FAMILIES.items()
        if target.is_latent(site)
        and site not in target.priors
        and target.structure[site].family == family
    ]
    return tuple(site for site in sites if site != "smooth_scale" or "smooth_var" in sites)

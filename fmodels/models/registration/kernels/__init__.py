"""The sweep of the registration model."""

from collections.abc import Iterator
from dataclasses import replace

import samplers
from fmodels.models.registration.kernels.common_amplitude import CommonAmplitude
from fmodels.models.registration.kernels.lattice import WarpLattice
from fmodels.models.registration.kernels.priors import AMPLITUDES
from fmodels.models.registration.kernels.reseat import Reseat
from fmodels.models.registration.kernels.split_merge import SplitMerge
from fmodels.models.registration.kernels.templates import CommonWarp
from fmodels.models.registration.kernels.warp_hmc import WarpHMC
from samplers import Kernel, Target
from samplers.mixtures.label_swap import LabelSwap

_DECADES = 4


def registration_kernels(target: Target, infer_count: bool) -> tuple[Kernel, ...]:
    variances = target.latent_among(("scale_var", "shift_var", "noise_var"))
    return (
        *_curve_kernels(target),
        *_cluster_kernels(target, infer_count),
        *map(samplers.InverseGammaDraw, variances),
    )


def _curve_kernels(target: Target) -> Iterator[Kernel]:
    amplitudes = target.latent_among(AMPLITUDES)
    if not target.is_latent("warp"):
        yield from map(samplers.GaussianDraw, amplitudes)
        return
    gaussian = _are_gaussian(target, amplitudes)
    relabels = target.is_latent("label") and target.structure["cluster_coef"].shape[0] > 1
    joint = WarpHMC(amplitudes, relabels, gaussian)
    # After an edit its proposals may suit some curves badly, so generic moves run beside it.
    generic = samplers.LaneHMC(("warp", *amplitudes), "curve"), samplers.LaneGibbs("label", "curve")
    yield replace(joint, fallback=(samplers.Corrected(joint, "curve"), *generic))
    yield WarpLattice()
    if not gaussian:
        yield samplers.LaneHMC(amplitudes, "curve", max_steps=4)


def _are_gaussian(target: Target, sites: tuple[str, ...]) -> bool:
    return all(target.structure[site].family == "Normal" for site in sites)


def _cluster_kernels(target: Target, infer_count: bool) -> Iterator[Kernel]:
    weights = tuple(map(samplers.DirichletDraw, target.latent_among(["weights"])))
    several = min(target.structure[site].shape[0] for site in ("label", "cluster_coef")) > 1
    if infer_count and several:
        yield SplitMerge(fallback=weights)
    else:
        yield from weights
    if several and len(target.latent_among(Reseat.sites)) == len(Reseat.sites):
        yield Reseat()
    if target.is_latent("cluster_coef"):
        yield CommonWarp(fallback=(samplers.GaussianDraw("cluster_coef", event_dims=1),))
        if amplitudes := target.latent_among(AMPLITUDES):
            yield CommonAmplitude(amplitudes, 0 if _are_gaussian(target, amplitudes) else _DECADES)
    # Clusters with priors of their own make a mode for each way to number them.
    if (
        several
        and "cluster_coef" in target.priors
        and len(target.priors["cluster_coef"].shape()) > 2
    ):
        yield LabelSwap(("cluster_coef",), "weights" if weights else None)

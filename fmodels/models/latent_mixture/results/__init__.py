"""The results of the latent mixture."""

from fmodels.models.latent_mixture.results.fit import LatentFit

__all__ = ["LatentFit"]

"""A mixture on a few scores of components that are learnt from the curves."""

from fmodels.models.latent_mixture.spec import LatentMixture

__all__ = ["LatentMixture"]

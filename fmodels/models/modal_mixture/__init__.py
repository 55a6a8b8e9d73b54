"""Clusters of any shape that gaps set apart, averaged over several views of the curves."""

from fmodels.models.modal_mixture.spec import ModalMixture

__all__ = ["ModalMixture"]

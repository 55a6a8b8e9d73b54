"""The modal mixture on views of registered curves, and of the curves as they are."""

from fmodels.models.modal_warped.spec import ModalWarpedMixture

__all__ = ["ModalWarpedMixture"]

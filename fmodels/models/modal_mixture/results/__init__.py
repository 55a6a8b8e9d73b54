"""The results of the modal mixture."""

from fmodels.models.modal_mixture.results.fit import ModalFit

__all__ = ["ModalFit"]

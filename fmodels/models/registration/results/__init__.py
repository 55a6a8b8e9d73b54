"""Summaries of a registration fit, all computed from its stored draws."""

from fmodels.models.registration.results.fit import RegistrationFit

__all__ = ["RegistrationFit"]

"""Summaries of a mixed membership fit, all computed from its stored draws."""

from fmodels.models.membership.results.choice import FeatureChoice
from fmodels.models.membership.results.fit import MembershipFit

__all__ = ["FeatureChoice", "MembershipFit"]
